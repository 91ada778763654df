"""Policies by label, made ready to be played here or in another process."""

import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.ids import DEFAULT_ENV, task_env
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.functions import UserCode, user_functions
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.eval.running.seed_folders import warn_of_single_seed
from uav_beam_env.eval.running.serialization import fingerprint, pack_whole
from uav_beam_env.policies.adapters import trained_on
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.replay import CompiledEnvs
from uav_beam_env.policies.adapters.scheme import AgentScheme
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.registry import (
    RULE_SETTINGS,
    as_scheme,
    built_in_name,
    check_task,
    id_config,
    opened,
)
from uav_beam_env.tasks.registry import task_of

Policies: TypeAlias = Mapping[str, Any] | Iterable[Any] | Any


@dataclass(eq=False)
class PolicyEntry:
    """A scheme. `live` marks the caller's own object, which is used in place where it can be."""

    scheme: Scheme
    live: bool

    @cached_property
    def packed(self) -> bytes | None:
        """The scheme as bytes, or None if it cannot be pickled."""
        return pack_whole(self.scheme)

    @property
    def isolated(self) -> bool:
        """False if one of its episodes may affect the next, so that all must be played here."""
        return getattr(self.scheme, "isolated", True)

    @property
    def portable(self) -> bool:
        """Whether each shard gets a fresh copy, so that no state passes between shards."""
        return not self.live and self.isolated and self.packed is not None

    @cached_property
    def fingerprint(self) -> str | None:
        """A digest of the scheme's code and state, or None if its scores may not be reused."""
        return fingerprint(getattr(self.scheme, "agent", self.scheme)) if self.isolated else None


class PolicySet:
    """The policies of a run. Files are read once; built-in schemes follow each configuration."""

    def __init__(
        self, policies: Policies, trust_pickle: bool = False, env: str = DEFAULT_ENV
    ) -> None:
        self._usual = id_config(env)
        given = name_policies(task_of(self._usual).comparison if policies is None else policies)
        self._named = {label: opened(policy, trust_pickle) for label, policy in given.items()}
        self.labels = list(self._named)
        self.built_in = {
            label: name
            for label, policy in self._named.items()
            if (name := built_in_name(policy.policy if isinstance(policy, Agent) else policy))
        }
        self._fixed = {
            label: PolicyEntry(
                as_scheme(policy, self._usual, trust_pickle),
                not isinstance(given[label], str | os.PathLike),
            )
            for label, policy in self._named.items()
            if label not in self.built_in
        }
        for policy in given.values():
            warn_of_single_seed(policy.policy if isinstance(policy, Agent) else policy)
        self._functions: dict[tuple[Any, ...], UserCode] = {}

    def schemes(self, config: Config, check: bool = True) -> dict[str, Scheme]:
        """Return each policy's scheme by its label. `check` refuses one that cannot run."""
        schemes = {
            label: self._fixed[label].scheme if label in self._fixed else as_scheme(policy, config)
            for label, policy in self._named.items()
        }
        for label, scheme in schemes.items():
            if check:
                check_task(label, scheme, config)
            if isinstance(scheme, AgentScheme):
                scheme.label = label
        return schemes

    def entries(self, config: Config, check: bool = True) -> dict[str, PolicyEntry]:
        """Return every policy by label, with the reference even if unasked."""
        entries = {
            label: self._fixed.get(label) or PolicyEntry(scheme, False)
            for label, scheme in self.schemes(config, check).items()
        }
        if (label := self.reference(config)) not in entries:
            rule = as_scheme(task_of(config).reference, config.replace(**self.pinned(config)))
            entries[label] = PolicyEntry(rule, False)
        return entries

    def functions(self, config: Config) -> UserCode:
        """Return the user's functions of a configuration. The points of a sweep share them."""
        key = tuple((name, id(value.code)) for name, value in user_functions(config).items())
        return self._functions.setdefault(key, UserCode(config))

    def pinned(self, config: Config) -> dict[str, Any]:
        """Return the reference's settings: those of the env id, whatever `config` makes of them."""
        same = config.task == self._usual.task
        usual = self._usual if same else id_config(task_env(config.task))
        names = RULE_SETTINGS.get(task_of(config).reference, ())
        return {name: getattr(usual, name) for name in names}

    def reference(self, config: Config) -> str:
        """Return the label of what differences are taken from: the task's rule, as `pinned`."""
        rule = task_of(config).reference
        if all(getattr(config, name) == value for name, value in self.pinned(config).items()):
            for label, policy in self._named.items():
                if built_in_name(policy) == rule:
                    return label
        while rule in self._named:
            rule += "'"
        return rule

    def warn(self, shard: Shard) -> None:
        """Check the policies on a shard's env, and warn of any that may not be scored as meant."""
        config, model = shard.config, shard.model
        make_env = CompiledEnvs(shard.source) if model is None else model.make
        for label, scheme in self.schemes(config).items():
            if isinstance(scheme, AgentScheme):
                scheme.check(make_env, config)
            for text in trained_on.scenario_warnings(scheme, config, model and model.name):
                warn(f"Policy {label!r}: {text}")


def name_policies(policies: Policies) -> dict[str, Any]:
    """Return one policy, a list of them or a mapping as a dict by label."""
    if isinstance(policies, Mapping):
        pairs = [(str(name), policy) for name, policy in policies.items()]
    else:
        acts = callable(policies) or hasattr(policies, "predict")  # A torch Sequential is iterable.
        if acts or isinstance(policies, str) or not isinstance(policies, Iterable):
            policies = [policies]
        pairs = [(label_of(policy), policy) for policy in policies]
    labels = [label for label, _ in pairs]
    if not labels:
        raise InputError("policies: give at least one.")
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(
                f"policies: {label!r} stands twice. Label them, as in {{'a': ..., 'b': ...}}."
            )
    return dict(pairs)


def label_of(policy: Any) -> str:
    """Return a name or a path as it is, a function's or class's name, or an object's class's."""
    if isinstance(policy, Agent):
        return label_of(policy.factory or policy.policy)
    if isinstance(policy, str | os.PathLike):
        return built_in_name(policy) or os.fspath(policy)
    named = inspect.isfunction(policy) or inspect.isclass(policy)
    return policy.__name__ if named else type(policy).__name__
