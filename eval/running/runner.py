"""Plays schemes on a range of topologies, and keeps what the statistics need."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.source import Source
from uav_beam_env.channel.topology import MAX_TOPOLOGIES, Branch, numbered_keys
from uav_beam_env.config.errors import InputError, blamed, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.keys import BEAM_METRICS, MEAN_REWARD, Keys, extra_metrics
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.choosers import open_task
from uav_beam_env.tasks.rewards import baseline, earned

FRAME_MEANS = ("net_se", "raw_se", "outage", "feedback_bits", "flops", "candidates")
PER_TOPOLOGY = (*FRAME_MEANS, "jain", "pf_utility", "overrun")
MAX_RATES = 5 * 10**8


class Samples(NamedTuple):
    """One scheme on T topologies of F frames."""

    means: np.ndarray  # (T, PER_TOPOLOGY)
    shares: np.ndarray  # (T, actions) of the task's; zeros for a scheme that takes none
    rates: np.ndarray  # (T, F * S) float32, the scheduled UEs' net rates
    extras: np.ndarray  # (T, extra_metrics(config))

    @property
    def level_shares(self) -> np.ndarray:
        """`shares`, as the paper's task calls them."""
        return self.shares

    def columns(self, config: Config) -> dict[str, np.ndarray]:
        """Return each topology's means and shares, by the keys that results have for them."""
        names = PER_TOPOLOGY + Keys.of(config).share_columns + extra_metrics(config)
        return dict(zip(names, np.hstack((self.means, self.shares, self.extras)).T, strict=True))

    @classmethod
    def join(cls, parts: Iterable["Samples"]) -> Self:
        """Put consecutive ranges of topologies together."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Shard:
    """A range of topologies of one configuration: all that a worker needs to simulate them."""

    config: Config
    source: Source
    branch: Branch
    seed: int
    start: int
    stop: int

    @property
    def frames(self) -> int:
        """How many frames there are in all."""
        return (self.stop - self.start) * self.config.frames_per_episode

    @property
    def first_key(self) -> int:
        """The key of its first topology."""
        return int(numbered_keys(self.branch, self.seed, self.start, self.start + 1)[0])

    def simulator(self, threads: int | None = 1) -> Simulator:
        """Return a simulator at the first frame of these topologies."""
        simulator = Simulator(self.config, self.stop - self.start, threads, self.source)
        simulator.reset(numbered_keys(self.branch, self.seed, self.start, self.stop))
        return simulator


def cut(
    config: Config, source: Source, branch: Branch, seed: int, topologies: int
) -> Iterator[Shard]:
    """Cut a run into pieces. Their size depends on the configuration, never on the workers."""
    topologies = whole_number("topologies", topologies, 1, MAX_TOPOLOGIES)
    if topologies * config.frames_per_episode * config.num_streams > MAX_RATES:
        raise InputError(
            f"topologies x frames_per_episode x scheduled UEs exceeds the limit of {MAX_RATES:,}."
        )
    size = piece_size(config, source)
    for start in range(0, topologies, size):
        yield Shard(config, source, branch, seed, start, min(start + size, topologies))


def benchmark_topology(config: Config, seed: int, topology: int) -> Shard:
    """Return the piece that holds one benchmark topology, by its number."""
    whole_number("topology", topology, 0, MAX_TOPOLOGIES - 1)
    return Shard(config, open_source(config), Branch.BENCHMARK, seed, topology, topology + 1)


def piece_size(config: Config, source: Source) -> int:
    """Return how many topologies are simulated at once."""
    per_topology = config.num_streams * max(config.num_antennas, config.num_beams)
    per_topology += config.num_users * source.num_paths * config.num_oscillators
    return min(max(2**21 // per_topology, 4), 250)


def play(
    piece: Shard, name: str, scheme: Scheme, threads: int | None = 1, extras: bool = True
) -> Samples:
    """Play a scheme on a piece. `name` is for error messages. Without `extras` those are NaN."""
    simulator = piece.simulator(threads)
    config, batch, frames = simulator.config, simulator.batch, simulator.config.frames_per_episode
    keys, more = Keys.of(config), _Extras(simulator, extras)
    sums, taken = np.zeros((batch, len(FRAME_MEANS))), np.zeros((batch, keys.num_actions))
    delivered = np.zeros((batch, config.num_users))
    overruns = np.zeros(batch)
    rates = np.zeros((batch, frames, config.num_streams), np.float32)
    outcomes = scheme.play(simulator)
    for frame in range(frames):
        more.before()
        with blamed(f"Policy {name!r}, frame {frame}"):
            outcome = next(outcomes)
        for column, metric in enumerate(FRAME_MEANS):
            sums[:, column] += outcome.summary[metric]
        taken += outcome.summary[keys.action][:, None] == np.arange(keys.num_actions)
        overruns += outcome.summary["overrun"]
        delivered += outcome.rates
        rates[:, frame] = outcome.rates[outcome.scheduled].reshape(batch, -1)
        more.add(outcome, name)
        if frame + 1 == frames:
            simulator.sweeps_ahead = False  # Only the averages are needed of the next frame.
        simulator.advance(outcome)
    utility = np.log(simulator.reports.average_rates).sum(axis=1)
    means = np.column_stack((sums / frames, jain_index(delivered), utility, overruns / frames))
    return Samples(means, taken / frames, rates.reshape(batch, -1), more.sums / frames)


class _Extras:
    """Adds up the `extra_metrics`. A run that has none pays nothing."""

    def __init__(self, simulator: Simulator, wanted: bool) -> None:
        names = extra_metrics(simulator.config)
        self.sums = np.full((simulator.batch, len(names)), 0.0 if wanted else np.nan)
        self._simulator, self._names = simulator, names * wanted
        self._less: np.ndarray | float = 0.0
        self._task = None
        if MEAN_REWARD in self._names and simulator.config.subtract_gs_reward:
            ahead, self._task = simulator.sweeps_ahead, open_task(simulator)
            simulator.sweeps_ahead = ahead  # That is for the scheme to decide.

    def before(self) -> None:
        if self._task is not None:
            self._less = baseline(self._task, self._simulator.rows)

    def add(self, outcome: Outcome, name: str) -> None:
        if BEAM_METRICS[0] in self._names:
            losses = self._simulator.beam_losses_db(outcome)
            served = np.where(np.isnan(losses), np.nan, losses == 0)
            figures = (outcome.summary["probes"], served.mean(axis=1), losses.mean(axis=1))
            self.sums[:, : len(BEAM_METRICS)] += np.column_stack(figures)
        if MEAN_REWARD in self._names:
            with blamed(f"Policy {name!r}"):
                self.sums[:, -1] += earned(self._simulator, outcome) - self._less


def jain_index(rates: np.ndarray) -> np.ndarray:
    """`(sum r)^2 / (K sum r^2)` over the last axis. Equal rates give 1, also when they are zero."""
    squares = rates.shape[-1] * (rates**2).sum(axis=-1)
    return np.divide(rates.sum(axis=-1) ** 2, squares, out=np.ones_like(squares), where=squares > 0)
