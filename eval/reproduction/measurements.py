"""The simulations behind the paper's numbers, each run once, on the topologies of one seed.

Most play a policy. A *probe* measures the channel or the reports, which no sweep of policies gives.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.stats import rankdata

from uav_beam_env.channel.codebook import codewords
from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.ids import ENV_PRESETS, MIXED_ENV
from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.eval.benchmark import Case, as_result, play_cases
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.results.statistics import Estimate, Scores, mean_estimates
from uav_beam_env.eval.running.policy_set import PolicySet
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.eval.running.workers import ShardStore, Workers
from uav_beam_env.eval.threshold_search import search_thresholds
from uav_beam_env.link.costs import NUM_LEVELS, common_flops
from uav_beam_env.link.engine import Engine
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.policies.paper.rules import FixedLevel, MultiLevelRule
from uav_beam_env.reference.levels import aging_severity

RULE = "mlr-tg"
CALIBRATION_RANGES = ENV_PRESETS[MIXED_ENV]
SPEEDS_MPS, DELAYS_MS = (0, 20, 40, 60, 80), (0, 1, 2, 3, 4, 5)

LAGS_MS = (0, 0.1, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5)
CONFLICT_EDGES = np.arange(2, 25, 2) / 100
LEVEL_CELLS = [f"{row}_{level}" for row, level in np.ndindex(len(CONFLICT_EDGES) + 1, NUM_LEVELS)]
_CHANNEL_STRIDE = 5  # Neighbouring frames add little, and whole channels are slow to compute.
_GREEDY = FixedLevel(0)

Value = TypeVar("Value")


class Sample(NamedTuple):
    """The first `topologies` topologies of a seed."""

    config: Config
    topologies: int
    seed: int
    threads: int | None

    def means(
        self, names: list[str], observe: Callable[[Engine], Iterator[np.ndarray]]
    ) -> dict[str, Estimate]:
        """Average the (topologies, names) tables that `observe` yields over a benchmark episode."""
        shards = cut(self.config, Branch.BENCHMARK, self.seed, self.topologies)
        tables = [np.mean([*observe(shard.simulator(self.threads))], axis=0) for shard in shards]
        return dict(zip(names, mean_estimates(np.vstack(tables)), strict=True))


def correlations(sample: Sample) -> dict[str, Estimate]:
    """The correlation of the signature and of the raw channel after each lag, and the fit of (12).

    The fit weighs evenly spaced lags.
    """
    names = [f"{kind}_{lag}" for kind in ("signature", "raw") for lag in LAGS_MS]
    means, lags = sample.means(names, _correlations), [lag for lag in LAGS_MS if lag % 0.5 == 0]
    fitted = [means[f"signature_{lag}"] for lag in lags]
    cycles = doppler_cycles(sample.config, np.array(lags))[:, None]
    return means | {
        "beta": Estimate.of(lambda measured: _fit(cycles, measured)[0], fitted),
        "fit_error": Estimate.of(lambda measured: _fit(cycles, measured)[1], fitted),
    }


def stale_losses(sample: Sample) -> dict[str, Estimate]:
    """The strongest reported beam's gain at level 0's instant, in dB below the best beam's.

    It is measured at each speed and delay. `rank` is its rank correlation with the aging severity.
    """
    grid = list(product(SPEEDS_MPS, DELAYS_MS))
    losses: dict[str, Estimate] = {}
    for speed, delay in grid:
        config = sample.config.replace(speed_mps=speed, feedback_delay_ms=delay)
        losses |= sample._replace(config=config).means([f"{speed}_{delay}"], _stale_loss)
    ranks = rankdata([round(aging_severity(sample.config, *point), 9) for point in grid])

    def rank(loss: np.ndarray) -> np.ndarray:
        return np.corrcoef(ranks, rankdata(-loss.round(9), axis=0).T)[0, 1:]

    return losses | {
        "least_loss": Estimate.of(np.maximum.reduce, losses.values()),
        "most_loss": Estimate.of(np.minimum.reduce, losses.values()),
        "rank": Estimate.of(rank, losses.values()),
    }


def crowding(sample: Sample) -> dict[str, Estimate]:
    """The separation within a hotspot, in beamwidths along the nose, and the conflict score."""
    return sample.means(["separation", "conflict"], _crowding)


def levels_by_conflict(sample: Sample) -> dict[str, Estimate]:
    """The share of all frames in each bin of the conflict score, at each of MLR-TG's levels."""
    return sample.means(LEVEL_CELLS, _level_cells)


def calibration(sample: Sample) -> dict[str, Estimate]:
    """The best thresholds on training topologies, and how the rule does with them."""
    config = sample.config.replace(**CALIBRATION_RANGES)
    fit = search_thresholds(config, sample.topologies, sample.seed, sample.threads, False)
    return fit.thresholds | {"agreement": fit.agreement, "loss": fit.loss}


PROBES = {
    probe.__name__: probe
    for probe in (correlations, stale_losses, crowding, levels_by_conflict, calibration)
}


def with_paper_thresholds(config: Config) -> Config:
    """Return the configuration of the MLR-TG that differences are taken from."""
    return config.replace(**{key: Config.model_fields[key].default for key in THRESHOLDS})


class Need(NamedTuple):
    """A policy or a probe, by its name, on the first topologies of one configuration."""

    name: str
    config: Config
    topologies: int


