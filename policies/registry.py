"""From a name, a file or an object to a scheme."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError, spelled, suggestion, warn
from uav_beam_env.config.ids import DEFAULT_ENV, ENV_PRESETS, env_name, task_env
from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.env_info import describe_env, is_users_id
from uav_beam_env.policies.adapters.sb3 import is_archive, read_archive
from uav_beam_env.policies.adapters.scheme import AgentScheme, tuned_for
from uav_beam_env.policies.adapters.stored import load_object, read_policy
from uav_beam_env.policies.base import ActionPolicy, Scheme, TaskScheme
from uav_beam_env.policies.built_in import BUILT_IN, ONLINE_LEARNERS, RULE_SETTINGS
from uav_beam_env.policies.paper.full_csi import AnalogBeamformer, FullyDigital
from uav_beam_env.policies.paper.oracles import LevelOracle
from uav_beam_env.policies.paper.rules import RandomAction
from uav_beam_env.policies.selector_setting import selector_object
from uav_beam_env.policies.selectors.driver import ForeignSelector
from uav_beam_env.policies.steering import OracleDrift
from uav_beam_env.policies.tracking import PilotTracking, TunedRule
from uav_beam_env.policies.trajectory import Planner
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.tracking import Tracking


def policy_names(env: str = DEFAULT_ENV) -> list[str]:
    """List the built-in schemes that run on an env id."""
    config = _config_of(env)
    schemes = {name: policy.build(config) for name, policy in BUILT_IN.items()}
    return [
        name
        for name, scheme in schemes.items()
        if not refusal(scheme, config) and (Tracking.runs_on(config) or not _probes(scheme))
    ]


def id_config(env: str) -> Config:
    """Return an env id's own settings."""
    return Config(**ENV_PRESETS[env_name(env)])


def acting_task(scheme: Any, config: Config) -> type[Task] | None:
    """Return the task whose actions a scheme picks, or None if it picks the beams itself."""
    if isinstance(scheme, TaskScheme):
        return scheme.task_for(config)
    return Refinement if isinstance(scheme, LevelOracle) else None


def reads_attitude(scheme: Scheme, config: Config) -> bool:
    """Return whether a scheme is told the UAV's pose, itself or through the setting `selector`."""
    task = acting_task(scheme, config)
    selector = selector_object(config.selector) if task and task.uses_selector else None
    return scheme.uses_attitude or bool(getattr(selector, "uses_attitude", False))


def refusal(scheme: Any, config: Config) -> str | None:
    """Return why a scheme cannot run under a configuration, as a sentence without its subject."""
    task = Tracking if isinstance(scheme, PilotTracking) else acting_task(scheme, config)
    if task is not None and not task.runs_on(config):
        return f"is for the {task.name} ids, such as {task_env(task.name)}."
    if task_of(config).needs_actions and task is not task_of(config):
        return f"only picks beams, which the setting selector does in the {config.task} task."
    if isinstance(scheme, FullyDigital | AnalogBeamformer) and config.phase_bits == 0:
        return "needs the phases of the channel, which reports do not carry with phase_bits=0."
    if isinstance(scheme, ActionPolicy) and hasattr(scheme, "refusal"):
        return scheme.refusal(config)  # A network may have been trained for another array.
    return None


def check_task(label: str, scheme: Any, config: Config) -> None:
    """Raise InputError if a scheme cannot run under a configuration."""
    if reason := refusal(scheme, config):
        raise InputError(f"Policy {label!r} {reason}")


def _probes(scheme: Scheme) -> bool:
    return isinstance(scheme, ForeignSelector) and hasattr(scheme.selector, "probe")


def _config_of(env: Any) -> Config:
    """Return an id's settings, or an env's with the rules' constants of its id."""
    if isinstance(env, str) and not is_users_id(env):
        return id_config(env)
    found = describe_env(env)
    defaults = id_config(found.env_id)
    constants = {key: getattr(defaults, key) for keys in RULE_SETTINGS.values() for key in keys}
    return found.configs[0].replace(**constants)


def built_in_name(text: object) -> str | None:
    """Return the built-in scheme that `text` names, in any letter case, or None."""
    name = spelled(text) if isinstance(text, str) else ""
    return name if name in BUILT_IN else None


