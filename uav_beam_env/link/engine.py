"""`Engine`: a batch of episodes, as tasks, policies and tools see it.

There are two engines, which check each other. `Simulator` is compiled, and `PlainEngine` plays the
model of `uav_beam_env.reference`. Each supplies the stages of a `Frame` and the true channel.
Everything else is written once, on top of this class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from uav_beam_env.channel.deployment import Source
from uav_beam_env.channel.topology import draw_settings
from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link import costs
from uav_beam_env.link.constants import LinkConstants
from uav_beam_env.link.knowledge import ask_scheduler
from uav_beam_env.link.outcome import NO_ACTION, NO_LEVEL, Outcome
from uav_beam_env.link.payload.precoders import digital_precoder
from uav_beam_env.link.sounding.report import ReportBuffers
from uav_beam_env.link.state import Clocks, Pilots, Sweeps

MAX_BATCH = 65_536

Stages: TypeAlias = list[Any]
"""Parts of a frame, in order. Each is compiled, or a Python function of an int64 array of rows."""


class Frame(NamedTuple):
    """What happens in a frame, in order. `reference/model.py` has a method of each name."""

    start_episode: Stages  # before the first frame
    probe_all: Stages  # plan a sweep of all beams
    sweep: Stages  # probe the planned beams, and collect the UEs' reports
    schedule_users: Stages  # pick the UEs to serve, and rate the conflicts among them
    refine_beams: Stages  # search for the analog beams, at each row's level
    select_beams: dict[str, Stages]  # or else take those of a built-in selector
    transmit: Stages  # send the pilots and the payload, and work out the rates
    next_frame: Stages  # update the scheduler's averages, and go on


class Users(NamedTuple):
    """The UEs of a batch. Vectors are (east, north, up)."""

    starts: np.ndarray  # (B, K, 3) where they stand at the episode's start, in metres
    velocities: np.ndarray  # (B, K, 3) m/s
    blocked: np.ndarray  # (B, K) whose direct path is blocked in the current frame


def _in_turn(calls: Sequence[Callable[[np.ndarray], None]], rows: np.ndarray) -> None:
    for call in calls:
        call(rows)


class Engine(ABC):
    """Holds `batch` episodes, one in each *row* of its arrays.

    The `play_*` methods score a decision and stay in the frame. `advance` moves on to the next.
    Instants are in seconds from the current frame's start.

    Attributes:
        frame: the stages of a frame, from which a task builds its own.
        model: what makes the plain model of each episode; None on the compiled engine.
        out: the outcome of the frame that was last played.
        levels: (B,) the refinement level to search at.
        shortlists: (B, promoted, N_RF) the subsets whose rate the last search predicted.
        common_flops: (B,) what every scheme spends in a frame, before its own work.
    """

    model: Any = None

    def __init__(self, config: Config, batch: int, source: Source | None) -> None:
        self.config, self.source = config, source or open_source(config)
        self.batch = batch = whole_number("num_envs", batch, 1, MAX_BATCH)
        self.rows = np.arange(batch, dtype=np.int64)
        self.timeline, self._slowest = costs.Timeline.of(config), costs.Timeline.slowest(config)
        self.constants = LinkConstants.of(config).allocate(batch)
        self.clocks, self.sweeps = Clocks.empty(batch, config), Sweeps.empty(batch, config)
        self.reports, self.pilots = ReportBuffers.empty(batch, config), Pilots.empty(batch, config)
        self.out, self.levels = self.blank_outcome(), np.zeros(batch, np.int64)
        promoted = max(costs.level_promoted(config, level) for level in range(costs.NUM_LEVELS))
        self.shortlists = np.zeros((batch, promoted, config.num_rf_chains), np.int64)
        self.bits_by_entries = costs.bits_by_entries(config)
        self.common_flops = np.full(batch, costs.common_flops(config))
        self.pipelined = np.ones(1, np.bool_)
        self._ranges = config.ranges()
        self._draws = draw_settings(config, self.clocks.keys)
        self._mobility: dict[str, np.ndarray] = {}
        self._episode_configs: dict[int, Config] = {}
        self.check_horizon(max(map(partial(costs.level_flops, config), range(costs.NUM_LEVELS))))

    def _assemble(self, frame: Frame) -> None:
        """Take the stages of a frame. A subclass calls this last in its constructor."""
        self.frame = frame
        sweeping = [*frame.sweep, *frame.schedule_users]
        self._start = self.program(*frame.start_episode, *frame.probe_all, *sweeping)
        self._sweep, self._sweep_all = (
            self.program(*sweeping),
            self.program(*frame.probe_all, *sweeping),
        )
        self._search = self.program(*frame.refine_beams, *frame.transmit)
        self._greedy = self.program(*frame.select_beams["gs"], *frame.transmit)
        self.transmit = self.program(*frame.transmit)
        self._advance = {
            False: self.program(*frame.next_frame),
            True: self.program(*frame.next_frame, *frame.probe_all, *sweeping),
        }

    def program(self, *stages: Any) -> Callable[[np.ndarray], None]:
        """Return a function that takes an int64 array of rows through some stages."""
        return stages[0] if len(stages) == 1 else partial(_in_turn, stages)

    def user_scheduler(self) -> Stages:
        """Return the stage that asks the function of the setting `scheduler`, if there is one."""
        if isinstance(self.config.scheduler, str):
            return []
        self.config.scheduler.load()
        return [partial(ask_scheduler, self)]

    def task_class(self, task: Any) -> Any:
        """Return the class that plays a task on this engine."""
        return task

    # Episodes.

    def reset(self, keys: np.ndarray | list[int], rows: np.ndarray | None = None) -> None:
        """Start the topology of each key, in all rows or in `rows`, and sweep its first frame."""
        starting = self.rows if rows is None else np.ascontiguousarray(rows, np.int64)
        self.clocks.keys[starting], self.clocks.frames[starting] = keys, -1
        if self._draws:
            self._draw_settings(starting)
        self.draw_topologies(starting)
        self._start(starting)
        if "speed_mps" in self._ranges and self.config.flight is None:
            self._mobility["speed_mps"] = self.clocks.speeds
        if "feedback_delay_ms" in self._ranges:
            self._mobility["feedback_delay_ms"] = self.clocks.delays * 1e3
        if "user_speed_mps" in self._ranges:
            self._mobility["user_speed_mps"] = np.linalg.norm(self.users().velocities, axis=2)

    def _draw_settings(self, rows: np.ndarray) -> None:
        for name, values in draw_settings(self.config, self.clocks.keys[rows]).items():
            self._draws[name][rows] = values
        self.constants[rows] = LinkConstants.of(self.config).records(self.clocks.keys, rows)
        for row in rows.tolist():
            self._episode_configs.pop(row, None)

    def drawn_settings(self) -> dict[str, np.ndarray]:
        """Return each row's draw of every setting that is a range. `user_speed_mps` has K."""
        return {name: values.copy() for name, values in (self._draws | self._mobility).items()}

    def setting(self, name: str) -> np.ndarray:
        """Return a numeric setting's value in each row's episode, whether it is a range or not."""
        if name in self._ranges:
            return self.drawn_settings()[name]
        return np.full(self.batch, getattr(self.config, name))

    def episode_config(self, row: int) -> Config:
        """Return the configuration with the draws of a row's episode in place of `drawn_ranges`."""
        if not self._draws:
            return self.config
        if row not in self._episode_configs:
            drawn = {name: float(values[row]) for name, values in self._draws.items()}
            self._episode_configs[row] = self.config.model_copy(update=drawn)
        return self._episode_configs[row]

    # A frame.

    @property
    def sweeps_ahead(self) -> bool:
        """Whether `advance` sweeps all beams, as the paper does. The first frame always is swept.

        Decisions that overrun their frame are then pipelined. A policy that decides what to probe
        turns this off, and then has to wait for such a decision: see `deciding`.
        """
        return self.pipelined.item()

    @sweeps_ahead.setter
    def sweeps_ahead(self, value: bool) -> None:
        self.pipelined[0] = value

    def deciding(self, rows: np.ndarray) -> np.ndarray:
        """Return those of `rows` that take a decision in this frame. The others wait for one."""
        return rows[self.clocks.waited[rows] == 0]

    def plan_sweep(self, row: int, beams: np.ndarray) -> None:
        """Have the next sweep probe some distinct, ascending codewords in a row, if any."""
        if len(beams) and self.clocks.waited[row] == 0:
            sweeps = self.sweeps
            sweeps.due[row], sweeps.age[row], sweeps.size[row] = True, 0, len(beams)
            sweeps.beams[row, : len(beams)] = beams

    def sweep(self, probes: Sequence[np.ndarray]) -> None:
        """Probe each row's codewords, and schedule. A row without any keeps its report."""
        for row, beams in enumerate(probes):
            self.plan_sweep(row, beams)
        self._sweep(self.rows)

    def probes(self) -> np.ndarray:
        """Count the codewords that each row has probed in the current frame."""
        return np.where(self.sweeps.age == 0, self.sweeps.size, 0)

    def play_level(self, levels: np.ndarray | int) -> Outcome:
        """Score the swept frame at each row's level, which the caller has checked."""
        self.levels[:] = levels
        self._search(self.rows)
        return self.out.copy()

    def play_all_levels(self) -> list[Outcome]:
        """Score the swept frame at each level."""
        return [self.play_level(level) for level in range(costs.NUM_LEVELS)]

    def enter_beams(self, rows: Any, beams: Any, flops: Any, bits: Any = 0.0) -> None:
        """Choose N_RF distinct, valid beams for some rows, at a cost in FLOPs and feedback."""
        self.check_horizon(float(np.max(flops)))
        summary = self.out.summary
        self.out.beams[rows], summary["flops"][rows] = beams, flops
        summary["level"][rows], summary["action"][rows] = NO_LEVEL, NO_ACTION
        summary["candidates"][rows], summary["feedback_bits"][rows] = 0, bits

    def play_beams(self, beams: np.ndarray, flops: Any, bits: Any = 0.0) -> Outcome:
        """Score the frame on beams as `enter_beams` takes them."""
        self.enter_beams(slice(None), beams, flops, bits)
        self.transmit(self.rows)
        return self.out.copy()

    def try_greedy(self, rows: np.ndarray) -> Outcome:
        """Noncausal: return what greedy sector beamforming (GS) would deliver. Nothing changes.

        GS is played as in the paper, whatever the task: after a full sweep, and pipelined.
        """
        if self.config.sweeps_every_frame:
            self._greedy(rows)
            self.out.summary["level"] = 0
            return self.out.copy()
        with self.trial():
            if not self.sweeps_ahead:
                self.sweeps_ahead, self.clocks.waited[:] = True, 0
                self._sweep_all(rows)
            self._greedy(rows)
            return self.out.copy()

    def advance(self, outcome: Outcome) -> None:
        """Add an outcome's rates to the scheduler's averages, and go to the next frame."""
        self.out.rates[:], self.out.sinr[:] = outcome.rates, outcome.sinr
        self.out.receive_beams[:] = outcome.receive_beams
        for key in ("instant", "overrun"):
            self.out.summary[key] = outcome.summary[key]
        self._advance[self.sweeps_ahead](self.rows)

    @contextmanager
    def trial(self, *more: np.ndarray) -> Iterator[None]:
        """Undo whatever is swept and transmitted inside, and any change to `more`."""
        arrays = [*self.frame_state(), *more]
        saved = [array.copy() for array in arrays]
        try:
            yield
        finally:
            for array, before in zip(arrays, saved, strict=True):
                array[...] = before

    def frame_state(self) -> list[np.ndarray]:
        """Return the arrays that sweeping and transmitting may change within a frame."""
        changing = (self.clocks, self.sweeps, self.reports, self.pilots, self.out)
        return [array for part in changing for array in part] + [self.pipelined]

    def blank_outcome(self) -> Outcome:
        """Return the outcome of not transmitting."""
        return Outcome.blank(self.batch, self.config)

    # Time.

    def times(self, instants: float | np.ndarray) -> np.ndarray:
        """Return the seconds since each episode's start of instants in the current frame."""
        return self.clocks.frames * self.timeline.frame + instants

    def transmit_instants(self, flops: float | np.ndarray) -> np.ndarray:
        """Return when each row transmits after a full sweep and `flops`, within the frame."""
        clocks, probes = self.clocks, self.config.num_beams
        signalling = costs.signalling_time(self.timeline, clocks.delays, probes, clocks.frames)
        return signalling + costs.decision_latency(self.constants.view(np.recarray), flops)

    def check_horizon(self, flops: float) -> None:
        """Refuse a decision so slow that it would transmit after the known part of a flight."""
        timeline, frames = self._slowest, self.config.frames_per_episode
        latest = costs.transmit_instant(timeline, timeline.max_delay, flops, self.config.num_beams)
        latest = costs.block_instant(timeline, latest, timeline.blocks - 1)
        if latest > (spare := self.source.horizon_s - frames * timeline.frame):
            raise InputError(
                f"A decision of {flops:.3g} FLOPs transmits {latest * 1e3:.0f} ms into its frame, "
                f"but a flight window allows {spare * 1e3:.0f} ms. Lower latency_scale."
            )

    # What each engine works out in its own way.

    def digital_precoder(self, estimates: np.ndarray, analog: np.ndarray) -> np.ndarray:
        """Return F_BB (B, n, S) for the estimates (B, S, n) through analog beams (B, N_t, n)."""
        return digital_precoder(self.config, estimates, self.constants["noise"].copy())

    @abstractmethod
    def draw_topologies(self, rows: np.ndarray) -> None:
        """Draw the scene and the flight of some rows from their keys."""

    @abstractmethod
    def sample(self) -> "Engine":
        """Return a new engine of this kind with one row, to find an observation's shape on."""

    @abstractmethod
    def complete(self, wanted: np.ndarray) -> np.ndarray:
        """Return N_RF distinct beams for each row: those of `wanted` (B, n), and spare ones."""

    @abstractmethod
    def codeword_responses(self, channels: np.ndarray) -> np.ndarray:
        """Return `h^H c` for channels (B, n, N_t) and every codeword, shape (B, n, M)."""

    @abstractmethod
    def analog_beams(self, beams: np.ndarray) -> np.ndarray:
        """Return the weights of each row's codewords `beams` (B, n), shape (B, n, N_t)."""

    @abstractmethod
    def sensed_motion(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the poses as sensed, and their change per second. Both are (B, TRACK_COLUMNS)."""

    @abstractmethod
    def poses(self, instants: float | np.ndarray) -> np.ndarray:
        """Noncausal: return the exact poses, shape (B, TRACK_COLUMNS)."""

    @abstractmethod
    def users(self) -> Users:
        """Noncausal: return where the UEs are, and how they move."""

    @abstractmethod
    def large_scale_gains(self) -> np.ndarray:
        """Noncausal: return each UE's mean power gain G_k, shape (B, K)."""

    @abstractmethod
    def user_channels(self, instants: Any, shift: Any = 0.0, receiving: Any = None) -> np.ndarray:
        """Noncausal: return every UE's channel `h`, shape (B, K, N_t). A UE receives `h^H x`.

        The frequency is `1 + shift` times the carrier's. UEs with several antennas listen on the
        beams `receiving`, by default their present ones.
        """

    def true_channels(self, instants: Any, shift: Any = 0.0, receiving: Any = None) -> np.ndarray:
        """Noncausal: return the scheduled UEs' rows of `user_channels`, shape (B, S, N_t)."""
        channels = self.user_channels(instants, shift, receiving)
        return channels[self.rows[:, None], self.reports.scheduled]

    def true_beam_gains(self, instants: float | np.ndarray) -> np.ndarray:
        """Noncausal: return every UE's gain on every codeword at the carrier, shape (B, K, M)."""
        return np.abs(self.codeword_responses(self.user_channels(instants))) ** 2

    @abstractmethod
    def beam_losses_db(self, outcome: Outcome) -> np.ndarray:
        """Noncausal: how far each scheduled UE's best served beam falls short of its best, (B, S).

        It holds at the payload's start, and is exactly 0 where the best codeword is served.
        """
