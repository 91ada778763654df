"""The vector env in the shape that Stable-Baselines3 takes. Needs the extra `train`."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from uav_beam_env.config.errors import missing_extra
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import Config
from uav_beam_env.envs.config_groups import MaskedInfo
from uav_beam_env.envs.core import episode_keys
from uav_beam_env.envs.vector import env_seeds
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.reference.env import ReferenceModel
from uav_beam_env.tasks.rewards import info_rows

try:
    from stable_baselines3.common.vec_env.base_vec_env import (
        VecEnv,
        VecEnvIndices,
        VecEnvStepReturn,
    )
except ImportError as error:
    raise ImportError(missing_extra("SB3VecEnv", "train")) from error

__all__ = ["SB3VecEnv"]

_SETTINGS = {"config", *Config.model_fields}


class SB3VecEnv(VecEnv):
    """A `VecEnv` that gives what a `DummyVecEnv` of single envs gives, from one batch.

    `env` is an id, or a subclass of `ReferenceEnv`. Keywords go to the vector env: `num_threads`,
    `render_mode`, `config` and any `Config` field. Wrap it in `VecMonitor` for SB3's episode
    statistics. `configure`, `set_attr`, `env_method` and assignment all change settings, from each
    env's next episode.
    """

    def __init__(self, env: Any = DEFAULT_ENV, num_envs: int = 1, **keywords: Any) -> None:
        if isinstance(env, ReferenceModel):
            env, keywords["model"] = env.env_id, env
        else:
            fields = {
                name: value for name, value in keywords.items() if name in Config.model_fields
            }
            env, keywords["config"], model = unpack_env(env, keywords.get("config"), fields)
            keywords.setdefault("model", model)
        envs: Any = gymnasium.make_vec(
            env, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords
        )
        self._envs, self._env_id, self.model = envs, envs._env_id, envs.model
        self._actions: Any = None
        spaces = (self._envs.single_observation_space, self._envs.single_action_space)
        super().__init__(num_envs, *spaces)
        self.metadata["render_fps"] = self._envs.metadata["render_fps"]

    def configure(self, **changes: Any) -> None:
        """Change settings from each env's next episode on, as in `configure(snr_db=-10)`."""
        self._envs.configure(**changes)

    def __getattr__(self, name: str) -> Any:
        if name in _SETTINGS:
            return getattr(self._envs, name)
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTINGS:
            self.set_attr(name, value)
        else:
            object.__setattr__(self, name, value)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give env 0 this seed at the next reset, and the others seeds that no other run has."""
        first: Any = super().seed(seed)[0]
        self._seeds = [*env_seeds(first, self.num_envs)]
        return self._seeds

    def reset(self) -> np.ndarray:
        envs, everyone = self._envs, np.ones(self.num_envs, np.bool_)
        envs._seed(self._seeds, everyone)
        keys = [
            episode_keys([envs._generator(env)[0]], options)[0]
            for env, options in enumerate(self._options)
        ]
        envs._groups.restart(keys, everyone)
        self.reset_infos = _list_infos(envs._groups.reset_infos(everyone))
        self._reset_seeds()
        self._reset_options()
        return envs._groups.observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        envs = self._envs  # Its own `step` would join infos that are only taken apart again.
        served, rewards, terminated, truncated = envs._serve(self._actions)
        for info in served:
            info.columns["TimeLimit.truncated"] = truncated
        infos, observations = _list_infos(served), envs._groups.observe()
        if (done := terminated | truncated).any():
            envs._restart(done)
            reset_infos = _list_infos(envs._groups.reset_infos(done))
            for env in np.flatnonzero(done).tolist():
                infos[env]["terminal_observation"] = observations[env]
                self.reset_infos[env] = reset_infos[env]
            observations = envs._groups.observe()
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self._envs.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self._envs.call("render"))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        values = self._envs._get(attr_name)
        return [values[env] for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._envs._set(attr_name, dict.fromkeys(self._get_indices(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        chosen = list(self._get_indices(indices))
        if method_name == "configure":
            self._envs._configure([(np.isin(np.arange(self.num_envs), chosen), kwargs)])
            return [None] * len(chosen)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], indices)
            return [True] * len(chosen)
        answers = self._envs.call(method_name, *args, **kwargs)
        return [answers[env] for env in chosen]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _list_infos(infos: Sequence[MaskedInfo]) -> list[dict[str, Any]]:
    """Return one dict for each env, from the info whose mask holds it."""
    listed = info_rows(infos[0].columns)
    for columns, mask in infos[1:]:
        rows = info_rows(columns)
        for env in np.flatnonzero(mask).tolist():
            listed[env] = rows[env]
    return listed