def make_policy(
    name: str | os.PathLike[str],
    *,
    env: Any = None,
    seed: int | None = None,
    trust_pickle: bool = False,
    **thresholds: Any,
) -> Any:
    """Return a built-in scheme, a stored policy (a file or a run's folder), or `file.py:object`.

    Args:
        name: one of `policy_names(env)`, or a path.
        env: the env that it is to step, or an env id. The tracking and steering rules are tuned for
            each id, and the oracles look into the env. A policy of another task is refused. Without
            it, `evaluate` gives a rule the tuning of the id on which it is scored.
        seed: for `random`.
        trust_pickle: open an SB3 `model.zip` or an RL Zoo run's folder, which can run any code.
        **thresholds: a rule's own settings, such as `conflict_threshold_1` for `mlr-tg`,
            `trigger_turn` for `triggered` or `adaptive_turn` for `adaptive`.

    Policies that pick an action have Stable-Baselines3's `predict`. The others are for `evaluate`.
    """
    built_in = built_in_name(name)
    options = THRESHOLDS if built_in == "tg3-tr" else RULE_SETTINGS.get(built_in or "", ())
    for key in thresholds.keys() - options:
        raise InputError(f"{name} takes no option {key!r}. {suggestion(key, options)}".strip())
    unset = [key for key in options if key not in thresholds]
    tuned_ids = [known for known, preset in ENV_PRESETS.items() if preset.keys() & unset]
    config = _config_of([*tuned_ids, DEFAULT_ENV][0] if env is None else env).replace(**thresholds)
    stepped_env = None if isinstance(env, str) else env
    if built_in == "oracle-l":
        policy: Any = LevelOracle(stepped_env)
    elif built_in == "random":
        policy = RandomAction(config, seed)
    elif built_in:
        policy = BUILT_IN[built_in].build(config)
    else:
        policy = _load(os.fspath(name), trust_pickle)
    if env is None and tuned_ids:
        policy.follows_id = tuple(unset)
        warn(
            f"{name} is tuned for each env id. evaluate() gives it the right tuning, but its "
            f'predict() has that of {tuned_ids[0]}. For a loop, use make_policy("{name}", env=env).'
        )
    if isinstance(policy, TunedRule):
        policy = policy.for_scenario(config)
    if isinstance(policy, OracleDrift | Planner):
        policy.env = stepped_env
    if env is not None:
        check_task(str(name), policy, config)
    task = acting_task(policy, config)
    if stepped_env is not None and task not in (None, task_of(config)):
        picks = "a refinement level" if task is Refinement else "another kind of action"
        raise InputError(
            f"Policy {str(name)!r} picks {picks}, so it cannot step this {config.task} env. "
            "evaluate() scores it on this id all the same."
        )
    return policy


def opened(policy: Any, trust_pickle: bool) -> Any:
    """Read a policy that is named by a path, in an `Agent` too. Anything else is left as it is."""
    if isinstance(policy, str | os.PathLike) and not built_in_name(policy):
        policy = _load(os.fspath(policy), trust_pickle)
    if not isinstance(policy, Agent) or policy.factory:
        return policy
    inner = opened(policy.policy, trust_pickle)
    if not isinstance(inner, Agent):
        return replace(policy, policy=inner)
    options = {option.name: getattr(policy, option.name) for option in fields(Agent)[1:]}
    options = {name: value for name, value in options.items() if value is not getattr(Agent, name)}
    options["settings"] = {**(inner.settings or {}), **(policy.settings or {})}
    return replace(inner, **options)  # The outer options win.


def as_scheme(policy: Any, config: Config, trust_pickle: bool = False) -> Scheme:
    """Return the scheme for anything that `evaluate` takes as a policy."""
    policy = opened(policy, trust_pickle)
    agent = replace(policy, settings=None) if isinstance(policy, Agent) else Agent(policy)
    if agent.factory:
        return AgentScheme(agent)
    name = built_in_name(agent.policy)
    policy = BUILT_IN[name].build(config) if name else tuned_for(agent.policy, config)
    if isinstance(policy, type):
        raise InputError(f"{policy.__name__} is a class. Give an instance: {policy.__name__}().")
    if agent.deterministic and (agent.wrap, agent.observation, agent.batched) == (None,) * 3:
        if isinstance(policy, Scheme):
            return policy
        if callable(getattr(policy, "select", None)):
            return ForeignSelector(policy)
        if callable(getattr(policy, "analog_precoder", None)):
            return AnalogBeamformer(policy)
    if callable(getattr(policy, "predict", policy)):
        return AgentScheme(replace(agent, policy=policy))
    if isinstance(policy, Scheme) or hasattr(policy, "select"):
        raise InputError(
            f"{type(policy).__name__} reads no observation, so it takes no option of Agent."
        )
    raise InputError(
        f"{policy!r:.80} is no policy: it is no function, and has no method `predict` or `select`."
    )


def _load(text: str, trust_pickle: bool) -> Any:
    file, _, name = text.rpartition(":")
    if file.lower().endswith(".py"):
        return load_object(Path(file), name)
    if text.lower().endswith(".py"):
        raise InputError(f"Name the object in the file too, as in {text}:MyPolicy.")
    if text and Path(text).exists():
        if is_archive(Path(text)):
            return read_archive(Path(text), trust_pickle)
        try:
            return read_policy(Path(text))
        except InputError:
            if Path(text).is_dir() or text.lower().endswith(".json"):
                raise
        raise InputError(
            f"{text} is neither a policy.json nor an SB3 model.zip. To score a model in another "
            "format, such as ONNX or PyTorch's, load it in a Python file, wrap it in a function "
            "from an observation to an action, and name that as mine.py:act."
        )
    if Path(text).suffix or len(Path(text).parts) > 1:
        raise InputError(f"Policy {text!r}: there is no such file or folder.")
    if spelled(text) in ONLINE_LEARNERS:
        raise InputError(
            f"Policy {text!r} learns from rewards, so score it with evaluate_online or "
            "`uav-beam online`."
        )
    raise InputError(f"Unknown policy {text!r}. {suggestion(text, BUILT_IN)}")
