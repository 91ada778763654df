"""The optimal assignment of distinct beams to UEs, for a whole batch."""

import numpy as np

from uav_beam_env.compiled.jit import entry
from uav_beam_env.link.search.assignment import AssignmentScratch, assign_optimally
from uav_beam_env.link.sounding.report import ReportBuffers


@entry
def match_all(
    reports: ReportBuffers, work: AssignmentScratch, wanted: np.ndarray, flops: np.ndarray
) -> None:
    """Write the beams with the largest sum of log gains into `wanted`, and their cost in FLOPs."""
    for b in range(len(wanted)):
        beams, gains, scheduled = reports.beams[b], reports.gains[b], reports.scheduled[b]
        flops[b] = assign_optimally(beams, gains, scheduled, work, wanted[b])
