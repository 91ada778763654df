"""A batch of topologies on the compiled stages. The envs and the evaluator all run on this."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from uav_beam_env.channel.paths import PropagationModel
from uav_beam_env.channel.ranges import draw_settings
from uav_beam_env.channel.source import Source
from uav_beam_env.channel.topology import POSITION, TRACK_STEP_S
from uav_beam_env.compiled.threads import run_together
from uav_beam_env.config.cautions import warn_of_fixed_path_loss
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.link import episode
from uav_beam_env.link.assembly import propagation_stages, sounding_stages, starting_stages
from uav_beam_env.link.batch import MAX_BATCH as MAX_BATCH
from uav_beam_env.link.batch import Batch
from uav_beam_env.link.batch import Script as Script
from uav_beam_env.link.batch import Step as Step
from uav_beam_env.link.constants import LinkConstants
from uav_beam_env.link.outcome import NO_ACTION, NO_LEVEL, Outcome
from uav_beam_env.link.payload.transmission import compute_rates, start_payload, transmit
from uav_beam_env.link.search.refinement import search_stages
from uav_beam_env.link.sounding.probes import probe_all
from uav_beam_env.link.sounding.scheduler import schedule
from uav_beam_env.link.sounding.statistics import compute_statistics
from uav_beam_env.link.timeline import (
    Timeline,
    block_instant,
    decision_latency,
    payload_fraction,
    signalling_time,
    transmit_instant,
)
from uav_beam_env.link.user_functions import UserScheduler

TRANSMIT: list[Step] = [start_payload, transmit, compute_rates]


class Simulator(Batch):
    """Holds `batch` topologies, each at the start of a frame or swept and waiting for a decision.

    The `play_*` methods score a decision and stay in the frame. `advance` moves on to the next.

    Attributes:
        sounding: the steps from a planned sweep to its report.
        scheduling: the steps from that report to the scheduled UEs and their statistics.
        sweeping: both, one after the other.
        moving: the steps from one frame to the next.
    """

    def __init__(
        self, config: Config, batch: int, threads: int | None = 1, source: Source | None = None
    ) -> None:
        super().__init__(config, batch, threads, source)
        link = self.link
        self._slowest = Timeline.slowest(config)
        self.check_horizon(link.levels.flops.max())
        self._ranges, self._draws = config.ranges(), draw_settings(config, self.clocks.keys)
        self._episode_configs: dict[int, Config] = {}
        # Without a flight log, the settings alone show how far the UAV travels.
        self._travel_is_checked = config.flight is None
        self.sounding: list[Step] = [*sounding_stages(config)]
        self.scheduling: list[Step] = []
        if config.num_users > config.num_rf_chains:
            self.scheduling.append(schedule)
        if isinstance(config.scheduler, UserFunction):
            self.scheduling.append(UserScheduler(self))
        self.scheduling.append(compute_statistics)
        self.sweeping = self.sounding + self.scheduling
        propagation = propagation_stages(config, link.world)
        self.moving: list[Step] = [episode.next_frame, *propagation]
        swept = self.advancing()
        self._start = self.script(*starting_stages(config), *propagation, probe_all, *self.sweeping)
        self._advance = {False: self.script(*self.moving), True: self.script(*swept)}
        self._sweep, self._transmit = self.script(*self.sweeping), self.script(*TRANSMIT)
        self._search = self.script(*search_stages(config), *TRANSMIT)

    @property
    def sweeps_ahead(self) -> bool:
        """Whether `advance` sweeps all beams, as the paper does. The first frame always is swept.

        Decisions that overrun their frame are then pipelined. A policy that decides what to probe
        turns this off, and then has to wait for such a decision: see `deciding`.
        """
        return self.link.pipelined.item()

    @sweeps_ahead.setter
    def sweeps_ahead(self, value: bool) -> None:
        self.link.pipelined[0] = value

    def advancing(self) -> list[Step]:
        """Return the steps of `advance`, which follow the outcome that was last played."""
        return [*self.moving, probe_all, *self.sweeping] if self.sweeps_ahead else self.moving

    def reset(self, keys: np.ndarray | list[int], rows: np.ndarray | None = None) -> None:
        """Start the topology of each key, in all rows or in `rows`, and sweep its first frame."""
        starting = self.rows if rows is None else np.ascontiguousarray(rows, np.int64)
        self.clocks.keys[starting], self.clocks.frames[starting] = keys, -1

        def draw(thread: int) -> None:
            first, last = (len(starting) * part // self.threads for part in (thread, thread + 1))
            self.source.draw(starting[first:last], self.clocks.keys, self.scenes)

        run_together(draw, self.threads)
        if self._draws:
            self._draw_settings(starting)
        if not self._travel_is_checked and len(starting):
            self._check_travel(starting)
        self._start(starting)

    def _draw_settings(self, rows: np.ndarray) -> None:
        config, keys = self.config, self.clocks.keys
        for name, values in draw_settings(config, keys[rows]).items():
            self._draws[name][rows] = values
        self.constants[rows] = LinkConstants.of(config).records(keys, rows)
        self.link.world.propagation[rows] = PropagationModel.of(config).records(keys, rows)
        for row in rows.tolist():
            self._episode_configs.pop(row, None)

    def _check_travel(self, rows: np.ndarray) -> None:
        """Warn once if a recorded flight goes too far for a fixed path loss."""
        knots = round(self.config.frames_per_episode * self.timeline.frame / TRACK_STEP_S)
        way = self.scenes.track[rows, 1 + knots, POSITION] - self.scenes.track[rows, 1, POSITION]
        travel_m = float(np.linalg.norm(way, axis=1).max())
        self._travel_is_checked = warn_of_fixed_path_loss(self.config, travel_m)

    def drawn_settings(self) -> dict[str, np.ndarray]:
        """Return each row's draw of every setting that is a range. `user_speed_mps` has K."""
        drawn = {name: values.copy() for name, values in self._draws.items()}
        if "speed_mps" in self._ranges and self.config.flight is None:
            drawn["speed_mps"] = self.scenes.motion["speed"].copy()
        if "feedback_delay_ms" in self._ranges:
            drawn["feedback_delay_ms"] = self.clocks.delays * 1e3
        if "user_speed_mps" in self._ranges:
            drawn["user_speed_mps"] = np.zeros(self.reports.average_rates.shape)
            if self.config.users_move:
                drawn["user_speed_mps"][:] = self.link.world.users.speed
        return drawn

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

    def deciding(self, rows: np.ndarray) -> np.ndarray:
        """Return those of `rows` that take a decision in this frame. The others wait for one."""
        return rows[self.clocks.waited[rows] == 0]

    def sweep(self, probes: Sequence[np.ndarray]) -> None:
        """Probe each row's distinct, ascending codewords; a row without any keeps its report."""
        sweeps = self.link.sweeps
        for row, beams in enumerate(probes):
            if len(beams) and self.clocks.waited[row] == 0:
                sweeps.due[row], sweeps.age[row], sweeps.size[row] = True, 0, len(beams)
                sweeps.beams[row, : len(beams)] = beams
        self._sweep(self.rows)

    def play_level(self, levels: np.ndarray | int) -> Outcome:
        """Score the swept frame at each row's level, which the caller has checked."""
        self.link.actions[:] = levels
        self._search(self.rows)
        return self.link.out.copy()

    def play_all_levels(self) -> list[Outcome]:
        """Score the swept frame at each level."""
        return [self.play_level(level) for level in range(len(self.link.levels.flops))]

    def enter_beams(self, rows: Any, beams: np.ndarray, flops: Any, bits: Any = 0.0) -> None:
        """Choose N_RF distinct, valid beams for some rows, at a cost in FLOPs and feedback."""
        self.check_horizon(float(np.max(flops)))
        summary = self.link.out.summary
        self.link.out.beams[rows], summary["flops"][rows] = beams, flops
        summary["level"][rows], summary["action"][rows] = NO_LEVEL, NO_ACTION
        summary["candidates"][rows], summary["feedback_bits"][rows] = 0, bits

    def play_beams(self, beams: np.ndarray, flops: Any, bits: Any = 0.0) -> Outcome:
        """Score the frame on beams as `enter_beams` takes them."""
        self.enter_beams(slice(None), beams, flops, bits)
        self._transmit(self.rows)
        return self.link.out.copy()

    def advance(self, outcome: Outcome) -> None:
        """Add an outcome's rates to the scheduler's averages, and go to the next frame."""
        played = self.link.out
        played.rates[:], played.sinr[:] = outcome.rates, outcome.sinr
        for key in ("instant", "overrun"):
            played.summary[key] = outcome.summary[key]
        self._advance[self.sweeps_ahead](self.rows)

    @contextmanager
    def trial(self, *more: np.ndarray) -> Iterator[None]:
        """Undo whatever is swept and transmitted inside, and any change to `more`."""
        arrays = [*self.link.frame_state(), *more]
        saved = [array.copy() for array in arrays]
        try:
            yield
        finally:
            for array, before in zip(arrays, saved, strict=True):
                array[...] = before

    def blank_outcome(self) -> Outcome:
        """Return the outcome of not transmitting."""
        return Outcome.blank(self.batch, self.config)

    def transmit_instants(self, flops: float | np.ndarray) -> np.ndarray:
        """Return when each row transmits after a full sweep and `flops`, within the frame."""
        signalling = signalling_time(self.timeline, self.clocks.delays, self.config.num_beams)
        return signalling + decision_latency(self.constants.view(np.recarray), flops)

    def csi_instants(self, instants: float | np.ndarray) -> np.ndarray:
        """Return when each row measures the channel for a precoder that is used at `instants`."""
        episode_start = -self.clocks.frames * self.timeline.frame
        return np.maximum(instants - self.constants["csi_age"], episode_start)

    def subband_shifts(self) -> np.ndarray:
        """Return each subband's offset from the carrier as a share of it, shape (subbands, B)."""
        return np.outer(self.link.subbands, self.constants["relative_bandwidth"])

    def digital_outcome(self, nats: np.ndarray, instants: np.ndarray) -> Outcome:
        """Return `compute_rates`' outcome for a scheme that finds its own SINRs after a full sweep.

        `nats` (B, S) is each scheduled UE's mean `ln(1 + SINR)`.
        """
        outcome, served = self.blank_outcome(), (self.rows[:, None], self.reports.scheduled)
        rates = np.minimum(nats / np.log(2), self.constants["max_rate"][:, None])
        summary, payload = outcome.summary, payload_fraction(self.timeline, instants)
        outcome.rates[served], outcome.scheduled[served] = payload[:, None] * rates, True
        outcome.sinr[served] = sinr = np.expm1(nats)
        summary["raw_se"], summary["net_se"] = rates.sum(axis=1), payload * rates.sum(axis=1)
        summary["payload_fraction"], summary["probes"] = payload, self.config.num_beams
        summary["outage"] = sinr.min(axis=1) < self.constants["sinr_threshold"]
        summary["instant"], summary["overrun"] = instants, instants > self.timeline.frame
        return outcome

    def check_horizon(self, flops: float) -> None:
        """Refuse a decision so slow that it would transmit after the known part of a flight."""
        timeline, frames = self._slowest, self.config.frames_per_episode
        latest = transmit_instant(timeline, timeline.max_delay, flops, self.config.num_beams)
        latest = block_instant(timeline, latest, timeline.blocks - 1)
        if latest > (spare := self.source.horizon_s - frames * timeline.frame):
            raise InputError(
                f"A decision of {flops:.3g} FLOPs transmits {latest * 1e3:.0f} ms into its frame, "
                f"but a flight window allows {spare * 1e3:.0f} ms. Lower latency_scale."
            )
