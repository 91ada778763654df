"""A beam of its own for each scheduled UE, in place of the paper's search.

Each function takes the reports of the S scheduled UEs. It returns one beam for each of them, and
the FLOPs that it took: one for each real addition, comparison or logarithm.
"""

import math
from collections import defaultdict

import numpy as np

from uav_beam_env.reference.sounding import BeamReport, proportional_fair_metric

_RANK_COST = 1e-7  # Of two beams with the same quantised gain, the one reported first is better.
_NO_BEAM_COST = 1e5  # It exceeds any difference of log gains, so that most UEs get a beam.

Options = list[tuple[int, float]]
"""The beams that one UE may take, each with its cost."""


def optimal_assignment(options: list[Options]) -> tuple[list[int], int]:
    """Return the distinct beams with the lowest total cost, and the FLOPs.

    This is the Hungarian method by shortest augmenting paths. UEs join one by one. Dijkstra's
    search finds the cheapest chain in which the newcomer takes a beam, whose owner takes another,
    and so on until a free beam is reached. Prices keep every step's cost non-negative.
    """
    owners: dict[int, int] = {}
    beam_prices: dict[int, float] = defaultdict(float)
    user_prices, assigned, flops = [0.0] * len(options), [0] * len(options), 0
    for newcomer in range(len(options)):
        distances: dict[int, float] = {}
        reached_from: dict[int, int] = {}
        frontier: list[int] = []
        displaced: list[int] = []  # The beams whose owners the search has asked to move.
        user, distance = newcomer, 0.0
        while True:
            for beam, cost in options[user]:
                through_user = distance + cost - user_prices[user] - beam_prices[beam]
                if beam not in distances:
                    frontier.append(beam)
                if beam in frontier and through_user < distances.get(beam, math.inf):
                    distances[beam], reached_from[beam] = through_user, user
            flops += 5 * len(options[user]) + len(frontier) - 1
            nearest = min(frontier, key=distances.__getitem__)
            frontier[frontier.index(nearest)] = frontier[0]
            del frontier[0]
            distance = distances[nearest]
            if nearest not in owners:
                break
            displaced.append(nearest)
            user = owners[nearest]

        user_prices[newcomer] += distance
        for beam in displaced:
            user_prices[owners[beam]] += distance - distances[beam]
            beam_prices[beam] -= distance - distances[beam]
        flops += 1 + 3 * len(displaced)

        beam, user = nearest, -1
        while user != newcomer:  # Walk the chain backwards, and move each UE on.
            user = owners[beam] = reached_from[beam]
            beam, assigned[user] = assigned[user], beam
    return assigned, flops


def matched_beams(report: BeamReport) -> tuple[list[int], float]:
    """Maximise the sum of the log gains. A UE that finds no free beam shares its strongest."""
    options = []
    for user, (beams, gains) in enumerate(zip(report.beams.tolist(), report.gains, strict=True)):
        costs = [rank * _RANK_COST - math.log(max(gain, 1e-300)) for rank, gain in enumerate(gains)]
        options.append([*zip(beams, costs, strict=True), (-1 - user, _NO_BEAM_COST)])
    assigned, flops = optimal_assignment(options)
    wanted = np.where(np.array(assigned) >= 0, assigned, report.beams[:, 0])
    return wanted.tolist(), flops + 2 * report.beams.size


def sequential_beams(report: BeamReport, average_rates: np.ndarray) -> tuple[list[int], float]:
    """Let the UEs choose in the scheduler's order. Each takes its strongest beam that is free."""
    order = np.argsort(-proportional_fair_metric(report, average_rates), kind="stable")
    wanted: list[int] = []
    flops = len(order) * (3 + math.log2(len(order)))
    for beams in report.beams[order].tolist():
        free = [rank for rank, beam in enumerate(beams) if beam not in wanted]
        flops += len(wanted) * (free[0] + 1 if free else len(beams))
        wanted.append(beams[free[0] if free else 0])
    return wanted, flops
