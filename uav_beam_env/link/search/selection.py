"""The built-in selectors. Each writes one beam for each scheduled UE into `search.wanted`."""

import math

from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.link.outcome import NO_ACTION, NO_LEVEL
from uav_beam_env.link.search.assignment import assign_in_turn, assign_optimally
from uav_beam_env.link.state import Link, probes_now


@inline
def _charge(link: Link, b: int, flops: float) -> None:
    """Record the frame's FLOPs and feedback bits. Without a sweep, `flops` are not spent."""
    summary, probes = link.out.summary[b], probes_now(link.sweeps, b)
    summary["level"], summary["action"], summary["candidates"] = NO_LEVEL, NO_ACTION, 0
    summary["flops"] = link.levels.flops[0] + (flops if probes else 0.0)
    summary["feedback_bits"] = link.bits_by_entries[min(probes, len(link.bits_by_entries) - 1)]
    link.actions[b] = 0


@stage
def want_strongest(link: Link, b: int) -> None:
    """Give each scheduled UE its strongest beam, even if another UE has the same."""
    for s in range(link.reports.scheduled.shape[1]):
        link.search.wanted[s] = link.reports.beams[b, link.reports.scheduled[b, s], 0]
    _charge(link, b, 0.0)


@stage
def want_matched(link: Link, b: int) -> None:
    """Give the scheduled UEs distinct beams, with the largest sum of log gains."""
    reports, wanted, flops = link.reports, link.search.wanted, 0
    if probes_now(link.sweeps, b):
        beams, gains, scheduled = reports.beams[b], reports.gains[b], reports.scheduled[b]
        flops = assign_optimally(beams, gains, scheduled, link.assignment, link.assigned_beams[b])
    for s in range(len(wanted)):
        wanted[s] = link.assigned_beams[b, s]
    _charge(link, b, flops)


@stage
def want_in_turn(link: Link, b: int) -> None:
    """Let UEs choose in the scheduler's order; one whose beam is taken moves to its next."""
    reports, wanted, flops = link.reports, link.search.wanted, 0.0
    if probes_now(link.sweeps, b):
        scheduled, metric, order = reports.scheduled[b], link.channel.scores, link.search.table_rows
        for s in range(len(scheduled)):
            k = scheduled[s]
            metric[s] = math.log1p(reports.gains[b, k, 0]) / reports.average_rates[b, k]
        for s in range(len(scheduled)):
            place = 0
            for other in range(len(scheduled)):
                place += metric[other] > metric[s] or (metric[other] == metric[s] and other < s)
            order[place] = scheduled[s]
        flops = len(order) * (3 + math.log2(len(order)))
        flops += assign_in_turn(reports.beams[b], order, link.assigned_beams[b])
    for s in range(len(wanted)):
        wanted[s] = link.assigned_beams[b, s]
    _charge(link, b, flops)
