"""What `env=` may be: an id, an env that was made already, or a subclass of `ReferenceEnv`."""

import sys
from typing import Any, NamedTuple

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.ids import env_name
from uav_beam_env.policies.adapters.env_info import EnvInfo, describe_env
from uav_beam_env.storage.resolving import ConfigLike, given_fields


class EnvArgument(NamedTuple):
    """The scenario that `env=` and `config=` name together."""

    env_id: str
    config: ConfigLike
    model: Any  # a `ReferenceModel`, or None for the compiled simulator


def unpack_env(env: Any, config: ConfigLike = None, fields: Any = None) -> EnvArgument:
    """Return the id, the settings and the model of an env, with `config` laid over its settings.

    A single env, a vector env of Gymnasium or of Stable-Baselines3, or a class may stand for an id.
    """
    if isinstance(env, str):
        return EnvArgument(env_name(env), config, None)
    if isinstance(env, type):
        if issubclass(env, getattr(sys.modules.get("uav_beam_env.reference"), "ReferenceEnv", ())):
            return _reference_argument(env, config, fields)
        raise InputError(
            f"env={env.__name__} is a class, but no subclass of ReferenceEnv. Give an env id, or "
            "an env from gymnasium.make."
        )
    found = describe_env(env)
    if found is None:
        raise InputError(
            "env must be an env id, an env of this package or a subclass of ReferenceEnv; got "
            f"{env!r:.60}."
        )
    _check_bare(found)
    if found.reference_env is not None:
        return _reference_argument(found.reference_env, config)
    return EnvArgument(found.env_id, found.configs[0].given() | given_fields(config, None), None)


def _reference_argument(env: Any, config: ConfigLike, fields: Any = None) -> EnvArgument:
    from uav_beam_env.eval.running.reference_model import ReferenceModel

    model: Any = ReferenceModel.of(env, given_fields(config, fields))
    return EnvArgument(model.env_id, model.settings | given_fields(config, None), model)


def _check_bare(env: EnvInfo) -> None:
    """Refuse an env that holds more than an id and settings."""
    if len(env.configs) > 1:
        raise InputError("env holds envs with different settings. Give one of them.")
    names = [kind.__name__ for kind in env.changed_classes]
    if len(names) > 1:
        raise InputError(f"env holds envs of different classes: {', '.join(names)}. Give one.")
    if names and env.reference_env is None:
        raise InputError(
            f"A run never calls the reset() or step() of {names[0]}, so its scores would be those "
            "of the unchanged env. To change the model, subclass ReferenceEnv. To change what an "
            "agent sees or does, pass Agent(policy, wrap=...)."
        )
    wrappers = [type(wrapper).__name__ for wrapper in env.vector_wrappers] + env.wrappers
    if wrappers:
        raise InputError(
            f"env is wrapped in {', '.join(wrappers)}, but all policies of a run share the bare "
            "env. Give the env without wrappers, and give an agent's wrappers to that agent, as in "
            "Agent(policy, wrap=...). A Stable-Baselines3 model brings its own VecNormalize and "
            "VecFrameStack."
        )
    if env.time_limit is not None and env.time_limit < env.configs[0].frames_per_episode:
        raise InputError(
            f"env has a TimeLimit of {env.time_limit} steps, which a run cannot carry over. Make "
            f"it with frames_per_episode={env.time_limit} instead."
        )
