"""Plays a scheme on a shard of topologies, and keeps every frame as the arrays of a data set."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from uav_beam_env.config.errors import warn
from uav_beam_env.eval.running.runner import Shard, play_frames
from uav_beam_env.eval.running.workers import watched
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.knowledge import uav_motion
from uav_beam_env.link.outcome import ARRAYS, NO_ACTION, Outcome
from uav_beam_env.link.sounding.windows import HOLD
from uav_beam_env.policies.base import Scheme, env_task
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.tasks.base import BatchSelector
from uav_beam_env.tasks.observations import Observer
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.rewards import baseline, earned, peek

Arrays = dict[str, np.ndarray]
_SUMMARY = ("net_se", "raw_se", "payload_fraction", "flops", "feedback_bits", "outage", "overrun")


class _ForcedSelector:
    """Shows each report to the env's selector, but serves the beams of `forced` if it is set."""

    def __init__(self, simulator: Engine, selector: BatchSelector) -> None:
        self._simulator, self._selector = simulator, selector
        self.forced: Outcome | None = None
        self.stages = [*selector.stages, self._replace_beams]

    def restart(self, rows: np.ndarray) -> None:
        self._selector.restart(rows)

    def trial(self) -> AbstractContextManager[None]:
        return self._selector.trial()

    def _replace_beams(self, rows: np.ndarray) -> None:
        if self.forced is not None and len(rows):
            flops = self.forced.summary["flops"][rows]
            self._simulator.enter_beams(rows, self.forced.beams[rows], flops)


class EnvView:
    """Plays a scheme on an engine that is at its first frame, and changes none of its results.

    A scheme that takes the env's actions plays on the env's own task. Any other picks its beams
    itself. The tracking task remembers its frames, so it is then taken through each one again, with
    the scheme's beams. The steering task cannot be, because such a scheme has no aims.

    Attributes:
        undefined: whether the built-in observations and the action rewards mean nothing.
        overran: whether any decision, tried or played, came after the end of its frame.
    """

    def __init__(self, simulator: Engine, scheme: Scheme, try_actions: bool) -> None:
        self._simulator, self._scheme = simulator, scheme
        self._shared_task = env_task(scheme, simulator)
        self._selector: _ForcedSelector | None = None
        self._task = task = self._shared_task or self._separate_task()
        self._space = task.action_space(simulator.config)
        self._try_actions = try_actions and isinstance(self._space, Discrete)
        self._observer = Observer(task, simulator.config.observation)
        self._lacks_aims = not (self._shared_task or task.sweeps_every_frame or task.uses_selector)
        self._before: dict[str, np.ndarray] = {}
        self._subtracted: Any = 0.0
        self._pilots: list[np.ndarray] = []
        self._sweep_is_due = False
        self.undefined, self.overran = self._lacks_aims, False

    def play(self, label: str) -> Iterator[tuple[Outcome, dict[str, np.ndarray]]]:
        """Yield each frame's outcome, and its observations, actions, rewards and labels."""
        simulator = self._simulator
        for outcome in play_frames(
            simulator, label, self._scheme, self._begin_frame, self._advance, self._shared_task
        ):
            self.overran |= bool(outcome.summary["overrun"].any())
            actions = self._actions(outcome)
            self._repeat_frame(outcome)
            rewards = earned(simulator, outcome) - self._subtracted
            yield outcome, self._before | {"actions": actions, "rewards": rewards}

    def observations(self) -> np.ndarray:
        """Return what the env would show before the current frame."""
        if self._lacks_aims:
            return np.full((self._simulator.batch, *self._observer.space.shape), np.nan, np.float32)
        return self._observer()

    def _separate_task(self) -> Any:
        simulator, sweeps_ahead = self._simulator, self._simulator.sweeps_ahead
        task = open_task(simulator)
        if task.selector:
            self._selector = _ForcedSelector(simulator, task.selector)
            task = type(task)(simulator, self._selector)
        task.restart(simulator.rows)
        simulator.sweeps_ahead = sweeps_ahead  # That is for the scheme to decide.
        return task

    def _actions(self, outcome: Outcome) -> np.ndarray:
        if isinstance(self._space, Discrete):
            return outcome.summary[self._task.action_key]
        if self._shared_task:
            return self._task.actions.copy()
        missing = np.nan if self._task.actions.dtype.kind == "f" else NO_ACTION
        return np.full_like(self._task.actions, missing)

    def _begin_frame(self) -> None:
        simulator, task = self._simulator, self._task
        self._before = {"observations": self.observations()}
        self._subtracted = baseline(simulator, simulator.rows)
        if self._try_actions and not self.undefined:
            tried = peek(task)
            self._before["noncausal_action_rewards"] = tried["reward"]
            self.overran |= bool(tried["overrun"].any())
        if self._shared_task:
            self._before |= {f"noncausal_{name}": true for name, true in task.true_drift().items()}
        self._pilots = [array.copy() for array in simulator.pilots]
        if self._sweep_is_due:
            simulator.sweep([np.arange(simulator.config.num_beams)] * simulator.batch)

    def _repeat_frame(self, outcome: Outcome) -> None:
        """Take a separate tracking task through the frame that the scheme has played."""
        if self._selector is None:
            return
        self.undefined = bool((outcome.beams < 0).any())  # It has no analog beams and no pilots.
        if not self.undefined:
            for array, before in zip(self._simulator.pilots, self._pilots, strict=True):
                array[...] = before  # A selector is shown the last frame's.
            self._selector.forced = outcome
            self._task.run(HOLD, self._simulator.rows)
            self._selector.forced = None

    def _advance(self, outcome: Outcome) -> None:
        """Go to the next frame. A sweep that the env would not make waits for the observation."""
        simulator = self._simulator
        self._sweep_is_due = simulator.sweeps_ahead and self._selector is not None
        if not self._sweep_is_due:
            simulator.advance(outcome)
            return
        simulator.sweeps_ahead = False
        simulator.advance(outcome)
        simulator.sweeps_ahead = True
        simulator.clocks.waited[:] = 0  # A scheme that always sweeps does not wait for an overrun.


