"""Recorded flights: from a log file to the windows that episodes are flown in."""
