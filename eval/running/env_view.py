"""What the env would show and pay in each frame that a scheme plays. Data sets record this."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from uav_beam_env.eval.running.runner import play_frames
from uav_beam_env.link.outcome import NO_ACTION, Outcome
from uav_beam_env.link.simulator import Simulator, Step
from uav_beam_env.link.sounding.windows import HOLD
from uav_beam_env.policies.base import Scheme, env_task
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.tasks.base import BatchSelector
from uav_beam_env.tasks.observations import Observer
from uav_beam_env.tasks.rewards import baseline, earned
from uav_beam_env.tasks.steering.task import Steering


class _ForcedSelector:
    """Shows each report to the env's selector, but serves the beams of `forced` if it is set."""

    def __init__(self, simulator: Simulator, selector: BatchSelector) -> None:
        self._simulator, self._selector = simulator, selector
        self.forced: Outcome | None = None
        self.steps: list[Step] = [*selector.steps, self._replace_beams]

    def restart(self, rows: np.ndarray) -> None:
        self._selector.restart(rows)

    def trial(self) -> AbstractContextManager[None]:
        return self._selector.trial()

    def _replace_beams(self, rows: np.ndarray) -> None:
        if self.forced is not None and len(rows):
            flops = self.forced.summary["flops"][rows]
            self._simulator.enter_beams(rows, self.forced.beams[rows], flops)


class EnvView:
    """Plays a scheme on a simulator that is at its first frame, and changes none of its results.

    A scheme that takes the env's actions plays on the env's own task. Any other picks its beams
    itself. The tracking task remembers its frames, so it is then taken through each one again, with
    the scheme's beams. The steering task cannot be, because such a scheme has no aims.

    Attributes:
        undefined: whether the built-in observations and the action rewards mean nothing.
        overran: whether any decision, tried or played, came after the end of its frame.
    """

    def __init__(self, simulator: Simulator, scheme: Scheme, try_actions: bool) -> None:
        self._simulator, self._scheme = simulator, scheme
        self._shared_task = env_task(scheme, simulator)
        self._selector: _ForcedSelector | None = None
        self._task = task = self._shared_task or self._separate_task()
        self._space = task.action_space(simulator.config)
        self._try_actions = try_actions and isinstance(self._space, Discrete)
        self._observer = Observer(task, simulator.config.observation)
        self._lacks_aims = task.name == "steering" and self._shared_task is None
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
        self._subtracted = baseline(task, simulator.rows)
        if self._try_actions and not self.undefined:
            tried = task.try_all()
            rewards = [earned(simulator, outcome) - self._subtracted for outcome in tried]
            self._before["noncausal_action_rewards"] = np.transpose(rewards)
            self.overran |= any(outcome.summary["overrun"].any() for outcome in tried)
        if isinstance(task, Steering) and self._shared_task:
            drift, aim_error = task.true_drift()
            self._before |= {"noncausal_drift": drift, "noncausal_aim_error": aim_error}
        self._pilots = [array.copy() for array in simulator.link.pilots]
        if self._sweep_is_due:
            simulator.sweep([np.arange(simulator.config.num_beams)] * simulator.batch)

    def _repeat_frame(self, outcome: Outcome) -> None:
        """Take a separate tracking task through the frame that the scheme has played."""
        if self._selector is None:
            return
        self.undefined = bool((outcome.beams < 0).any())  # It has no analog beams and no pilots.
        if not self.undefined:
            for array, before in zip(self._simulator.link.pilots, self._pilots, strict=True):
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