def record(
    shard: Shard, label: str, scheme: Scheme, threads: int | None = 1, skipped: Collection[str] = ()
) -> Arrays:
    """Return a data set's arrays but the `skipped`. Most have the axes (topology, frame, ...)."""
    frames, arrays = task_of(shard.config).episode_steps(shard.config), {}
    with watched(shard, label, scheme):
        simulator = shard.simulator(threads)
        view = EnvView(simulator, scheme, try_actions="noncausal_action_rewards" not in skipped)
        for frame, (outcome, values) in enumerate(view.play(label)):
            values |= _known(simulator) | _delivered(simulator, outcome)
            values |= _true_channel(simulator, outcome, skipped)
            for name, value in values.items():
                if name in skipped:
                    continue
                if frame == 0:
                    arrays[name] = np.empty((len(value), frames, *value.shape[1:]), value.dtype)
                arrays[name][:, frame] = value
        arrays["last_observations"] = view.observations()
    if view.overran:
        warn(
            "Decisions overrun the frame in this data set. The paper's payload share jumps there, "
            "so a slower action can be paid more."
            if shard.config.sweeps_every_frame
            else "Decisions overrun the frame in this data set. The array `overrun` marks them."
        )
    if view.undefined:
        undefined = ["noncausal_action_rewards"]
        if isinstance(shard.config.observation, str):
            undefined += ["observations", "last_observations"]
        for name in arrays.keys() & undefined:
            arrays[name][...] = np.nan
        warn(
            f"Policy {label!r} takes none of this env's actions, and its frames define none of "
            "this env's observations. The data set holds NaN or -1 in their place."
        )
    drawn = {f"drawn_{name}": values for name, values in simulator.drawn_settings().items()}
    return arrays | drawn | {"topology_keys": simulator.clocks.keys.copy()}


def _known(simulator: Engine) -> Arrays:
    """Return what the frame's beams were chosen from: a selector's `Report`, with the pose."""
    reports, sweeps, beams = simulator.reports, simulator.sweeps, simulator.config.num_beams
    listed = np.arange(beams) < sweeps.size[:, None]
    probed = np.zeros_like(listed)
    probed[listed.nonzero()[0], sweeps.beams[listed]] = True
    probed[sweeps.size == beams] = True
    return {
        "report_beams": reports.beams.astype(np.int16),
        "report_coefficients": reports.coefficients.astype(np.complex64),
        "report_age": sweeps.age.astype(np.int16),
        "report_probed": probed,
        "report_lost": sweeps.lost,
        "sweep_time_s": sweeps.times,
        "average_rates": reports.average_rates.astype(np.float32),
        "feedback_delay_ms": simulator.clocks.delays * 1e3,
        **uav_motion(simulator, simulator.rows, attitude=True),
    }


def _delivered(simulator: Engine, outcome: Outcome) -> Arrays:
    """Return what was sent, and what came of it."""
    summary, pilots = outcome.summary, simulator.pilots.estimates
    arrays = {name: summary[name] for name in _SUMMARY} | {
        "probes": summary["probes"].astype(np.int16),
        "transmit_time_s": simulator.times(summary["instant"]),
        "beams": outcome.beams.astype(np.int16),
        "scheduled": outcome.scheduled,
        "rates": outcome.rates.astype(np.float32),
        "sinr": outcome.sinr.astype(np.float32),
    }
    if len(pilots):
        arrays["pilots"] = pilots.astype(np.complex64)
        arrays["pilots"][(outcome.beams < 0).any(axis=1)] = np.nan
    task = task_of(simulator.config)
    if task.action_names and not isinstance(task.action_space(simulator.config), Discrete):
        arrays[task.action_key] = summary[task.action_key]
    own = [name for name in task.info_arrays if name not in ARRAYS]
    arrays |= task.own_info(simulator)
    return arrays | {name: getattr(outcome, name).astype(np.float32) for name in own}


def _true_channel(simulator: Engine, outcome: Outcome, skipped: Collection[str]) -> Arrays:
    """Return the true channel and beam gains at the payload's start."""
    instants = outcome.summary["instant"]
    gains = simulator.true_beam_gains(instants)
    arrays = {
        "noncausal_beam_gains": gains.astype(np.float32),
        "noncausal_best_beams": gains.argmax(axis=2).astype(np.int16),
    }
    if "noncausal_channels" not in skipped:
        arrays["noncausal_channels"] = simulator.user_channels(instants).astype(np.complex64)
    return arrays
