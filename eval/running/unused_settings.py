"""Warns, once, of the settings that a run would accept and not use."""

import threading
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from uav_beam_env.config.errors import warn
from uav_beam_env.config.model import Config
from uav_beam_env.config.unused_settings import LEVEL_SETTINGS, check_effects, warn_if_changed
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.eval.running.policy_set import PolicySet
from uav_beam_env.policies.adapters.replay import caught_warnings
from uav_beam_env.policies.adapters.scheme import AgentScheme
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.policies.paper.oracles import CandidateOracle, LevelOracle
from uav_beam_env.policies.registry import (
    RULE_SETTINGS,
    acting_task,
    acts_in_tracking,
    built_in_name,
    reads_attitude,
)
from uav_beam_env.storage.resolving import ConfigLike, resolve_config
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.steering.task import BeamSteering


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Show no text twice. Python's own rule goes by line, and forgets when a filter changes."""
    shown, show = set(), warnings.showwarning
    threads = {threading.current_thread()}

    def once(message: Any, *details: Any, **more: Any) -> None:
        if threading.current_thread() not in threads or str(message) not in shown:
            shown.add(str(message))
            show(message, *details, **more)

    warnings.showwarning = once
    try:
        yield
    finally:
        threads.clear()  # A run in another thread may go on calling `once`.
        if warnings.showwarning is once:
            warnings.showwarning = show


def resolve_quietly(config: ConfigLike, fields: Mapping[str, Any], env: str) -> Config:
    """`resolve_config` without its warnings, for a caller that goes on to `warn_unused`."""
    with caught_warnings():
        return resolve_config(config, fields, env)


def warn_unused(
    configs: Sequence[Config], policy_set: PolicySet, asked: Collection[str], scored: bool = True
) -> None:
    """Warn of settings that have no effect under any of `configs`, with these policies.

    `asked` are those that were named for this run. A whole configuration may hold an env's reward
    and observation unwarned, since one file serves an env and its benchmark. A run that is not
    `scored` records the reward, the observation and the pose, whatever its policies read.
    """
    found = []
    for config in configs:
        with caught_warnings() as caught:
            check_effects(config, asked)
            for names, reason in _unused(config, policy_set, asked, scored):
                warn_if_changed(config, names, reason, asked)
        found.append([str(warning.message) for warning in caught])
    for text in dict.fromkeys(text for texts in found for text in texts):
        if " has no effect " not in text or all(text in texts for texts in found):
            warn(text)


def _unused(
    config: Config, policy_set: PolicySet, asked: Collection[str], scored: bool
) -> Iterator[tuple[Collection[str], str]]:
    """Yield groups of settings that these policies do not use, each with the reason."""
    schemes = list(policy_set.schemes(config, check=False).values())
    for name in dict.fromkeys(name for names in RULE_SETTINGS.values() for name in names):
        readers = [rule for rule, names in RULE_SETTINGS.items() if name in names]
        if not set(readers) & {*policy_set.built_in.values(), built_in_name(config.selector)}:
            yield [name], f"without the policy {' or '.join(readers)}"
    if not task_of(config).sweeps_every_frame and not any(
        _searches(scheme, config) for scheme in schemes
    ):
        yield LEVEL_SETTINGS, "without a policy that picks a refinement level"
    # Under its own name, a result's notes say this.
    digital = [label for label, name in policy_set.built_in.items() if name == "fd-rzf"]
    if digital and not (scored and "fd-rzf" in digital) and config.sweep_noise:
        yield ["sweep_noise"], f"on {digital[0]!r}, which has the exact channel"
    if not any(isinstance(scheme, AgentScheme) for scheme in schemes):
        yield ["policy_flops"], "on built-in policies, which are charged their own FLOPs"
    if not scored:
        return
    steers = config.task == "steering"
    if steers and "action" in asked and not any(_names_beams(one, config) for one in schemes):
        yield ["action"], "on the built-in rules and networks, which never name codewords"
    if not any(reads_attitude(scheme, config) for scheme in schemes):
        yield ["attitude_error_deg"], "unless a policy uses the attitude"
        if task_of(config).sweeps_every_frame and not isinstance(config.observation, UserFunction):
            unsensed = (
                ["gyro_noise_deg_s"] if config.flight else ["gyro_noise_deg_s", "sensor_lag_ms"]
            )
            yield unsensed, "on the paper's task, unless a policy uses the attitude"
    if not isinstance(config.reward, UserFunction):
        unpaid = [name for name in ("reward", "subtract_gs_reward") if name in asked]
        if "outage_penalty" in asked and config.reward == "reliability":
            unpaid.append("outage_penalty")
        yield unpaid, "on a score. Only a function given as reward= is reported, as mean_reward"
    chosen = "observation" in asked or isinstance(config.observation, UserFunction)
    if chosen and not any(_observes(scheme, config) for scheme in schemes):
        yield ["observation"], "on policies that have their own, or read none"


def _searches(scheme: Any, config: Config) -> bool:
    picks = isinstance(scheme, ActionPolicy | LevelOracle | CandidateOracle)
    return picks and not acts_in_tracking(scheme, config)


def _names_beams(scheme: Any, config: Config) -> bool:
    """Return whether a scheme would take the actions of `action="beams"`."""
    return acting_task(scheme, config.replace(action="beams")) is BeamSteering


def _observes(scheme: Any, config: Config) -> bool:
    if isinstance(scheme, AgentScheme):
        setting = config.observation
        return scheme.agent.observation in (None, getattr(setting, "code", setting))
    return getattr(scheme, "observation", None) == config.observation
