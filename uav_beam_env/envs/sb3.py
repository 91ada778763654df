"""The vector env in the shape that Stable-Baselines3 takes. Needs the extra `train`."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from uav_beam_env.config.errors import InputError, missing_extra, warn
from uav_beam_env.config.model import Config
from uav_beam_env.envs.arguments import episode_keys
from uav_beam_env.envs.config_groups import MaskedInfo
from uav_beam_env.storage.resolving import DEFAULT_ENV, env_name
from uav_beam_env.tasks.info import info_rows

try:
    from stable_baselines3.common.vec_env.base_vec_env import (
        VecEnv,
        VecEnvIndices,
        VecEnvStepReturn,
    )
except ImportError as error:
    raise ImportError(missing_extra("SB3VecEnv", "train")) from error

_SETTINGS = {"config", *Config.model_fields}


class SB3VecEnv(VecEnv):
    """A `VecEnv` that gives what a `DummyVecEnv` of single envs gives, from the batch kernels.

    Keywords go to the vector env: `num_threads`, `render_mode`, `config` and any `Config` field.
    Wrap it in `VecMonitor` for SB3's episode statistics. `configure`, `set_attr`, `env_method` and
    assignment all change settings, for all envs, from each one's next episode.

    SB3 gives env `i` the seed `seed + i`. Runs whose seeds are less than `num_envs` apart therefore
    share most of their episodes.
    """

    def __init__(self, env: str = DEFAULT_ENV, num_envs: int = 1, **keywords: Any) -> None:
        self._envs: Any = gymnasium.make_vec(
            env_name(env), num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords
        )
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
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTINGS:
            self.set_attr(name, value)
        else:
            object.__setattr__(self, name, value)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give env `i` the seed `seed + i` at the next reset, as every `VecEnv` does."""
        if seed is not None and 0 < seed < self.num_envs:
            warn(
                f"Env i gets seed + i, so with seed={seed}, {self.num_envs - seed} of the "
                f"{self.num_envs} envs play the same episodes as with seed=0. For independent "
                f"runs, use seeds that are at least {self.num_envs} apart."
            )
        return super().seed(seed)

    def reset(self) -> np.ndarray:
        envs, everyone = self._envs, np.ones(self.num_envs, np.bool_)
        envs._seed(self._seeds, everyone)
        keys = [
            episode_keys([envs._generator(env)[0]], options)[0]
            for env, options in enumerate(self._options)
        ]
        envs._groups.restart(envs._next_core, keys, everyone)
        self.reset_infos = _list_infos(envs._groups.reset_infos(everyone))
        self._reset_seeds()
        self._reset_options()
        return envs._groups.observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        envs = self._envs  # Its own `step` would join infos that are only taken apart again.
        served, rewards, done = envs._serve(self._actions)
        for info in served:
            info.columns["TimeLimit.truncated"] = done
        infos, observations = _list_infos(served), envs._groups.observe()
        if done.any():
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
        return list(self._envs.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("np_random", "np_random_seed"):
            pairs = map(self._envs._generator, self._get_indices(indices))
            return [generator if attr_name == "np_random" else seed for generator, seed in pairs]
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self._envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._check_all(indices)
        setattr(self._envs, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        results: list[Any]
        if method_name in ("peek_noncausal", "true_drift_noncausal"):
            results = info_rows(getattr(self._envs, method_name)(*args, **kwargs))
        elif method_name == "true_channel_noncausal":
            results = list(self._envs.true_channel_noncausal(*args, **kwargs))
        elif method_name == "render":
            results = self.get_images()
        elif method_name == "get_wrapper_attr":
            results = self.get_attr(*args, *kwargs.values())
        elif method_name == "configure":
            self._check_all(indices)
            self.configure(*args, **kwargs)
            results = [None] * self.num_envs
        elif method_name == "set_wrapper_attr":
            self._check_all(indices)
            results = [gymnasium.Env.set_wrapper_attr(self._envs, *args, **kwargs)] * self.num_envs
        else:
            raise AttributeError(
                "SB3VecEnv offers configure, render, get_wrapper_attr, set_wrapper_attr and the "
                f"methods that end in _noncausal, not {method_name!r}."
            )
        return [results[env] for env in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _check_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("The envs of an SB3VecEnv share their attributes; set them for all.")


def _list_infos(infos: Sequence[MaskedInfo]) -> list[dict[str, Any]]:
    """Return one dict for each env, from the info whose mask holds it."""
    listed = info_rows(infos[0].columns)
    for columns, mask in infos[1:]:
        rows = info_rows(columns)
        for env in np.flatnonzero(mask).tolist():
            listed[env] = rows[env]
    return listed
