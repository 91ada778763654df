"""Training of level selectors."""
