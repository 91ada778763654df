"""Reads the id, the settings and the wrappers of an env that a user made or registered."""

import re
from typing import Any, NamedTuple

import gymnasium
from gymnasium.vector import VectorEnv, VectorWrapper

from uav_beam_env.config.errors import InputError, blamed
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.config.model import Config
from uav_beam_env.policies.isolation.copies import is_a

NEUTRAL_WRAPPERS = {
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder", "ScaledReward", "TwinBaseline", "Monitor"),
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "DictInfoToList", "Autoreset"),
}
"""They change neither observations nor actions."""
_SB3_ENVS = "stable_baselines3.common.vec_env"


class EnvInfo(NamedTuple):
    """What a single or vector env of this package is made of. Neutral wrappers are left out."""

    env_id: str
    configs: list[Config]  # the settings of each of its envs
    bare: list[Any]  # its envs without wrappers; of compiled ones, only those in this process
    vector_wrappers: list[str]  # class names, outermost first
    wrappers: list[str]  # class names of the Gymnasium wrappers around each env, outermost first
    reward_wrappers: set[str]  # the names of wrappers that are known to change nothing but rewards
    time_limit: float


def is_users_id(env: Any) -> bool:
    """Return whether a text is an id that the user has registered, perhaps as `module:id`."""
    if not isinstance(env, str):
        return False
    module, _, name = env.rpartition(":")
    return name not in ENV_PRESETS and (
        name in gymnasium.registry or module not in ("", "uav_beam_env")
    )


def describe_env(env: Any) -> EnvInfo:
    """Return what an env or a user's id is made of. Its envs may live in other processes."""
    if isinstance(env, str):
        with blamed(f"Cannot make {env}"):
            env = gymnasium.make(env)
    outer = []
    while isinstance(env, VectorWrapper) or is_a(env, _SB3_ENVS, "VecEnvWrapper"):
        outer.append(type(env).__name__)
        env = env.env if isinstance(env, VectorWrapper) else env.venv
    outer = _not_neutral(outer)
    is_vector = isinstance(env, VectorEnv) or is_a(env, _SB3_ENVS, "VecEnv")
    if is_vector and hasattr(env, "config"):  # It is one of our own.
        env_id = env._env_id if isinstance(env, VectorEnv) else env.get_attr("_env_id")[0]  # type: ignore[attr-defined]
        return EnvInfo(env_id, [env.config], [env], outer, [], set(), float("inf"))

    def call(method: str, *arguments: Any) -> Any:
        if not is_vector:
            return [getattr(env, method)(*arguments)]
        return (env.call if isinstance(env, VectorEnv) else env.env_method)(method, *arguments)  # type: ignore[attr-defined]

    def attribute(name: str) -> Any:
        return call("get_wrapper_attr", name) if all(call("has_wrapper_attr", name)) else []

    if not (is_vector or isinstance(env, gymnasium.Env)) or not attribute("_env_id"):
        raise InputError(
            "env must be an env id, an env of this package or a subclass of ReferenceEnv; got "
            f"{env!r:.60}."
        )
    local = getattr(env, "envs", []) if is_vector else [env]
    layers = [layer for single in local for layer in wrappers_of(single)]
    names = [type(layer).__name__ for layer in layers]
    if not local:  # A wrapper prints as <Outer<Inner<Env<id>>>>, or with <Env instance>.
        printed = (
            re.sub(r"<\w+(<[^<>]*-v\d+>| instance)>+$", "", text) for text in call("__str__")
        )
        names = re.findall(r"<(\w+)", "".join(printed))
    rewards = {type(each).__name__ for each in layers if isinstance(each, gymnasium.RewardWrapper)}
    is_plain_model = all(call("has_wrapper_attr", "paths"))  # Only a `ReferenceEnv` has that.
    return EnvInfo(
        attribute("_env_id")[0],
        attribute("config"),
        attribute("unwrapped") if is_plain_model else [single.unwrapped for single in local],
        outer,
        _not_neutral(names),
        rewards | {"NormalizeReward", "ClipReward", "TransformReward"},
        min(attribute("_max_episode_steps"), default=float("inf")),
    )


def wrappers_of(env: Any) -> list[gymnasium.Wrapper]:
    """Return a single env's wrappers, the outermost first."""
    return [env, *wrappers_of(env.env)] if isinstance(env, gymnasium.Wrapper) else []


def _not_neutral(names: list[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name not in NEUTRAL_WRAPPERS]
