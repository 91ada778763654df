"""Ray-traced paths: the path file, and its replay. Nothing here needs a ray tracer."""
