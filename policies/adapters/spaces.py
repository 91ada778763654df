"""Finds the observation that an agent was trained on, and says what speaks against its score.

A policy that knows its training has the attribute `trained_on`: a dict with the id as `env`, the
dumped settings as `config`, and perhaps the name of a `ReferenceEnv` subclass as `env_class`, and
the settings of a vector env's further envs as `other_configs`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers import NormalizeObservation

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import TASK_FIELDS, Config
from uav_beam_env.config.rules import SchemeSettings
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.env_info import wrappers_of
from uav_beam_env.policies.adapters.sb3 import SB3Policy, model_name
from uav_beam_env.tasks.registry import task_of

_ADVICE = (
    "If it was trained on another env id or with other settings, pass that env as env= (--env and "
    "--set on the command line). For another observation or for wrappers, pass "
    "Agent(policy, observation=..., wrap=...)."
)
_NO_FIT, _SAME_SHAPE, _STACKED, _SAME_SPACE = range(4)
_NO_PART_OF_THE_SCENARIO = {*TASK_FIELDS, *SchemeSettings.model_fields}


class Match(NamedTuple):
    """How an agent is to be played."""

    config: Config  # of the env under its wrappers
    frame_stack: Any  # a step of `SB3Policy` that only a loaded model's bounds tell of, or None
    warnings: list[str]

    def applied_to(self, agent: Agent) -> Agent:
        """Return the agent with the frame stack in front of its model."""
        if self.frame_stack is None:
            return agent
        steps, space = [self.frame_stack, *agent.policy.steps], self.frame_stack[1]
        return replace(agent, policy=replace(agent.policy, steps=steps, observation_space=space))


def wrapped(agent: Agent, env: gymnasium.Env) -> gymnasium.Env:
    """Return an env inside the agent's wrappers."""
    outer = env if agent.wrap is None else agent.wrap(env)
    if not isinstance(outer, gymnasium.Env) or outer.unwrapped is not env.unwrapped:
        raise InputError(
            f"wrap must return Gymnasium wrappers around the env that it gets; got {outer!r:.60}."
        )
    return outer


def match(agent: Agent, make_env: Callable[[Config], Any], config: Config) -> Match:
    """Return the observation whose space is the policy's, or else one that has its shape."""
    policy, named = agent.policy, agent.observation
    record = _trained_on(policy)
    if record and record["config"].get("task", config.task) != config.task:
        raise InputError(
            f"it was trained on {record['env']}, which is not of the {config.task} task. Pass "
            f'env="{record["env"]}" (--env on the command line), or the env of its training.'
        )
    attribute = getattr(policy, "observation", None)
    if named is None and (isinstance(attribute, str) or isinstance(policy, SB3Policy)):
        named = attribute
    space = getattr(policy, "observation_space", None)
    kinds = [named or config.observation]
    if not named and space is not None:
        kinds += [kind for kind in task_of(config).observations if kind != config.observation]

    candidates, failures = [], []
    for kind in kinds:
        try:
            settings = config.replace(observation=kind)
            candidates.append((settings, wrapped(agent, make_env(settings))))
        except Exception as error:  # Wrappers may suit only one observation.
            failures.append(error)
    if not candidates:
        raise failures[0]
    fits = [_fit(policy, space, env.observation_space) for _, env in candidates]
    fit, frames = max(fits)
    settings, env = candidates[fits.index((fit, frames))]
    if fit == _NO_FIT:
        shapes = [f"{each.observation} {env.observation_space.shape}" for each, env in candidates]
        raise InputError(
            f"no observation of this configuration has its shape, {_shape(space)}: "
            f"{', '.join(shapes)}. {_ADVICE}"
        )
    actions, wanted = getattr(policy, "action_space", None), env.action_space
    if isinstance(actions, Box) and isinstance(wanted, Box):  # Any precision will do.
        wanted = Box(wanted.low, wanted.high, dtype=actions.dtype.type)
    if isinstance(actions, gymnasium.Space) and actions != wanted:
        raise InputError(f"its actions are {actions}, and the env's {env.action_space}. {_ADVICE}")

    warnings, kind = _warnings(agent, env, config), settings.observation
    if fit == _STACKED and not named:
        warnings.append(
            f"its bounds are those of VecFrameStack({frames}) on {kind!r}, which is applied. "
            f"Pass Agent(policy, observation={kind!r}) to confirm it, or give wrap=."
        )
    elif fit == _SAME_SHAPE and not named:
        warnings.append(
            f"its observation space has the shape of {kind!r}, which it gets, but other bounds. "
            + _ADVICE
        )
    frame_stack = (frames, env.observation_space, None) if fit == _STACKED else None
    return Match(settings, frame_stack, warnings)


def scenario_warnings(policy: Any, config: Config, env_class: str | None) -> list[str]:
    """Return a warning that names the settings of a policy's training that differ from `config`."""
    if (record := _trained_on(policy)) is None:
        return []
    scored = Config(**config.model_dump())  # Like the record, it only names users' functions.
    differences = [
        f"{name}={getattr(trained, name)}"
        for trained in (
            Config(**dump) for dump in (record["config"], *record.get("other_configs", ()))
        )
        for name in trained.differences(scored)
        if name not in _NO_PART_OF_THE_SCENARIO
    ]
    if record.get("env_class") not in (None, env_class):
        differences.append(f"the model {record['env_class']}")
    if not differences:
        return []
    return [
        f"it was trained on {record['env']} with {', '.join(dict.fromkeys(differences))}, and is "
        "scored with other settings. To score it as it was trained, pass that env as env=, or "
        "those settings."
    ]


def _trained_on(policy: Any) -> dict[str, Any] | None:
    record = getattr(policy, "trained_on", None)
    return record if isinstance(record, dict) and {"env", "config"} <= record.keys() else None


def _warnings(agent: Agent, env: gymnasium.Env, config: Config) -> list[str]:
    policy = agent.policy
    found = scenario_warnings(policy, config, model_name(env.unwrapped))
    if isinstance(policy, SB3Policy):
        found += policy.warnings(env, agent.wrap)
    if callable(getattr(policy, "update", None)):
        found.append(
            "it has update(), but it gets no rewards here and so does not learn. To let it learn, "
            "use evaluate_online or `uav-beam online`."
        )
    layers = wrappers_of(env)
    if any(isinstance(each, NormalizeObservation) and each.update_running_mean for each in layers):
        found.append(
            "its NormalizeObservation learns anew in each episode. In wrap, give it the obs_rms "
            "of training and set update_running_mean = False."
        )
    return found


def _fit(policy: Any, wanted: Any, offered: gymnasium.Space) -> tuple[int, int]:
    """Return how well an observation space fits the policy's, and how many frames that stacks."""
    if wanted == offered:
        return _SAME_SPACE, 1
    if isinstance(policy, SB3Policy) and isinstance(wanted, Box) and isinstance(offered, Box):
        frames = wanted.low.size // offered.low.size
        low, high = (np.repeat(ends, frames, axis=-1) for ends in (offered.low, offered.high))
        if frames > 1 and wanted == Box(low, high, dtype=low.dtype.type):
            return _STACKED, frames
    if _shape(wanted) is None and not isinstance(wanted, gymnasium.Space):
        return _SAME_SPACE, 1  # The policy says nothing about its observations.
    return (_SAME_SHAPE if _shape(wanted) == offered.shape else _NO_FIT), 1


def _shape(space: Any) -> tuple[int, ...] | None:
    shape = getattr(space, "shape", None)
    return None if shape is None else tuple(shape)
