"""`fit_ceiling`: a selector that is told every level's reward, which RL has to find by trial."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.eval.results.saving import saving
from uav_beam_env.eval.running.hindsight import every_level
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.policies.adapters.stored import POLICY_FILE, check_storable, write_policy
from uav_beam_env.storage.files import claim
from uav_beam_env.storage.locking import locked
from uav_beam_env.storage.resolving import DEFAULT_ENV, ConfigLike, env_name, resolve_config
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.tasks.rewards import earned
from uav_beam_env.train.recipes import NO_CEILING, has_ceiling, max_ceiling_frames, require_extra
from uav_beam_env.train.run import RUN_FILE

DEFAULT_FRAMES = 200_000


def fit_ceiling(
    out: str | os.PathLike[str] | None = None,
    frames: int = DEFAULT_FRAMES,
    *,
    env: str = DEFAULT_ENV,
    seed: int = 0,
    config: ConfigLike = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **fields: Any,
) -> Any:
    """Regress the four levels' rewards on the observation, and return the greedy policy.

    It uses `frames` frames of training topologies, and the configuration's observation and reward.
    It looks one frame ahead, so on a task with memory it is a reference and no bound. With `out`,
    that folder loads as a policy. The tracking ids have no ceiling.
    """
    require_extra("The ceiling")
    resolved = resolve_config(config, fields, env)
    if not has_ceiling(resolved):
        raise InputError(NO_CEILING)
    check_storable(resolved)
    frames = whole_number("frames", frames, 100, max_ceiling_frames(resolved))
    paths = [] if out is None else [Path(out) / POLICY_FILE]
    with locked(out):
        if out is not None and (Path(out) / RUN_FILE).exists():
            raise InputError(
                f"{out} holds a training run, whose policy the ceiling would replace. "
                "Choose another folder."
            )
        claim(paths, overwrite)
        policy = _fit(resolved, frames, seed, jobs, progress)
        origin = {"method": "ceiling", "env": env_name(env), "frames": frames, "seed": int(seed)}
        with saving(policy, lambda _: json.dumps({"network": policy.to_dict()})):
            for path in paths:
                write_policy(path, policy, origin | {"config": resolved.model_dump()})
    return policy


def _fit(config: Config, frames: int, seed: int, jobs: int | None, progress: bool) -> Any:
    from uav_beam_env.train.learning.regression import regress

    topologies = max(math.ceil(frames / config.frames_per_episode), 10)
    kind, observations, rewards = str(config.observation), [], []
    with progress_bar("Ceiling", topologies * config.frames_per_episode, progress) as advance:
        for simulator, outcomes in every_level(config, topologies, seed, Workers(jobs).jobs):
            observations.append(Refinement(simulator).observe(kind))
            rewards.append(np.column_stack([earned(simulator, outcome) for outcome in outcomes]))
            advance(simulator.batch)
    by_level = np.concatenate(rewards)
    return regress(kind, np.concatenate(observations), by_level - by_level[:, :1], int(seed))
