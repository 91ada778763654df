"""`fit_ceiling`: a selector that is told every level's reward, which RL has to find by trial."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.runner import every_level
from uav_beam_env.policies.adapters.stored import POLICY_FILE, check_storable, write_policy
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.storage.files import saving
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.rewards import earned
from uav_beam_env.train.recipes import NO_CEILING, has_ceiling, max_ceiling_frames, require_extra
from uav_beam_env.train.run import claimed_for_policies
from uav_beam_env.train.scoring import Scenario

DEFAULT_FRAMES = 200_000


def fit_ceiling(
    out: str | os.PathLike[str] | None = None,
    frames: int = DEFAULT_FRAMES,
    *,
    env: Any = DEFAULT_ENV,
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
    that folder loads as a policy. Only the paper's ids have a ceiling. `env` is as for `evaluate`.
    """
    require_extra("The ceiling")
    scenario = Scenario.of(env, config, fields, jobs)
    if not has_ceiling(scenario.config):
        raise InputError(NO_CEILING)
    check_storable(scenario.config)
    frames = whole_number("frames", frames, 100, max_ceiling_frames(scenario.config))
    with claimed_for_policies(out, [POLICY_FILE], overwrite):
        policy = _fit(scenario, frames, seed, progress)
        if out is not None:
            origin = scenario.origin("ceiling", frames=frames, seed=int(seed))
            with saving(policy, json.dumps({"network": policy.to_dict()})):
                write_policy(Path(out) / POLICY_FILE, policy, origin)
    return policy


def _fit(scenario: Scenario, frames: int, seed: int, progress: bool) -> Any:
    from uav_beam_env.train.network import regress

    config = scenario.config
    topologies = max(math.ceil(frames / config.frames_per_episode), 10)
    kind, observations, rewards = str(config.observation), [], []
    with progress_bar("Ceiling", topologies * config.frames_per_episode, progress) as advance:
        for engine, outcomes in every_level(
            config, topologies, seed, scenario.jobs, scenario.model
        ):
            observations.append(open_task(engine).observe(kind))
            rewards.append(np.column_stack([earned(engine, outcome) for outcome in outcomes]))
            advance(engine.batch)
    by_level = np.concatenate(rewards)
    return regress(kind, np.concatenate(observations), by_level - by_level[:, :1], int(seed))
