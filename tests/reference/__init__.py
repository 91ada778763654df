"""The paper's equations in plain NumPy, on the full antenna-domain channel.

It shares only the random draws with the product: a topology's geometry, and the uniform numbers
behind the pilot noise.
"""
