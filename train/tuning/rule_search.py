"""Tunes the tracking rules on training topologies.

A sweep changes later frames, so each candidate has to play whole episodes. The whole grid plays a
few topologies, and the best sixth go on to four times as many, until all topologies are played.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple, get_args

import numpy as np

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.errors import whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.config.scheme_settings import Sweep
from uav_beam_env.config.unused_settings import warn_if_changed
from uav_beam_env.eval.results.statistics import Estimate, mean_estimates
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.runner import Shard, cut
from uav_beam_env.eval.threshold_search import MAX_FRAMES
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.tracking import TUNED_RULES, TunedRule
from uav_beam_env.train.scoring import score

# Each grid runs from sweeping in every frame to never sweeping. A ratio above 1 is the former.
GRIDS: dict[str, tuple[Any, ...]] = {
    "periodic_frames": (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 25, 34, 50, 100),
    "periodic_sweep": get_args(Sweep),
    "trigger_turn": (
        *(0.0, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8, 0.9),
        *(1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.5, 3.0, 4.0, 20.0),
    ),
    "trigger_se_ratio": (0.0, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 1.0),
    "trigger_sweep": get_args(Sweep),
}
_GROWTH, _KEPT_ONE_IN, _FINALISTS, _FEWEST_TOPOLOGIES = 4, 6, 3, 15


class TunedFit(NamedTuple):
    """A rule's best settings, and how it does on the topologies that chose them."""

    rule: TunedRule
    scores: dict[str, Estimate]


def search_rules(
    config: Config, topologies: int, seed: int, threads: int | None, progress: bool
) -> dict[str, TunedFit]:
    """Return each rule with the settings that earn the most of the configuration's reward."""
    topologies = whole_number("topologies", topologies, 2, MAX_FRAMES // config.frames_per_episode)
    warn_if_changed(config, GRIDS, "on calibrate, which searches for it")
    sizes, source = [topologies], open_source(config)
    while sizes[0] // _GROWTH >= _FEWEST_TOPOLOGIES:
        sizes.insert(0, sizes[0] // _GROWTH)
    rounds = [list(cut(config, source, Branch.TRAINING, seed, size)) for size in sizes]
    fields = {name: _candidates(kind) for name, kind in TUNED_RULES.items()}
    total = sum(
        size * _entrants(len(field), number)
        for field in fields.values()
        for number, size in enumerate(sizes)
    )
    with progress_bar("Calibrating", total, progress) as advance:
        return {name: _race(field, rounds, threads, advance) for name, field in fields.items()}


def _candidates(kind: type[TunedRule]) -> list[TunedRule]:
    grid = product(*(GRIDS[name] for name in kind.setting_names))
    return [kind(Config(**dict(zip(kind.setting_names, own, strict=True)))) for own in grid]


def _entrants(candidates: int, number: int) -> int:
    """How many candidates play a round."""
    return min(candidates, max(candidates // _KEPT_ONE_IN**number, _FINALISTS))


def _race(
    field: list[TunedRule],
    rounds: list[list[Shard]],
    threads: int | None,
    advance: Callable[[int], None],
) -> TunedFit:
    """Of candidates that act alike, only the first goes on, so that they crowd out no other."""
    candidates = len(field)
    for number, pieces in enumerate(rounds):
        field, played = field[: _entrants(candidates, number)], {}
        for rule in field:
            played[rule] = score(pieces, rule, threads)
            advance(pieces[-1].stop)
        ranked = np.unique([-played[rule]["objective"].mean() for rule in field], return_index=True)
        field = [field[place] for place in ranked[1]]
    best, metrics = played[field[0]], ("net_se", "outage")
    estimates = mean_estimates(np.column_stack([best[metric] for metric in metrics]))
    return TunedFit(field[0], dict(zip(metrics, estimates, strict=True)))
