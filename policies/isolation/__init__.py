"""Keeps the episodes of a user's agent apart: its copies, and their random streams."""
