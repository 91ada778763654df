"""Searches for the constants of the built-in rules, on training topologies."""
