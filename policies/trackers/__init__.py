"""Selectors that follow each UE from frame to frame. They read reports, and know no simulator.

`geometric.py` and `pilot_tracker.py` are the two trackers, and the other files are their parts.
They may import `policies.interface`, `link` and what lies below it.
"""
