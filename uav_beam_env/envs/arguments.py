"""Checks of what callers hand to the envs: constructor arguments and reset options."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np

from uav_beam_env.channel.topology import (
    MAX_SEED,
    MAX_TOPOLOGIES,
    Branch,
    numbered_keys,
    training_key,
)
from uav_beam_env.config.errors import InputError, suggestion, warn, whole_number
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.config.scheme_settings import SchemeSettings
from uav_beam_env.config.unused_settings import LEVEL_SETTINGS, warn_if_changed
from uav_beam_env.policies.selector_setting import selector_object
from uav_beam_env.storage.resolving import ConfigLike, resolve_config
from uav_beam_env.tasks.registry import task_of

RENDER_MODES = ["rgb_array", "ansi"]
_OPTIONS = ("topology", "benchmark_seed")


def env_settings(
    env: str, config: ConfigLike, render_mode: str | None, fields: Mapping[str, Any]
) -> tuple[Config, str | None]:
    """Return the configuration and the render mode, which a mapping may hold too."""
    if isinstance(config, Mapping) and "render_mode" in config:
        render_mode = render_mode or config["render_mode"]
        config = {key: value for key, value in config.items() if key != "render_mode"}
    if render_mode is not None and render_mode not in RENDER_MODES:
        raise InputError(f"render_mode must be one of {RENDER_MODES}; got {render_mode!r}.")
    return env_config(env, config, fields), render_mode


def env_config(env: str, config: ConfigLike, fields: Mapping[str, Any]) -> Config:
    """Resolve the settings, and warn of keywords that only a benchmark's schemes would read.

    A whole configuration may hold such settings, since one file serves an env and its benchmark.
    """
    resolved, asked = resolve_config(config, fields, env), canonical_fields(fields)
    for names, reason in _unused_by_env(resolved):
        warn_if_changed(resolved, [name for name in names if name in asked], reason)
    return resolved


def _unused_by_env(config: Config) -> Iterator[tuple[Iterable[str], str]]:
    yield SchemeSettings.model_fields, "on an env. Give it to evaluate() or make_policy()"
    if not task_of(config).sweeps_every_frame:
        yield LEVEL_SETTINGS, "on an env whose actions are not refinement levels"
    selector_has_pose = getattr(selector_object(config.selector), "uses_attitude", False)
    if isinstance(config.observation, str) and not selector_has_pose:
        yield ["attitude_error_deg"], "unless a selector or an observation function gets the pose"
        if task_of(config).sweeps_every_frame:  # Its observations hold the speed, and no rates.
            reason = "on the paper's task, unless an observation function reads the pose"
            yield ["gyro_noise_deg_s"], reason
            if config.flight is None:
                yield ["sensor_lag_ms"], reason


def episode_keys(
    generators: list[np.random.Generator], options: Mapping[str, Any] | None
) -> list[int]:
    """Return one key per generator: a training topology, or the benchmark's that `options` name."""
    if not options:
        return [training_key(generator) for generator in generators]
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"Unknown reset option {name!r}. {suggestion(name, _OPTIONS)}")
    seed = whole_number("benchmark_seed", options.get("benchmark_seed", 0), 0, MAX_SEED)
    numbers = np.ravel(np.array(options.get("topology"), object)).tolist()
    if len(numbers) != len(generators):
        raise InputError(f"topology needs one number per env ({len(generators)}); got {numbers}.")
    numbers = [whole_number("topology", number, 0, MAX_TOPOLOGIES - 1) for number in numbers]
    return [int(numbered_keys(Branch.BENCHMARK, seed, n, n + 1)[0]) for n in numbers]


def check_time_limit(config: Config) -> None:
    """Warn of `gymnasium.make(max_episode_steps=N)` for episodes that end sooner.

    The env's spec would claim a length that no episode has. Gymnasium hands that argument to a
    wrapper and not to the env, so it is read from the caller.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code is not gymnasium.make.__code__:
        frame = frame.f_back
    limit = frame and frame.f_locals.get("max_episode_steps")
    if limit and limit > config.frames_per_episode:
        warn(
            f"max_episode_steps={limit} has no effect: episodes end after "
            f"{config.frames_per_episode} frames. Set frames_per_episode={limit}."
        )
