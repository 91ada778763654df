"""Reads the id, the settings and the wrappers of an env that a user made."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
from gymnasium.vector import VectorEnv, VectorWrapper

from uav_beam_env.config.model import Config
from uav_beam_env.policies.isolation.user_code import is_a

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
    configs: list[Config]  # the distinct settings of its envs
    wrappers: list[str]  # class names of the Gymnasium wrappers around each env, outermost first
    reward_wrappers: list[str]  # those among all the wrappers that are known to change rewards only
    vector_wrappers: list[Any]  # the wrappers around the vector env, outermost first
    time_limit: int | None
    reference_env: Any  # one of its envs, if they are instances of `ReferenceEnv`
    changed_classes: list[type]  # the distinct classes of its envs, if a user's code changes any


def describe_env(env: Any) -> EnvInfo | None:
    """Return what an env is made of, or None if there is no env of this package inside it.

    The envs of a vector env may live in other processes.
    """
    vector_wrappers = []
    while isinstance(env, VectorWrapper) or is_a(env, _SB3_ENVS, "VecEnvWrapper"):
        if type(env).__name__ not in NEUTRAL_WRAPPERS:
            vector_wrappers.append(env)
        env = env.env if isinstance(env, VectorWrapper) else env.venv
    if is_a(env, "uav_beam_env.envs.sb3", "SB3VecEnv"):
        env_id, changed = env.get_attr("_env_id")[0], _changed_classes([env])
        return EnvInfo(env_id, [env.config], [], [], vector_wrappers, None, None, changed)
    if isinstance(env, VectorEnv) and hasattr(env, "_env_id"):
        env_id, config, changed = env._env_id, env.config, _changed_classes([env])  # type: ignore[attr-defined]
        return EnvInfo(env_id, [config], [], [], vector_wrappers, None, None, changed)
    call = _caller(env)
    if call is None or not all(call("has_wrapper_attr", "_env_id")):
        return None
    configs: list[Config] = []
    for config in call("get_wrapper_attr", "config"):
        if config not in configs:
            configs.append(config)
    local = [env] if isinstance(env, gymnasium.Env) else getattr(env, "envs", [])
    if local:
        names = [type(layer).__name__ for single in local for layer in wrappers_of(single)]
    else:  # A wrapper prints as <Outer<Inner<Env>>>.
        printed = call("__str__")
        names = [name for text in printed for name in re.findall(r"<(\w+)", _without_env(text))]
    wrappers = [name for name in dict.fromkeys(names) if name not in NEUTRAL_WRAPPERS]
    limited = all(call("has_wrapper_attr", "_max_episode_steps"))
    compiled = all(call("has_wrapper_attr", "_core"))
    bare = [one.unwrapped for one in local] if compiled else call("get_wrapper_attr", "unwrapped")
    return EnvInfo(
        call("get_wrapper_attr", "_env_id")[0],
        configs,
        wrappers,
        _reward_wrappers(local),
        vector_wrappers,
        min(call("get_wrapper_attr", "_max_episode_steps")) if limited else None,
        None if compiled else bare[0],
        _changed_classes(bare),
    )


def _changed_classes(envs: list[Any]) -> list[type]:
    """Return the classes of some bare envs, or none if they all play the package's own frames."""

    def changes_frames(env: Any) -> bool:
        if is_a(env, "uav_beam_env.reference.env", "ReferenceEnv"):
            return not type(env).__module__.startswith("uav_beam_env.")
        methods = [getattr(type(env), name, None) for name in ("reset", "step", "step_wait")]
        homes = {method.__module__.partition(".")[0] for method in methods if method}
        return not homes <= {"uav_beam_env", "stable_baselines3"}

    classes = {type(env).__qualname__: type(env) for env in envs}  # Each process has its own copy.
    return list(classes.values()) if any(map(changes_frames, envs)) else []


def wrappers_of(env: Any) -> list[gymnasium.Wrapper]:
    """Return a single env's wrappers, the outermost first."""
    return [env, *wrappers_of(env.env)] if isinstance(env, gymnasium.Wrapper) else []


def _reward_wrappers(envs: list[gymnasium.Env]) -> list[str]:
    layers = [layer for env in envs for layer in wrappers_of(env)]
    names = [type(layer).__name__ for layer in layers if isinstance(layer, gymnasium.RewardWrapper)]
    return [*names, "NormalizeReward", "ClipReward", "TransformReward"]


def _without_env(printed: str) -> str:
    """Cut the innermost env, `<Name<id>>` or `<Name instance>`, from a printed wrapper."""
    return re.sub(r"<\w+(<[^<>]*-v\d+>| instance)>+$", "", printed)


def _caller(env: Any) -> Callable[..., Any] | None:
    """Return a function that calls a method of each single env, and lists the answers."""
    if isinstance(env, gymnasium.Env):
        return lambda method, *arguments: [getattr(env, method)(*arguments)]
    if is_a(env, _SB3_ENVS, "VecEnv"):
        return env.env_method
    return getattr(env, "call", None) if isinstance(env, VectorEnv) else None
