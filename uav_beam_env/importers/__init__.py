"""Readers of users' files: flight logs and ray-traced paths."""
