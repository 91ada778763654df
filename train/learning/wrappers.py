"""The envs of a run, and what is done to their reward before an algorithm sees it."""

from typing import Any

from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn

from uav_beam_env.config.ids import task_env
from uav_beam_env.config.model import Config
from uav_beam_env.sb3 import SB3VecEnv
from uav_beam_env.train.scoring import reference_of


def native_envs(config: Config, count: int, threads: int | None) -> SB3VecEnv:
    """Return envs with exactly these settings."""
    return SB3VecEnv(task_env(config.task), count, config=dict(config), num_threads=threads)


class ScaledReward(VecEnvWrapper):
    """Subtracts a fixed mean, and divides by a fixed scale."""

    def __init__(self, envs: VecEnv, mean: float, scale: float) -> None:
        super().__init__(envs)
        self.mean, self.scale = mean, scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        return observations, (rewards - self.mean) / self.scale, done, infos


class TwinBaseline(VecEnvWrapper):
    """Subtracts what the reference rule earns in its own copy of each episode."""

    def __init__(self, envs: VecEnv, config: Config, threads: int | None) -> None:
        super().__init__(envs)
        self._rule = reference_of(config)
        twin_config = config.replace(observation=self._rule.observation, action="drift")
        self._twins = native_envs(twin_config, envs.num_envs, threads)

    def seed(self, seed: int | None = None) -> Any:
        seeds = self.venv.seed(seed)
        self._twins.seed(seeds[0])
        return seeds

    def reset(self) -> Any:
        self._twin_observations: Any = self._twins.reset()
        self._rule_state = None
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        actions, self._rule_state = self._rule.predict(self._twin_observations, self._rule_state)
        self._twin_observations, baseline, _, _ = self._twins.step(actions)
        return observations, rewards - baseline, done, infos
