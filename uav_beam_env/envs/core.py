"""A batch of episodes under one configuration: what all three envs drive."""

from typing import Any

import numpy as np

from uav_beam_env.channel.source import Source
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.envs.rendering import Viewer
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.choosers import open_task
from uav_beam_env.tasks.observations import Observer
from uav_beam_env.tasks.rewards import baseline, earned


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
        # The other rewards, and a picture, need the frame as it was before the simulator advances.
        self.plain = config.reward == "net_se" and not (config.subtract_gs_reward or render_mode)

    def reset(self, keys: list[int], rows: np.ndarray) -> None:
        """Start new episodes in some rows."""
        self.simulator.reset(keys, rows)
        self.task.restart(rows)
        if self.viewer.mode:
            self.viewer.capture(rows, self._situations(rows))

    def step(self, actions: Any, rows: np.ndarray) -> tuple[Outcome, np.ndarray]:
        """Serve a frame in some rows. The outcome and rewards hold until the next call."""
        if self.plain:
            outcome = self.task.run(actions, rows, advance=True)
            return outcome, outcome.summary["net_se"]
        situations = self._situations(rows) if self.viewer.mode else []
        less = baseline(self.task, rows)
        outcome = self.task.run(actions, rows)
        rewards = earned(self.simulator, outcome, rows) - less
        if self.viewer.mode:
            self.viewer.capture(rows, situations, outcome)
        self.task.advance(rows)
        return outcome, rewards

    def _situations(self, rows: np.ndarray) -> list[str]:
        return [self.task.situation(row) for row in rows]
