"""`PlainEngine`: the plain model behind the interface of the compiled one.

Each row is a `LinkModel`. A stage calls the model's method of the same name, and copies what that
has changed into the arrays that tasks and policies read.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from uav_beam_env.channel.deployment import Source
from uav_beam_env.channel.topology import AXIS, POSITION, SIDE, SPEED, TRACK_COLUMNS
from uav_beam_env.config.model import Config
from uav_beam_env.link import costs
from uav_beam_env.link.engine import Engine, Frame, Users
from uav_beam_env.link.knowledge import probed_beams
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.reference import levels, payload, sounding
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.steering import PlainBeamSteering, PlainSteering
from uav_beam_env.reference.tracking import PlainTracking, each_row, mobility
from uav_beam_env.tasks.steering.task import BeamSteering, Steering
from uav_beam_env.tasks.tracking import Tracking

_PLAIN_TASKS = {Tracking: PlainTracking, Steering: PlainSteering, BeamSteering: PlainBeamSteering}


class PlainEngine(Engine):
    """Plays one episode after the other, in NumPy. It compiles nothing.

    `model.episode(engine, row)` returns a `LinkModel` at the start of that row's episode.
    """

    def __init__(self, config: Config, batch: int, source: Source | None, model: Any) -> None:
        super().__init__(config, batch, source)
        self.model = model
        self.episodes: dict[int, LinkModel] = {}
        selectors = ("gs", "matching", "sequential")
        frame = Frame(
            start_episode=[each_row(self._start_episode)],
            probe_all=[each_row(self._probe_all)],
            sweep=[each_row(self._sweep_beams)],
            schedule_users=[
                each_row(self._schedule_users),
                *self.user_scheduler(),
                each_row(self._rate_conflicts),
            ],
            refine_beams=[each_row(self._refine_beams)],
            select_beams={
                name: [each_row(partial(self._select_beams, name))] for name in selectors
            },
            transmit=[each_row(self._transmit)],
            next_frame=[each_row(self._next_frame)],
        )
        self._assemble(frame)

    def task_class(self, task: Any) -> Any:
        return _PLAIN_TASKS.get(task, task)

    # The stages.

    def draw_topologies(self, rows: np.ndarray) -> None:
        self.episodes |= {row: self.model.episode(self, row) for row in rows.tolist()}

    def _start_episode(self, row: int) -> None:
        model, clocks = self.episodes[row], self.clocks
        self.common_flops[row] = model.level_flops(0)
        clocks.frames[row], clocks.waited[row], clocks.delays[row] = 0, 0, model.delay_s
        clocks.last_sinr[row], self.reports.average_rates[row] = 0, model.average_rates
        self.pilots.times[row : row + 1] = -1.0

    def _probe_all(self, row: int) -> None:
        self.plan_sweep(row, np.arange(self.config.num_beams))

    def _sweep_beams(self, row: int) -> None:
        model, reports, sweeps = self.episodes[row], self.reports, self.sweeps
        if sweeps.due[row]:
            model.sweep(probed_beams(self, row))
            reports.beams[row], reports.gains[row] = model.reports.beams, model.reports.gains
            reports.coefficients[row] = model.reports.coefficients
            sweeps.times[row], sweeps.lost[row] = model.sweep_time_s, model.lost
            sweeps.receive_beams[row] = model.receive_beams
            self.clocks.speeds[row] = model.sweep_motion.speed

    def _schedule_users(self, row: int) -> None:
        if self.sweeps.due[row]:
            self.episodes[row].schedule_users()
            self.reports.scheduled[row] = self.episodes[row].scheduled

    def _rate_conflicts(self, row: int) -> None:
        if not self.sweeps.due[row]:
            return
        self.sweeps.due[row], model = False, self.episodes[row]
        model.scheduled = self.reports.scheduled[row].copy()  # A user's function may have chosen.
        config, speed = model.scenario, model.sweep_motion.speed
        report = model.reports.of(model.scheduled)
        self.clocks.features[row] = [
            levels.conflict_score(config, report),
            levels.aging_severity(config, speed, 1e3 * model.delay_s),
            *levels.conflict_terms(config, report),
            *mobility(model, speed),
        ]

    def _refine_beams(self, row: int) -> None:
        model, level, summary = self.episodes[row], int(self.levels[row]), self.out.summary[row]
        beams = model.refined_beams(level)
        self.enter_beams(row, beams, model.level_flops(level), self.bits_by_entries[-1])
        summary["level"], summary["candidates"] = level, costs.level_candidates(self.config, level)
        if level:
            self.shortlists[row] = beams  # Stands in for any that the pool was too small to give.
            self.shortlists[row, : len(model.promoted)] = model.promoted

    def _select_beams(self, selector: str, row: int) -> None:
        beams, flops = self.episodes[row].selected_beams(selector)
        self.enter_beams(row, beams, self.common_flops[row] + flops, self.report_bits(row))

    def report_bits(self, row: int) -> float:
        """Return the feedback bits of a row's frame, whose reports hold no more than it probed."""
        return self.bits_by_entries[min(self.episodes[row].probes(), self.config.report_size)]

    def _transmit(self, row: int) -> None:
        """A decision that overruns its frame is pipelined, as in (14), or else waited for."""
        model, out = self.episodes[row], self.out.row(row)
        summary, config, users = out.summary, model.scenario, model.scheduled
        summary["probes"] = model.probes()
        summary["instant"] = model.transmit_instant(float(summary["flops"]))
        if self.clocks.waited[row]:  # The decision was paid for in the frame that began it.
            summary["instant"] = self.clocks.pending_instant[row]
            summary["flops"] = summary["feedback_bits"] = 0.0
        summary["overrun"] = summary["instant"] > self.timeline.frame
        out.beams.sort()
        out.sinr[:], out.rates[:], out.received_power[:], out.scheduled[:] = 0, 0, 0, False
        out.scheduled[users], fraction = True, 0.0
        out.receive_beams[:] = model.receive_beams
        if self.sweeps_ahead or not summary["overrun"]:
            sent = tuple(out.beams.tolist()), float(summary["instant"])
            out.receive_beams[:] = model.train_receivers(
                *sent, model.frame - self.clocks.waited[row]
            )
            out.sinr[users] = model.transmit(*sent, out.receive_beams)
            fraction = costs.payload_fraction(self.timeline, summary["instant"])
            if len(self.pilots.times):
                for array, value in zip(self.pilots, model.pilots, strict=True):
                    array[row] = value
                out.received_power[users] = (np.abs(model.pilots.estimate) ** 2).sum(axis=1)
        raw_rates = payload.spectral_efficiency(out.sinr[users])
        raw_rates = np.minimum(raw_rates, self.constants["max_rate"][row])
        out.rates[users] = payload.net_rates(raw_rates, fraction)
        summary["raw_se"], summary["net_se"] = raw_rates.sum(), fraction * raw_rates.sum()
        summary["payload_fraction"] = fraction
        summary["outage"] = payload.is_outage(config, out.sinr[users])

    def _next_frame(self, row: int) -> None:
        model, out, clocks = self.episodes[row], self.out.row(row), self.clocks
        model.next_frame(out.rates)
        self.sweeps.receive_beams[row] = model.receive_beams = out.receive_beams.copy()
        overrun = out.summary["overrun"]
        self.reports.average_rates[row] = model.average_rates
        clocks.last_sinr[row] = 0.0 if overrun else out.sinr
        clocks.waited[row] = clocks.waited[row] + 1 if overrun and not self.sweeps_ahead else 0
        clocks.pending_instant[row] = out.summary["instant"] - self.timeline.frame
        clocks.frames[row] += 1
        self.sweeps.age[row] += 1

    @contextmanager
    def trial(self, *more: np.ndarray) -> Iterator[None]:
        saved = [(model, vars(model).copy()) for model in self.episodes.values()]
        try:
            with super().trial(*more):
                yield
        finally:
            for model, before in saved:
                vars(model).update(before)

    # Looking at the models.

    def collect(self, ask: Callable[..., Any], *columns: Any) -> np.ndarray:
        """Return `ask(model, its entry of each column)` for each row, or zeros before a reset."""
        columns = tuple(c if np.ndim(c) else np.full(self.batch, c) for c in columns)
        answers = [ask(model, *(c[row] for c in columns)) for row, model in self.episodes.items()]
        collected = np.zeros_like(answers[0], shape=(self.batch, *np.shape(answers[0])))
        collected[list(self.episodes)] = answers
        return collected

    def sample(self) -> "PlainEngine":
        return PlainEngine(self.config, 1, self.source, LinkModel())

    def complete(self, wanted: np.ndarray) -> np.ndarray:
        return self.collect(lambda model, beams: model.completed(beams), wanted)

    def codeword_responses(self, channels: np.ndarray) -> np.ndarray:
        return self.collect(lambda model, h: sounding.beam_responses(h, model.codewords), channels)

    def analog_beams(self, beams: np.ndarray) -> np.ndarray:
        return self.collect(lambda model, chosen: model.codewords[:, chosen].T, beams)

    def sensed_motion(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def sensed(model: LinkModel, t: float) -> list[np.ndarray]:
            motion = model.motion_at(t)
            pose = _pose(motion.position, motion.axes, motion.speed)
            return [pose, _pose(motion.velocity, motion.axis_rates, 0.0)]

        both = self.collect(sensed, self.times(instants))
        return both[:, 0], both[:, 1]

    def poses(self, instants: float | np.ndarray) -> np.ndarray:
        def pose(model: LinkModel, t: float) -> np.ndarray:
            uav = model.scene.uav
            return _pose(uav.position(t), uav.axes(t), uav.speed(t))

        return self.collect(pose, self.times(instants))

    def users(self) -> Users:
        return Users(
            self.collect(lambda model: model.scene.users.astype(float)),
            self.collect(lambda model: model.scene.velocities),
            self.collect(lambda model: model.blocked),
        )

    def large_scale_gains(self) -> np.ndarray:
        return self.collect(lambda model: model.paths(model.sweep_time_s).large_scale_gains)

    def digital_precoder(self, estimates: np.ndarray, analog: np.ndarray) -> np.ndarray:
        return self.collect(LinkModel.checked_precoder, estimates, analog)

    def user_channels(self, instants: Any, shift: Any = 0.0, receiving: Any = None) -> np.ndarray:
        def channels(model: LinkModel, t: float, share: float, beams: Any) -> np.ndarray:
            return model.channel_at(t, share * model.scenario.carrier_ghz * 1e9, beams)

        return self.collect(channels, self.times(instants), shift, receiving)

    def beam_losses_db(self, outcome: Outcome) -> np.ndarray:
        channels = self.true_channels(outcome.summary["instant"], 0.0, outcome.receive_beams)
        gains = np.abs(self.codeword_responses(channels)) ** 2
        return np.array(list(map(payload.beam_losses_db, gains, outcome.beams)))


def _pose(position: np.ndarray, axes: np.ndarray, speed: float) -> np.ndarray:
    pose = np.zeros(len(TRACK_COLUMNS))
    pose[POSITION], pose[AXIS], pose[SIDE], pose[SPEED] = position, axes[0], axes[1], speed
    return pose
