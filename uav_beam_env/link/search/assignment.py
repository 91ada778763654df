"""The built-in selectors, which give each scheduled UE one of the beams that it reported.

Each `want_*` stage writes those beams into `search.wanted`. The optimal assignment is the Hungarian
method, in its form with shortest augmenting paths. Each kernel returns its FLOPs: one for each real
addition, comparison or logarithm.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.compiled.jit import inline, kernel, stage
from uav_beam_env.config.model import Config
from uav_beam_env.link.outcome import NO_ACTION, NO_LEVEL
from uav_beam_env.link.state import Link, probes_now

_NO_BEAM_COST = 1e5  # More than all log gains can differ, so that as many UEs as possible get one.
_RANK_COST = 1e-7  # Of two beams with one quantised gain, the one reported first is the stronger.


class AssignmentScratch(NamedTuple):
    """Working arrays. Column `M + s` stands for UE `s` getting no beam."""

    columns: np.ndarray  # (S, L_r + 1) each UE's options
    costs: np.ndarray  # (S, L_r + 1)
    held: np.ndarray  # (S,) each UE's column
    user_prices: np.ndarray  # (S,) the UEs' dual variables
    owners: np.ndarray  # (M + S,) each column's UE, or -1
    prices: np.ndarray  # (M + S,) the columns' dual variables
    distances: np.ndarray  # (M + S,) the cost of the cheapest chain of moves to each column
    reached_from: np.ndarray  # (M + S,) a UE, or -1 for a column that the search has not met
    settled: np.ndarray  # (M + S,) whether a column's distance is final
    met: np.ndarray  # (M + S,) the columns that it has met, the settled ones first

    @classmethod
    def of(cls, config: Config, num_options: int | None = None) -> Self:
        """Allocate. By default a UE's options are its reported beams, and none."""
        streams, width = config.num_streams, config.num_beams + config.num_streams
        options = (streams, num_options or config.report_size + 1)
        return cls(
            np.zeros(options, np.int64),
            np.zeros(options),
            np.zeros(streams, np.int64),
            np.zeros(streams),
            np.zeros(width, np.int64),
            np.zeros(width),
            np.zeros(width),
            np.full(width, -1, np.int64),
            np.zeros(width, np.bool_),
            np.zeros(width, np.int64),
        )


@kernel
def add_user(newcomer: int, scratch: AssignmentScratch) -> int:
    """Add a UE by the cheapest chain of moves that ends on a free column (Dijkstra's search)."""
    user, settled, count, reach, flops = newcomer, 0, 0, 0.0, 0
    met, distances = scratch.met, scratch.distances
    while user >= 0:
        for option in range(scratch.columns.shape[1]):
            column = scratch.columns[user, option]
            distance = reach + scratch.costs[user, option] - scratch.user_prices[user]
            distance -= scratch.prices[column]
            if scratch.reached_from[column] < 0:
                met[count], distances[column], count = column, math.inf, count + 1
            if distance < distances[column] and not scratch.settled[column]:
                distances[column], scratch.reached_from[column] = distance, user
        nearest = settled
        for place in range(settled + 1, count):
            if distances[met[place]] < distances[met[nearest]]:
                nearest = place
        flops += 5 * scratch.columns.shape[1] + count - settled - 1
        met[settled], met[nearest] = met[nearest], met[settled]
        scratch.settled[met[settled]] = True
        reach, user, settled = distances[met[settled]], scratch.owners[met[settled]], settled + 1
    scratch.user_prices[newcomer] += reach
    for place in range(settled - 1):
        column = met[place]
        scratch.user_prices[scratch.owners[column]] += reach - distances[column]
        scratch.prices[column] -= reach - distances[column]
    column = met[settled - 1]
    while user != newcomer:
        user = scratch.owners[column] = scratch.reached_from[column]
        column, scratch.held[user] = scratch.held[user], column
    for place in range(count):
        scratch.reached_from[met[place]], scratch.settled[met[place]] = -1, False
    return flops + 1 + 3 * (settled - 1)


@kernel
def assign_optimally(
    beams: np.ndarray,
    gains: np.ndarray,
    scheduled: np.ndarray,
    scratch: AssignmentScratch,
    wanted: np.ndarray,
) -> int:
    """Maximise the sum of log gains. A UE that can have no beam of its own shares its strongest."""
    size, num_beams = beams.shape[1], len(scratch.owners) - len(scheduled)
    for column in range(len(scratch.owners)):
        scratch.owners[column], scratch.prices[column] = -1, 0.0
    flops = 2 * size * len(scheduled)
    for s, k in enumerate(scheduled):
        for rank in range(size):
            scratch.columns[s, rank] = beams[k, rank]
            scratch.costs[s, rank] = rank * _RANK_COST - math.log(max(gains[k, rank], 1e-300))
        scratch.columns[s, size], scratch.costs[s, size] = num_beams + s, _NO_BEAM_COST
        scratch.user_prices[s] = 0.0
        flops += add_user(s, scratch)
    for s, k in enumerate(scheduled):
        wanted[s] = scratch.held[s] if scratch.held[s] < num_beams else beams[k, 0]
    return flops


@kernel
def assign_in_turn(beams: np.ndarray, order: np.ndarray, wanted: np.ndarray) -> int:
    """In `order`, each UE takes its strongest beam that is still free."""
    flops = 0
    for s, k in enumerate(order):
        wanted[s] = beams[k, 0]
        for beam in beams[k]:
            free = True
            for earlier in wanted[:s]:
                free &= earlier != beam
            flops += s
            if free:
                wanted[s] = beam
                break
    return flops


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
