"""The rows of a result. Each is a method: one policy, or the agents of several training seeds."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.eval.running.policy_set import Policies, name_policies, seed_folders
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.stored import POLICY_FILE
from uav_beam_env.policies.registry import built_in_name, policy_names


class Methods:
    """What a user asked to compare, taken apart into single policies.

    Attributes:
        policies: every policy to be played, under a label of its own.
        seeds: by a method's label, the labels of its policies.
        reference: the label of the method that the user chose to pair with, or None.
    """

    def __init__(self, policies: Policies, env_id: str, reference: Any = None) -> None:
        self._env_id = env_id
        self.policies: dict[str, Any] = {}
        self.seeds: dict[str, list[str]] = {}
        for label, method in name_policies(policies).items():
            self._insert(label, method)
        self.reference = None if reference is None else self.add(reference)

    def add(self, name: Any) -> str:
        """Return the label of the method that a label, name or path stands for. Add it if new."""
        if not isinstance(name, str | os.PathLike):
            raise InputError(
                "A reference or a rule must be a label among the policies, or a policy's name or "
                f"path; got {name!r:.60}."
            )
        text, built_in = os.fspath(name), built_in_name(name)
        if text in self.seeds:
            return text
        for label in self.seeds:
            if built_in and built_in_name(self.policies.get(label)) == built_in:
                return label
        if not (built_in or Path(text).exists() or ".py:" in text):
            choices = [*self.seeds, *policy_names(self._env_id)]
            raise InputError(
                f"Unknown policy {text!r} to compare with. {suggestion(text, choices)}"
            )
        label = built_in or text
        while label in self.seeds:
            label += "'"
        self._insert(label, name)
        return label

    def _insert(self, label: str, method: Any) -> None:
        agents = _training_seeds(label, method)
        if len(set(map(_identity, agents))) < len(agents):
            raise InputError(
                f"Policy {label!r} lists the same agent twice. It would count as two training "
                "seeds that agree, and make the interval too narrow."
            )
        labels = [f"{label}, seed {n + 1} of {len(agents)}" for n in range(len(agents))]
        self.seeds[label] = labels if len(agents) > 1 else [label]
        if self.policies.keys() & set(self.seeds[label]):
            raise InputError("policies: a label equals that of another method's training seed.")
        self.policies.update(zip(self.seeds[label], agents, strict=True))


def _training_seeds(label: str, method: Any) -> list[Any]:
    """Return a method's agents: those of a list or of a run with several seeds, or itself."""
    if type(method) in (list, tuple):
        if not method:
            raise InputError(f"Policy {label!r} is an empty list. Give one agent for each seed.")
        return [agent for member in method for agent in _training_seeds(label, member)]
    if isinstance(method, Agent) and (folders := _finished_seeds(method.policy)):
        return [replace(method, policy=folder) for folder in folders]
    return [*_finished_seeds(method)] or [method]


def _identity(agent: Any) -> object:
    """Return something that is equal for one object, or for two names of one policy."""
    if isinstance(agent, str | os.PathLike):
        return built_in_name(agent) or os.path.realpath(agent)
    return id(agent)


def _finished_seeds(policy: Any) -> list[Path]:
    """Return `seed_folders(policy)`, and refuse a run in which a seed has no policy yet."""
    folders = seed_folders(policy)
    for folder in folders:
        if not (folder / POLICY_FILE).is_file():
            raise InputError(
                f"{policy} is a run of {len(folders)} seeds, but {folder / POLICY_FILE} is "
                "missing. Finish it with `uav-beam train --resume`, or name one seed's folder."
            )
    return folders
