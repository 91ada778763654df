"""The first phase of a frame: probes, the beam report, the scheduler and report statistics."""
