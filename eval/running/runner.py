"""Plays a scheme frame by frame on a range of topologies, and scores it."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from uav_beam_env.channel.deployment import Source
from uav_beam_env.channel.topology import MAX_TOPOLOGIES, Branch, numbered_keys
from uav_beam_env.config.errors import InputError, blamed, suggestion, whole_number
from uav_beam_env.config.model import Config, canonical_name
from uav_beam_env.eval.running.samples import (
    MEAN_REWARD,
    Samples,
    Tally,
    episode_frames,
    extra_metrics,
)
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.base import Scheme, TaskScheme
from uav_beam_env.policies.isolation.streams import seeded_streams
from uav_beam_env.policies.paper.rules import MultiLevelRule
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import task_of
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
        return (self.stop - self.start) * task_of(self.config).episode_steps(self.config)

    @property
    def keys(self) -> np.ndarray:
        """The keys of its topologies, from which all their random numbers are drawn."""
        return numbered_keys(self.branch, self.seed, self.start, self.stop)

    def simulator(self, threads: int | None = 1) -> Engine:
        """Return an engine at the first frame of these topologies."""
        config, batch = self.config, self.stop - self.start
        simulator = task_of(config).new_engine(config, batch, threads, self.source, self.model)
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
    if topologies * episode_frames(config) * config.num_streams > MAX_RATES:
        raise InputError(
            f"topologies x frames_per_episode x scheduled UEs exceeds the limit of {MAX_RATES:,}."
        )
    size = shard_size(config, source) if model is None else _REFERENCE_SHARD_SIZE
    for start in range(0, topologies, size):
        yield Shard(config, source, branch, seed, start, min(start + size, topologies), model)


def benchmark_topology(config: Config, seed: int, topology: int, model: Any = None) -> Shard:
    """Return the shard that holds one benchmark topology, by its number."""
    whole_number("topology", topology, 0, MAX_TOPOLOGIES - 1)
    return Shard(config, open_source(config), Branch.BENCHMARK, seed, topology, topology + 1, model)


def shard_size(config: Config, source: Source) -> int:
    """Return how many topologies are simulated at once."""
    per_topology = config.num_streams * max(config.num_antennas, config.num_beams)
    per_topology += config.num_users * source.num_paths * config.num_oscillators
    return min(max(2**21 // per_topology, 4), 250)


def play_frames(
    simulator: Engine,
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
    for frame in range(task_of(simulator.config).episode_steps(simulator.config)):
        if before_frame:
            before_frame()
        with blamed(f"Policy {label!r}, frame {frame}"):
            outcome = next(outcomes)
        yield outcome
        (advance or simulator.advance)(outcome)


def refusal(scheme: Scheme, model: Any) -> str | None:
    """Return why a scheme cannot be scored on a `ReferenceModel`, or None if it can."""
    for method in scheme.bypasses:
        if method in model.overridden:
            return f"it never calls {method}(), so its score would be that of the unchanged model."
    return None


def play(
    shard: Shard, label: str, scheme: Scheme, threads: int | None = 1, extras: bool = True
) -> Samples:
    """Return a scheme's samples. Without `extras`, those are NaN."""
    # A user's model may draw from a global generator.
    with seeded_streams(int(shard.keys[0])) if shard.model else nullcontext():
        simulator, task = shard.simulator(threads), task_of(shard.config)
        tally, names = Tally(simulator), extra_metrics(shard.config)
        sums, subtracted = (
            dict.fromkeys(names, np.zeros(simulator.batch)),
            np.zeros(simulator.batch),
        )
        rewarded, steps = extras and MEAN_REWARD in names, task.episode_steps(shard.config)

        def before_frame() -> None:
            subtracted[:] = baseline(simulator, simulator.rows)

        outcomes = play_frames(simulator, label, scheme, before_frame if rewarded else None)
        for step, outcome in enumerate(outcomes):
            for frame in task.frames(simulator, outcome):
                tally.add(frame)
            figures = task.measure(simulator, outcome) if extras else {}
            if rewarded:
                with blamed(f"Policy {label!r}"):
                    figures[MEAN_REWARD] = earned(simulator, outcome) - subtracted
            sums = {name: total + figures.get(name, np.nan) for name, total in sums.items()}
            if step + 1 == steps:
                simulator.sweeps_ahead = False  # Only the averages are needed of the next frame.
    means = {name: total / steps for name, total in sums.items()} | task.measure_episode(simulator)
    return tally.samples(np.reshape(list(means.values()), (len(names), simulator.batch)).T)


def every_level(
    config: Config, topologies: int, seed: int, threads: int | None, model: Any = None
) -> Iterator[tuple[Engine, list[Outcome]]]:
    """Yield each frame of each shard of training topologies, with the outcomes of all four levels.

    These are the data of ceilings and calibration. The scheduler's averages follow MLR-TG.
    """
    rule = MultiLevelRule(config)
    for shard in cut(config, open_source(config), Branch.TRAINING, seed, topologies, model):
        simulator = shard.simulator(threads)
        task = rule.task(simulator)
        for _ in range(config.frames_per_episode):
            outcomes = simulator.play_all_levels()
            yield simulator, outcomes
            levels, taken = rule.actions(task.observe(rule.observation)), simulator.blank_outcome()
            for level, outcome in enumerate(outcomes):
                taken.put(levels == level, outcome)
            simulator.advance(taken)
