"""A batch of episodes under one configuration. The single, vector and SB3 envs all run on it."""

from numbers import Real
from typing import Any

import numpy as np

from uav_beam_env.channel.source import Source
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.envs.rendering import Viewer
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.tasks.info import Columns, info_columns
from uav_beam_env.tasks.observations import Observer
from uav_beam_env.tasks.rewards import baseline, earned
from uav_beam_env.tasks.steering.task import Steering


class EnvCore:
    """A simulator with its task, observation, reward and rendering."""

    def __init__(
        self,
        config: Config,
        batch: int,
        threads: int | None,
        render_mode: str | None,
        source: Source | None = None,
    ) -> None:
        self.config, self.simulator = config, Simulator(config, batch, threads, source)
        self.task, self.viewer = open_task(self.simulator), Viewer(self.simulator, render_mode)
        self.action_space = self.task.action_space(config)
        self.observe = Observer(self.task, config.observation)
        if isinstance(config.reward, UserFunction):
            config.reward.load()
        # Other rewards, and a rendering, need the frame as it is before the simulator advances.
        self._in_one_call = (
            config.reward == "net_se" and not config.subtract_gs_reward and render_mode is None
        )

    def reset(self, keys: list[int], rows: np.ndarray) -> None:
        """Start the topology of each key in some rows."""
        self.simulator.reset(keys, rows)
        self.task.restart(rows)
        if self.viewer.mode:
            self.viewer.capture(rows, self._situations(rows))

    def step(self, actions: Any, rows: np.ndarray) -> tuple[Outcome, np.ndarray]:
        """Serve a frame in some rows. Return its outcome and rewards, valid until the next call."""
        if self._in_one_call:
            outcome = self.task.run(actions, rows, advance=True)
            return outcome, outcome.summary["net_se"]
        situations = self._situations(rows) if self.viewer.mode else []
        subtracted = baseline(self.task, rows)
        outcome = self.task.run(actions, rows)
        rewards = earned(self.simulator, outcome, rows) - subtracted
        if self.viewer.mode:
            self.viewer.capture(rows, situations, outcome)
        self.task.advance(rows)
        return outcome, rewards

    def reset_info(self) -> Columns:
        """Return the info that each row has after a reset."""
        return info_columns(self.simulator, self.simulator.blank_outcome())

    def true_channel(self, instant_s: float) -> np.ndarray:
        """Noncausal: return every UE's channel (B, K, N_t), `instant_s` into the coming frame."""
        frame_s = self.simulator.timeline.frame
        if not isinstance(instant_s, Real) or not 0 <= instant_s <= frame_s * (1 + 1e-9):
            raise InputError(
                f"instant_s must lie in the frame, from 0 to {frame_s:g} s; got {instant_s!r:.60}."
            )
        return self.simulator.user_channels(float(instant_s))

    def true_drift(self) -> Columns:
        """Noncausal: return each UE's true drift and aim error (B, K, axes), in beam steps."""
        if not isinstance(self.task, Steering):
            raise InputError('true_drift_noncausal() is for the steering ids with action="drift".')
        drift, aim_error = self.task.true_drift()
        return {"drift": drift, "aim_error": aim_error}

    def _situations(self, rows: np.ndarray) -> list[str]:
        return [self.task.situation(row) for row in rows]
