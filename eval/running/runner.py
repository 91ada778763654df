"""Plays a scheme frame by frame on a range of topologies, and scores it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from uav_beam_env.channel.source import Source
from uav_beam_env.channel.topology import MAX_TOPOLOGIES, Branch, numbered_keys
from uav_beam_env.config.errors import InputError, blamed, suggestion, whole_number
from uav_beam_env.config.model import Config, canonical_name
from uav_beam_env.eval.running.keys import BEAM_METRICS, MEAN_REWARD, extra_metrics
from uav_beam_env.eval.running.samples import PER_TOPOLOGY as PER_TOPOLOGY
from uav_beam_env.eval.running.samples import Samples as Samples
from uav_beam_env.eval.running.samples import Tally
from uav_beam_env.eval.running.samples import jain_index as jain_index
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.base import Scheme, TaskScheme
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.rewards import baseline, earned

MAX_RATES = 5 * 10**8
_REFERENCE_SHARD_SIZE = 10  # The NumPy model is slow, so even a short run is worth sharing out.


@dataclass(frozen=True)
class Shard:
    """A range of topologies of one configuration: all that a worker needs to simulate them."""

    config: Config
    source: Source
    branch: Branch
    seed: int
    start: int
    stop: int
    model: Any = None
    """The `ReferenceModel` to play on, or None for the compiled simulator."""

    @property
    def split(self) -> str:
        """`training`, `validation` or `benchmark`."""
        return self.branch.name.lower()

    @property
    def frames(self) -> int:
        """How many frames there are in all."""
        return (self.stop - self.start) * self.config.frames_per_episode

    @property
    def keys(self) -> np.ndarray:
        """The keys of its topologies, from which all their random numbers are drawn."""
        return numbered_keys(self.branch, self.seed, self.start, self.stop)

    def simulator(self, threads: int | None = 1) -> Simulator:
        """Return a simulator at the first frame of these topologies."""
        simulator = Simulator(self.config, self.stop - self.start, threads, self.source)
        simulator.reset(self.keys)
        return simulator


def split_branch(split: str) -> Branch:
    """Return the set of topologies that `training`, `validation` or `benchmark` names."""
    branches = {branch.name.lower(): branch for branch in Branch}
    if not isinstance(split, str) or canonical_name(split) not in branches:
        raise InputError(f"split cannot be {split!r:.60}. {suggestion(split, branches)}")
    return branches[canonical_name(split)]


def cut(
    config: Config, source: Source, branch: Branch, seed: int, topologies: int, model: Any = None
) -> Iterator[Shard]:
    """Yield the shards of a run. Their size depends on the configuration, never on the workers."""
    topologies = whole_number("topologies", topologies, 1, MAX_TOPOLOGIES)
    if topologies * config.frames_per_episode * config.num_streams > MAX_RATES:
        raise InputError(
            f"topologies x frames_per_episode x scheduled UEs exceeds the limit of {MAX_RATES:,}."
        )
    size = shard_size(config, source) if model is None else _REFERENCE_SHARD_SIZE
    for start in range(0, topologies, size):
        yield Shard(config, source, branch, seed, start, min(start + size, topologies), model)


def benchmark_topology(config: Config, seed: int, topology: int) -> Shard:
    """Return the shard that holds one benchmark topology, by its number."""
    whole_number("topology", topology, 0, MAX_TOPOLOGIES - 1)
    return Shard(config, open_source(config), Branch.BENCHMARK, seed, topology, topology + 1)


def shard_size(config: Config, source: Source) -> int:
    """Return how many topologies are simulated at once."""
    per_topology = config.num_streams * max(config.num_antennas, config.num_beams)
    per_topology += config.num_users * source.num_paths * config.num_oscillators
    return min(max(2**21 // per_topology, 4), 250)


def play_frames(
    simulator: Simulator,
    label: str,
    scheme: Scheme,
    before_frame: Callable[[], None] | None = None,
    advance: Callable[[Outcome], None] | None = None,
    task: Task | None = None,
) -> Iterator[Outcome]:
    """Yield the outcome of each frame of the simulator's episodes, while it is still in that frame.

    Scores, data sets, GIFs and timelines all come from this loop.

    Args:
        simulator: at the first frame.
        label: names the policy in error messages.
        scheme: what picks the beams.
        before_frame: called before the scheme plays each frame.
        advance: moves on to the next frame, in place of `simulator.advance`.
        task: the answer of `env_task`, for a caller that looks at the task while it is played.
    """
    if task is not None and isinstance(scheme, TaskScheme):
        outcomes = scheme.drive(task)
    else:
        outcomes = scheme.play(simulator)
    for frame in range(simulator.config.frames_per_episode):
        if before_frame:
            before_frame()
        with blamed(f"Policy {label!r}, frame {frame}"):
            outcome = next(outcomes)
        yield outcome
        (advance or simulator.advance)(outcome)


def play(
    shard: Shard, label: str, scheme: Scheme, threads: int | None = 1, extras: bool = True
) -> Samples:
    """Return a scheme's samples on the compiled simulator. Without `extras`, those are NaN."""
    simulator, frames = shard.simulator(threads), shard.config.frames_per_episode
    tally = Tally(shard.config, simulator.setting("sinr_threshold_db"))
    extra = _ExtraMetrics(simulator, extras)
    for frame, outcome in enumerate(play_frames(simulator, label, scheme, extra.before_frame)):
        tally.add(outcome)
        extra.add(outcome, label)
        if frame + 1 == frames:
            simulator.sweeps_ahead = False  # Only the averages are needed of the next frame.
    return tally.samples(simulator.reports.average_rates, extra.sums / frames)


class _ExtraMetrics:
    """Adds up the metrics that only some configurations have."""

    def __init__(self, simulator: Simulator, wanted: bool) -> None:
        names = extra_metrics(simulator.config)
        self.sums = np.full((simulator.batch, len(names)), 0.0 if wanted else np.nan)
        self._simulator, self._names = simulator, names if wanted else ()
        self._gs_reward: np.ndarray | float = 0.0
        self._task = None
        if MEAN_REWARD in self._names and simulator.config.subtract_gs_reward:
            sweeps_ahead = simulator.sweeps_ahead
            self._task = open_task(simulator)
            simulator.sweeps_ahead = sweeps_ahead  # That is for the scheme to decide.

    def before_frame(self) -> None:
        if self._task is not None:
            self._gs_reward = baseline(self._task, self._simulator.rows)

    def add(self, outcome: Outcome, label: str) -> None:
        if BEAM_METRICS[0] in self._names:
            losses = self._simulator.beam_losses_db(outcome)
            best_served = np.where(np.isnan(losses), np.nan, losses == 0)
            figures = (outcome.summary["probes"], best_served.mean(axis=1), losses.mean(axis=1))
            self.sums[:, : len(BEAM_METRICS)] += np.column_stack(figures)
        if MEAN_REWARD in self._names:
            with blamed(f"Policy {label!r}"):
                self.sums[:, -1] += earned(self._simulator, outcome) - self._gs_reward
