"""Plays a scheme frame by frame on a range of topologies, and keeps what the statistics need."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.channel.deployment import Source
from uav_beam_env.channel.topology import MAX_SEED, MAX_TOPOLOGIES, Branch, numbered_keys
from uav_beam_env.config.errors import InputError, blamed, whole_number
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.model import Config
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.base import Scheme, TaskScheme
from uav_beam_env.policies.isolation.copies import seeded_streams
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.rewards import baseline, earned

FRAME_MEANS = ("net_se", "raw_se", "outage", "feedback_bits", "flops", "candidates")
PER_TOPOLOGY = (
    *FRAME_MEANS,
    *("jain", "pf_utility", "overrun", "user_outage", "unserved", "throughput_mbps"),
)
MEAN_REWARD = "mean_reward"
MAX_RATES = 5 * 10**8
_REFERENCE_SHARD_SIZE = 10  # The NumPy model is slow, so even a short run is worth sharing out.


class Keys(NamedTuple):
    """The examples are those of the paper's task, of tracking and of steering."""

    reference: str  # such as mlr-tg or triggered
    action: str  # the discrete part of an action: level, action, sweep
    num_actions: int  # how many values that has

    @classmethod
    def of(cls, config: Config) -> Self:
        """Return the keys of a configuration's task."""
        task = task_of(config)
        return cls(task.reference, task.action_key, len(task.action_names))

    @property
    def gap(self) -> str:
        """`vs_mlr_tg`, `vs_triggered`."""
        return f"vs_{self.reference.replace('-', '_')}"

    @property
    def shares(self) -> str:
        """`level_shares`, `action_shares`."""
        return f"{self.action}_shares"

    @property
    def share_columns(self) -> tuple[str, ...]:
        """`level_0` and so on, `action_0` and so on."""
        return tuple(f"{self.action}_{number}" for number in range(self.num_actions))


def extra_metrics(config: Config) -> tuple[str, ...]:
    """List the metrics that a configuration adds to those of every run."""
    metrics = task_of(config).metrics
    return (*metrics, MEAN_REWARD) if isinstance(config.reward, UserFunction) else metrics


def episode_frames(config: Config) -> int:
    """Count the frames that the link plays in an episode."""
    task = task_of(config)
    return task.episode_steps(config) * task.frames_per_step(config)


class Samples(NamedTuple):
    """One policy on T topologies of F frames, with S UEs scheduled in each frame."""

    means: np.ndarray  # (T, len(PER_TOPOLOGY))
    shares: np.ndarray  # (T, action names): share of the frames; zeros if no action is taken
    rates: np.ndarray  # (T, F * S) float32: the scheduled UEs' net rates
    extras: np.ndarray  # (T, len(extra_metrics(config)))

    def columns(self, config: Config) -> dict[str, np.ndarray]:
        """Return each metric and each action's share by name, with one value for each topology."""
        names = PER_TOPOLOGY + Keys.of(config).share_columns + extra_metrics(config)
        return dict(zip(names, np.hstack((self.means, self.shares, self.extras)).T, strict=True))

    @classmethod
    def join(cls, parts: Iterable["Samples"]) -> Self:
        """Return the samples of consecutive ranges of topologies as one."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class Tally:
    """Adds up the frames of a batch of episodes, each of which has its own SINR threshold."""

    def __init__(self, simulator: Engine) -> None:
        self._simulator, config, batch = simulator, simulator.config, simulator.batch
        self._keys, self._frames = Keys.of(config), 0
        self._sinr_threshold = simulator.constants["sinr_threshold"][:, None]
        self._sums = {name: np.zeros(batch) for name in (*FRAME_MEANS, "overrun")}
        self._user_outage = np.zeros(batch)
        self._action_counts = np.zeros((batch, self._keys.num_actions))
        self._delivered = np.zeros((batch, config.num_users))
        self._ever_served = np.zeros((batch, config.num_users), bool)
        self._rates = np.zeros((batch, episode_frames(config), config.num_streams), np.float32)

    def add(self, outcome: Outcome) -> None:
        """Count the next frame of every episode."""
        summary, scheduled = outcome.summary, outcome.scheduled
        for name, total in self._sums.items():
            total += summary[name]
        sinr = outcome.sinr[scheduled].reshape(len(summary), -1)
        self._user_outage += (sinr < self._sinr_threshold).mean(axis=1)
        actions = summary[self._keys.action]
        self._action_counts += actions[:, None] == np.arange(self._keys.num_actions)
        self._delivered += outcome.rates
        self._ever_served |= scheduled & (summary["payload_fraction"] > 0)[:, None]
        self._rates[:, self._frames] = outcome.rates[scheduled].reshape(len(summary), -1)
        self._frames += 1

    def samples(self, extras: np.ndarray) -> Samples:
        """Return the samples of the finished episodes, with their means of `extra_metrics`."""
        means = {name: total / self._frames for name, total in self._sums.items()}
        means["jain"] = jain_index(self._delivered)
        means["pf_utility"] = np.log(self._simulator.reports.average_rates).sum(axis=1)
        means["user_outage"] = self._user_outage / self._frames
        means["unserved"] = (~self._ever_served).mean(axis=1)
        means["throughput_mbps"] = means["net_se"] * self._simulator.setting("bandwidth_mhz")
        return Samples(
            np.column_stack([means[name] for name in PER_TOPOLOGY]),
            self._action_counts / self._frames,
            self._rates.reshape(len(self._rates), -1),
            extras,
        )


def jain_index(rates: np.ndarray) -> np.ndarray:
    """Return Jain's fairness index, `(sum r)^2 / (K sum r^2)`, over the last axis.

    Equal rates give 1. It is 0 when no UE gets anything.
    """
    squares = rates.shape[-1] * (rates**2).sum(axis=-1)
    total = rates.sum(axis=-1)
    return np.divide(total**2, squares, out=np.zeros_like(squares), where=squares > 0)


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
    def keys(self) -> np.ndarray:
        """The keys of its topologies, from which all their random numbers are drawn."""
        return numbered_keys(self.branch, self.seed, self.start, self.stop)

    def simulator(self, threads: int | None = 1) -> Engine:
        """Return an engine at the first frame of these topologies."""
        config, batch = self.config, self.stop - self.start
        simulator = task_of(config).new_engine(config, batch, threads, self.source, self.model)
        simulator.reset(self.keys)
        return simulator


def cut(
    config: Config, branch: Branch, seed: int, topologies: int, model: Any = None
) -> list[Shard]:
    """Return the shards of a run. Their size depends on the configuration, never on the workers."""
    seed, source = whole_number("seed", seed, 0, MAX_SEED), open_source(config)
    topologies = whole_number("topologies", topologies, 1, MAX_TOPOLOGIES)
    if topologies * episode_frames(config) * config.num_streams > MAX_RATES:
        raise InputError(
            f"topologies x frames_per_episode x scheduled UEs exceeds the limit of {MAX_RATES:,}."
        )
    size = shard_size(config, source) if model is None else _REFERENCE_SHARD_SIZE
    return [
        Shard(config, source, branch, seed, start, min(start + size, topologies), model)
        for start in range(0, topologies, size)
    ]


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