class Measurements:
    """Runs simulations, and keeps their results."""

    def __init__(
        self, seed: int, workers: Workers, store: ShardStore | None, trust_pickle: bool
    ) -> None:
        self.seed, self._workers, self._store = seed, workers, store
        self._measured: dict[Need, Mapping[str, Estimate]] = {}
        self._scores: dict[Need, Scores] = {}
        self._missing: list[Need] | None = None
        self._policy_set = cache(partial(PolicySet, trust_pickle=trust_pickle))

    def read(self, need: Need, key: str) -> Estimate:
        """Return one of a simulation's estimates. Inside `measured`, it need not have run yet."""
        if need in self._measured or self._missing is None:
            return self._measured[need][key]
        self._missing.append(need)
        return Estimate.exact(math.nan)

    def measured(self, compute: Callable[[], Value]) -> Value:
        """Return `compute()`. A first call of it only shows which simulations are still to run."""
        missing = self._missing = []
        compute()
        self._missing = None
        self.run(missing)
        return compute()

    def run(self, needs: Iterable[Need]) -> None:
        """Run the simulations that have not run yet. The workers share them all."""
        groups, probes = defaultdict(list), []
        for need in dict.fromkeys(need for need in needs if need not in self._measured):
            if need.name in PROBES:
                probes.append(need)
            else:
                groups[need.config, need.topologies].append(need.name)
        places = list(groups)
        cases = [self.case(config, groups[config, size], size) for config, size in places]
        for number, scores in play_cases(cases, self._workers, True, self._store):
            for name, score in scores.items():
                need = Need(name, *places[number])
                self._scores[need], self._measured[need] = score, score.estimates
        with progress_bar("Probing   ", len(probes), bool(probes)) as advance:
            for need in probes:
                sample = Sample(need.config, need.topologies, self.seed, self._workers.jobs)
                self._measured[need] = PROBES[need.name](sample)
                advance(1)

    def case(self, config: Config, policies: Sequence[str], topologies: int) -> Case:
        """Return a case of these policies alone, without the usual reference scheme."""
        case = Case.of(config, self._policy_set(tuple(policies)), topologies, self.seed)
        return case._replace(entries={name: case.entries[name] for name in policies})

    def result(self, config: Config, policies: Sequence[str], topologies: int) -> Result:
        """Return policies that have been measured, as a benchmark.

        MLR-TG must have been measured too, `with_paper_thresholds`: it is the reference.
        """
        case = self.case(config, policies, topologies)
        scores = {name: self._scores[Need(name, config, topologies)] for name in policies}
        reference = Need(RULE, with_paper_thresholds(config), topologies)
        scores[case.policy_set.rule_label(config)] = self._scores[reference]
        return as_result(case, scores)


def doppler_cycles(config: Config, lags_ms: np.ndarray) -> np.ndarray:
    """Return `f_D tau`."""
    return np.multiply(config.speed_mps, lags_ms) * 1e-3 / config.wavelength_m


def _fit(cycles: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit `exp(-beta f_D tau)` to each column by Gauss-Newton. Return beta and RMS error / mean."""
    beta = np.zeros(measured.shape[1])
    for _ in range(20):
        model = np.exp(-beta * cycles)
        beta += (cycles * model * (model - measured)).sum(0) / ((cycles * model) ** 2).sum(0)
    return beta, np.sqrt(((model - measured) ** 2).mean(axis=0)) / measured.mean(axis=0)


def _frames(simulator: Engine, stride: int = 1, policy: ActionPolicy = _GREEDY) -> Iterator[None]:
    """Pause at every `stride`-th frame of an episode.

    `policy` plays only if the scheduler has a choice. Otherwise no decision changes a later frame.
    """
    config, outcomes = simulator.config, policy.play(simulator)
    for frame in range((config.frames_per_episode - 1) // stride * stride + 1):
        if frame % stride == 0:
            yield
        choice = config.num_users > config.num_rf_chains
        simulator.advance(next(outcomes) if choice else simulator.blank_outcome())


def _of_scheduled(simulator: Engine, values: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, simulator.reports.scheduled[:, :, None], axis=1)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    return (np.abs((first.conj() * second).sum(axis=-1)) / norms).mean(axis=1)


def _correlations(simulator: Engine) -> Iterator[np.ndarray]:
    """The signature is the channel on the beams that were reported. Both ignore a common phase."""
    config, start = simulator.config, simulator.timeline.sweep_instant
    codebook = codewords(config.num_antennas, config.num_beams, config.array_rows).T
    for _ in _frames(simulator, _CHANNEL_STRIDE):
        reported = codebook[_of_scheduled(simulator, simulator.reports.beams)].conj()
        raw = [simulator.true_channels(start + lag * 1e-3) for lag in LAGS_MS]
        signatures = [np.einsum("bkrn,bkn->bkr", reported, channel) for channel in raw]
        yield np.column_stack(
            [_correlation(kind[0], channel) for kind in (signatures, raw) for channel in kind]
        )


def _stale_loss(simulator: Engine) -> Iterator[np.ndarray]:
    instants = simulator.transmit_instants(common_flops(simulator.config))
    for _ in _frames(simulator, _CHANNEL_STRIDE):
        gains = _of_scheduled(simulator, simulator.true_beam_gains(instants))
        strongest = _of_scheduled(simulator, simulator.reports.beams[:, :, :1])
        kept = np.take_along_axis(gains, strongest, axis=2) / gains.max(axis=2, keepdims=True)
        yield 10 * np.log10(kept).mean(axis=1)


def _crowding(simulator: Any) -> Iterator[np.ndarray]:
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


def _level_cells(simulator: Engine) -> Iterator[np.ndarray]:
    rule = MultiLevelRule(simulator.config)
    for _ in _frames(simulator, policy=rule):
        seen = simulator.clocks.features[:, :2].astype(np.float32)  # The default observation.
        bins = np.searchsorted(CONFLICT_EDGES.astype(np.float32), seen[:, 0], side="right")
        yield np.eye(len(LEVEL_CELLS))[bins * NUM_LEVELS + rule.actions(seen)]
