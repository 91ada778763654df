"""What `env=` may be: an id, an env that was made already, or a subclass of `ReferenceEnv`."""

from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.ids import env_name
from uav_beam_env.config.model import Config, laid_over
from uav_beam_env.policies.adapters.env_info import EnvInfo, describe_env, is_users_id
from uav_beam_env.storage.resolving import ConfigLike, given_fields, resolve_quietly


def resolve_env(env: Any, config: ConfigLike, fields: Any) -> tuple[str, Config, Any]:
    """Return the id, all settings and the model that a tool's arguments name together.

    The model is a `ReferenceModel`, or None for the compiled simulator.
    """
    env_id, config, model = unpack_env(env, config, fields)
    return env_id, resolve_quietly(config, fields, env_id), model


def unpack_env(env: Any, config: ConfigLike, fields: Any) -> tuple[str, ConfigLike, Any]:
    """Return the id, the settings and the model of an env, with `config` laid over its settings.

    A single env, a vector env of Gymnasium or of Stable-Baselines3, an id that the user has
    registered, or a class may stand for one of our ids.
    """
    if isinstance(env, str) and not is_users_id(env):
        return env_name(env), config, None
    from uav_beam_env.reference.env import ReferenceEnv, ReferenceModel

    if isinstance(env, type):
        if not issubclass(env, ReferenceEnv):
            raise InputError(
                f"env={env.__name__} is a class, but no subclass of ReferenceEnv. Give an env id, "
                "or an env from gymnasium.make."
            )
        env = ReferenceModel.of(env, given_fields(config, fields))
    model: Any = env
    if isinstance(env, ReferenceModel):
        env_id, settings = env.env_id, env.settings
    else:
        _check_bare(found := describe_env(env))
        env_id, settings, model = found.env_id, found.configs[0].given(), None
        for bare in found.bare[:1]:
            if isinstance(bare, ReferenceEnv):
                model = ReferenceModel.of(bare)
            else:
                _check_frames_unchanged(type(bare))
                model = getattr(bare, "model", None)
    return env_id, laid_over(settings, given_fields(config, None)), model


def _check_bare(env: EnvInfo) -> None:
    """Refuse an env that holds more than an id, settings and a model."""
    if any(config != env.configs[0] for config in env.configs):
        raise InputError("env holds envs with different settings. Give one of them.")
    if len(names := dict.fromkeys(type(bare).__qualname__ for bare in env.bare)) > 1:
        raise InputError(f"env holds envs of different classes: {', '.join(names)}. Give one.")
    if wrappers := env.vector_wrappers + env.wrappers:
        raise InputError(
            f"env is wrapped in {', '.join(wrappers)}, but all policies of a run share the bare "
            "env. Give the env without wrappers, and give an agent's wrappers to that agent, as in "
            "Agent(policy, wrap=...). A Stable-Baselines3 model brings its own VecNormalize and "
            "VecFrameStack."
        )
    if env.time_limit < env.configs[0].frames_per_episode:
        raise InputError(
            f"env has a TimeLimit of {env.time_limit} steps, which a run cannot carry over. Make "
            f"it with frames_per_episode={env.time_limit} instead."
        )


def _check_frames_unchanged(kind: type) -> None:
    """Refuse a subclass of a compiled env that plays its frames in a way of its own."""
    for name in ("reset", "step", "step_wait"):
        home = getattr(kind, name, unpack_env).__module__
        if not home.startswith(("uav_beam_env.", "stable_baselines3.")):
            raise InputError(
                f"A run never calls the reset() or step() of {kind.__name__}, so its scores would "
                "be those of the unchanged env. To change the model, subclass ReferenceEnv. To "
                "change what an agent sees or does, pass Agent(policy, wrap=...)."
            )
