"""Files: reading users' text and settings, and writing results without losing any."""
