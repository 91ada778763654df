"""Measurements of the channel and the reports, which no sweep of policies gives."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from uav_beam_env.channel.codebook import codewords
from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.model import Config
from uav_beam_env.eval.results.statistics import Estimate, mean_estimates
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.eval.threshold_search import search_thresholds
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link.accounting import NUM_LEVELS, common_flops
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.policies.paper.rules import FixedLevel, MultiLevelRule
from uav_beam_env.tasks.refinement import Refinement

LAGS_MS = (0, 0.1, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5)
CONFLICT_EDGES = np.arange(2, 25, 2) / 100
LEVEL_CELLS = [f"{row}_{level}" for row, level in np.ndindex(len(CONFLICT_EDGES) + 1, NUM_LEVELS)]
_CHANNEL_STRIDE = 5  # Neighbouring frames add little, and whole channels are slow to compute.
_GREEDY = FixedLevel(0)


class Sample(NamedTuple):
    """The first `topologies` topologies of a seed."""

    config: Config
    topologies: int
    seed: int
    threads: int | None

    def means(
        self, names: list[str], observe: Callable[[Simulator], Iterator[np.ndarray]]
    ) -> dict[str, Estimate]:
        """Average the (topologies, names) tables that `observe` yields over a benchmark episode."""
        source = open_source(self.config)
        shards = cut(self.config, source, Branch.BENCHMARK, self.seed, self.topologies)
        tables = [np.mean([*observe(shard.simulator(self.threads))], axis=0) for shard in shards]
        return dict(zip(names, mean_estimates(np.vstack(tables)), strict=True))


Probe: TypeAlias = Callable[[Sample], dict[str, Estimate]]


def correlations(sample: Sample) -> dict[str, Estimate]:
    """The correlation of the signature, and of the raw channel, after each lag."""
    names = [f"{kind}_{lag}" for kind in ("signature", "raw") for lag in LAGS_MS]
    return sample.means(names, _correlations)


def stale_loss(sample: Sample) -> dict[str, Estimate]:
    """The strongest reported beam's gain at level 0's instant, in dB below the best beam's."""
    return sample.means(["loss"], _stale_loss)


def crowding(sample: Sample) -> dict[str, Estimate]:
    """The separation within a hotspot, in beamwidths along the nose, and the conflict score."""
    return sample.means(["separation", "conflict"], _crowding)


def levels_by_conflict(sample: Sample) -> dict[str, Estimate]:
    """The share of all frames in each bin of the conflict score, at each of MLR-TG's levels."""
    return sample.means(LEVEL_CELLS, _level_cells)


def calibration(sample: Sample) -> dict[str, Estimate]:
    """The best thresholds on training topologies, and how the rule does with them."""
    fit = search_thresholds(sample.config, sample.topologies, sample.seed, sample.threads, False)
    return fit.thresholds | {"agreement": fit.agreement, "loss": fit.loss}


def _frames(
    simulator: Simulator, stride: int = 1, policy: ActionPolicy = _GREEDY
) -> Iterator[None]:
    """Pause at every `stride`-th frame of an episode.

    `policy` plays only if the scheduler has a choice. Otherwise no decision changes a later frame.
    """
    config, outcomes = simulator.config, policy.play(simulator)
    for frame in range((config.frames_per_episode - 1) // stride * stride + 1):
        if frame % stride == 0:
            yield
        choice = config.num_users > config.num_rf_chains
        simulator.advance(next(outcomes) if choice else simulator.blank_outcome())


def _reported(simulator: Simulator) -> np.ndarray:
    """The scheduled UEs' reported beams."""
    reports = simulator.reports
    return np.take_along_axis(reports.beams, reports.scheduled[:, :, None], axis=1)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    return (np.abs((first.conj() * second).sum(axis=-1)) / norms).mean(axis=1)


def _correlations(simulator: Simulator) -> Iterator[np.ndarray]:
    """The signature is the channel on the beams that were reported. Both ignore a common phase."""
    config, start = simulator.config, simulator.timeline.sweep_instant
    codebook = codewords(config.num_antennas, config.num_beams, config.array_rows).T
    for _ in _frames(simulator, _CHANNEL_STRIDE):
        reported = codebook[_reported(simulator)].conj()
        raw = [simulator.true_channels(start + lag * 1e-3) for lag in LAGS_MS]
        signatures = [np.einsum("bkrn,bkn->bkr", reported, channel) for channel in raw]
        yield np.column_stack(
            [_correlation(kind[0], channel) for kind in (signatures, raw) for channel in kind]
        )


def _stale_loss(simulator: Simulator) -> Iterator[np.ndarray]:
    config = simulator.config
    instants = simulator.transmit_instants(common_flops(config))
    codebook = codewords(config.num_antennas, config.num_beams, config.array_rows).conj()
    for _ in _frames(simulator, _CHANNEL_STRIDE):
        sizes = np.abs(np.tensordot(simulator.true_channels(instants), codebook, 1))
        kept = np.take_along_axis(sizes, _reported(simulator)[:, :, :1], axis=2)
        yield (20 * np.log10(kept / sizes.max(axis=2, keepdims=True))).mean(axis=1)


def _crowding(simulator: Simulator) -> Iterator[np.ndarray]:
    """The first UEs are dealt to the hotspots in turn. A separation needs two in one hotspot."""
    config = simulator.config
    first, second = np.triu_indices(round(config.hotspot_fraction * config.num_users), 1)
    together = (second - first) % config.num_hotspots == 0
    beamwidth = 2 * config.array_rows / config.num_antennas
    for _ in _frames(simulator):
        cosines = simulator.true_paths(simulator.timeline.sweep_instant)[1][:, :, 0]
        gaps = np.abs(cosines[:, first[together]] - cosines[:, second[together]])
        apart = gaps.mean(axis=1) if together.any() else np.full(simulator.batch, np.nan)
        yield np.column_stack((apart / beamwidth, simulator.clocks.features[:, 0]))


def _level_cells(simulator: Simulator) -> Iterator[np.ndarray]:
    rule, task = MultiLevelRule(simulator.config), Refinement(simulator)
    for _ in _frames(simulator, policy=rule):
        seen = task.observe("compact")
        bins = np.searchsorted(CONFLICT_EDGES.astype(np.float32), seen[:, 0], side="right")
        yield np.eye(len(LEVEL_CELLS))[bins * NUM_LEVELS + rule.actions(seen)]
