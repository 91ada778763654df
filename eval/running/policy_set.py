"""Policies by label, made ready to be played here or in another process, with their settings.

A row of a result is a *method*: one policy, or the agents of several training seeds.
"""

import inspect
import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from uav_beam_env.config.effects import AGENT_PARTS, cautions, is_chosen, without_effect
from uav_beam_env.config.errors import InputError, blamed, on_failure, one_or_more, suggestion, warn
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.groups import MotionSettings, SceneSettings
from uav_beam_env.config.ids import DEFAULT_ENV, TASKS
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.scheme import AgentScheme
from uav_beam_env.policies.adapters.spaces import scenario_warnings
from uav_beam_env.policies.adapters.stored import MAX_FILE_BYTES, POLICY_FILE
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.built_in import RULE_SETTINGS
from uav_beam_env.policies.isolation.copies import fingerprint, pack_whole
from uav_beam_env.policies.paper.full_csi import FullyDigital
from uav_beam_env.policies.paper.oracles import CandidateOracle
from uav_beam_env.policies.registry import (
    acting_task,
    as_scheme,
    built_in_name,
    id_config,
    opened,
    policy_names,
    reads_attitude,
    refusal,
)
from uav_beam_env.storage.files import read_text
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.tasks.registry import task_of

Policies: TypeAlias = Mapping[str, Any] | Iterable[Any] | Any

TOPOLOGY_SETTINGS = {
    *MotionSettings.model_fields,
    *SceneSettings.model_fields,
    *("task", "num_users", "carrier_ghz", "frames_per_episode", "frame_ms", "update_path_loss"),
    *("user_speed_mps", "blockage_rate_hz", "blockage_duration_s", "blockage_loss_db"),
    *("city", "area_side_m", "step_s", "frames_per_step"),
    *("min_altitude_m", "max_altitude_m", "roof_clearance_m", "ue_rotation_deg_s"),
}
"""They shape the episodes that all rows of a run must share, so no row may have its own."""
_REWARD_SETTINGS = {"reward", "outage_penalty", "subtract_gs_reward"}


@dataclass(eq=False)
class PolicyEntry:
    """A scheme. `live` marks the caller's own object, which is used in place where it can be."""

    scheme: Scheme
    live: bool = False
    built_in: bool = False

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
    """The policies of a run. Files are read once; built-in schemes follow each configuration.

    Attributes:
        env: the id that they are played on.
        policies: every policy to be played, under a label of its own.
        seeds: by a method's label, the labels of its policies.
        settings: by a policy's label, the settings of each that has its own.
        paired_with: the label of the method that the user chose as the reference, or None.
    """

    def __init__(
        self,
        policies: Policies,
        trust_pickle: bool = False,
        env: str = DEFAULT_ENV,
        reference: Any = None,
        methods: bool = False,
    ) -> None:
        """A tool that takes `methods` plays all training seeds, and applies each row's settings."""
        self.env, self._trust_pickle, self._takes_methods = env, trust_pickle, methods
        self.policies: dict[str, Any] = {}
        self.seeds: dict[str, list[str]] = {}
        self.settings: dict[str, dict[str, Any]] = {}
        self._fixed: dict[str, PolicyEntry] = {}
        self._usual = id_config(env)
        for label, method in name_policies(policies).items():
            self._insert(label, method)
        self.paired_with = None if reference is None else self.add(reference)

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
            hint = suggestion(text, [*self.seeds, *policy_names(self.env)])
            raise InputError(f"Unknown policy {text!r} to compare with. {hint}")
        label = self._free(built_in or text)
        self._insert(label, name)
        return label

    def _free(self, label: str) -> str:
        while label in self.seeds:
            label += "'"
        return label

    def _insert(self, label: str, method: Any) -> None:
        agents = training_seeds(label, method) if self._takes_methods else [method]
        if len(set(map(_identity, agents))) < len(agents):
            raise InputError(
                f"Policy {label!r} lists the same agent twice. It would count as two training "
                "seeds that agree, and make the interval too narrow."
            )
        labels = [f"{label}, seed {n + 1} of {len(agents)}" for n in range(len(agents))]
        self.seeds[label] = labels = labels if len(agents) > 1 else [label]
        if self.policies.keys() & labels:
            raise InputError("policies: a label equals that of another method's training seed.")
        for name, agent in zip(labels, agents, strict=True):
            self._open(name, agent)
        if len({self.config_of(name, self._usual).model_dump_json() for name in labels}) > 1:
            raise InputError(f"The training seeds of {label!r} must all have the same settings.")

    def _open(self, label: str, given: Any) -> None:
        if folders := _seed_folders(_inner(given)):
            warn(
                f"{_inner(given)} holds {len(folders)} training seeds, and only one is played "
                f"here: the best in validation. To choose, name a seed's own folder, such as "
                f"{folders[0]}."
            )
        self.policies[label] = policy = opened(given, self._trust_pickle)
        if isinstance(policy, Agent) and policy.settings:
            with blamed(f"Policy {label!r}"):
                self.settings[label] = _checked_settings(policy.settings, self._takes_methods)
        if not (built_in_name(_inner(policy)) or getattr(_inner(policy), "follows_id", None)):
            live = not isinstance(_inner(given), str | os.PathLike)
            self._fixed[label] = PolicyEntry(as_scheme(policy, self._usual), live)

    def config_of(self, label: str, config: Config) -> Config:
        """Return the configuration under which a policy is played, if the run has `config`."""
        if label not in self.settings:
            return config
        with blamed(f"Policy {label!r}"):
            return config.replace(**self.settings[label])

    def shards_of(self, label: str, shards: list[Shard]) -> list[Shard]:
        """Return the same topologies of a run, under a policy's settings."""
        if label not in self.settings:
            return shards
        config = self.config_of(label, shards[0].config)
        source = open_source(config)
        return [replace(shard, config=config, source=source) for shard in shards]

    def entry(self, label: str, config: Config) -> PolicyEntry:
        """Return a policy as it is played in a run with `config`."""
        if label in self._fixed:
            return self._fixed[label]
        scheme = as_scheme(self.policies[label], self.config_of(label, config))
        return PolicyEntry(scheme, built_in=not isinstance(scheme, AgentScheme))

    def entries(self, shard: Shard, check: bool = True) -> dict[str, PolicyEntry]:
        """Return every policy by its label.

        `check` refuses one that cannot run on the shard. It also tries users' agents, and warns of
        any that may not be scored as was meant.
        """
        entries = {label: self.entry(label, shard.config) for label in self.policies}
        for label in entries if check else ():
            scheme, (own,) = entries[label].scheme, self.shards_of(label, [shard])
            if reason := refusal_on(scheme, own.config, own.model):
                raise InputError(f"Policy {label!r} {reason}")
            if isinstance(scheme, AgentScheme):
                scheme.label = label
                scheme.check(own.config, own.source, own.model)
            for text in scenario_warnings(scheme, own.config, own.model and own.model.name):
                warn(f"Policy {label!r}: {text}")
        return entries

    @property
    def pinned(self) -> dict[str, Any]:
        """The settings of the task's rule: those of the env id, whatever a run makes of them."""
        names = RULE_SETTINGS.get(task_of(self._usual).reference, ())
        return {name: getattr(self._usual, name) for name in names}

    def rule_label(self, config: Config) -> str:
        """Return the label of the task's rule, as `pinned`. It is a new one if no row is that."""
        rule = task_of(config).reference
        if all(getattr(config, name) == value for name, value in self.pinned.items()):
            for label, policy in self.policies.items():
                if built_in_name(policy) == rule:
                    return label
        return self._free(rule)

    def warn_unused(
        self, configs: Sequence[Config], asked: Collection[str], scored: bool = True
    ) -> None:
        """Warn of settings that have no effect under any of `configs`, and of each row's own.

        `asked` are those that were named for this run. A whole configuration may hold an env's
        reward and observation unwarned, since one file serves an env and its benchmark. A run that
        is not `scored` records the reward, the observation and the pose, whatever its policies
        read.
        """
        for text in self._unused(self.policies, configs, asked, scored):
            warn(text)
        for label, policy in self.policies.items():
            # Under its own name, a result's notes say this.
            unsaid = built_in_name(_inner(policy)) == "fd-rzf" and not (
                scored and label == "fd-rzf"
            )
            if unsaid and any(
                c.sweep_noise and is_chosen(c, "sweep_noise", asked) for c in configs
            ):
                warn(f"sweep_noise has no effect on {label!r}, which has the exact channel.")
        for label, settings in self.settings.items():
            own = [self.config_of(label, config) for config in configs]
            for text in self._unused([label], own, settings, scored):
                if any(name in text for name in settings):
                    warn(f"Policy {label!r}: {text}")

    def _unused(
        self, labels: Iterable[str], configs: Sequence[Config], asked: Collection[str], scored: bool
    ) -> list[str]:
        recorded = set() if scored else AGENT_PARTS | {"pose"}
        idle = [
            without_effect(config, asked, recorded | self._readers(labels, config, asked))
            for config in configs
        ]
        texts = [text for name, text in idle[0].items() if all(name in other for other in idle)]
        return texts + [text for config in configs for text in cautions(config)]

    def _readers(self, labels: Iterable[str], config: Config, asked: Collection[str]) -> set[str]:
        """Return what reads settings in a run, in the words of `config/effects.py`."""
        readers = {built_in_name(config.selector) or ""}
        if isinstance(config.reward, UserFunction) or _REWARD_SETTINGS.isdisjoint(asked):
            readers.add("reward")
        if "action" not in asked:
            readers.add("action")
        if "observation" not in asked and not isinstance(config.observation, UserFunction):
            readers.add("observation")
        other_action = config.replace(action=TASKS[config.task].action[-1])
        wanted = getattr(config.observation, "code", config.observation)
        for label in labels:
            scheme = self.entry(label, config).scheme
            task, own = acting_task(scheme, config), getattr(scheme, "observation", None)
            if isinstance(scheme, AgentScheme):  # Unless it brings its own, it sees the setting's.
                own = scheme.agent.observation or config.observation
            parts = {
                "level search": task is Refinement or isinstance(scheme, CandidateOracle),
                "decision": task is not None and task.name == config.task,
                "hybrid": not isinstance(scheme, FullyDigital),
                "pose": reads_attitude(scheme, config),
                "action": acting_task(scheme, other_action) is task_of(other_action),
                "observation": own in (config.observation, wanted),
            }
            readers.update(filter(parts.get, parts))
            readers.add(built_in_name(_inner(self.policies[label])) or "")
        return readers


def refusal_on(scheme: Scheme, config: Config, model: Any) -> str | None:
    """Return why a scheme cannot run with these settings, or on a user's model if there is one."""
    for method in scheme.bypasses if model else ():
        if method in model.overridden:
            return (
                f"cannot run on {model.name}: it never calls {method}(), so its score would be "
                "that of the unchanged model."
            )
    return refusal(scheme, config)


def _inner(policy: Any) -> Any:
    return policy.policy if isinstance(policy, Agent) else policy


def _checked_settings(settings: Mapping[str, Any], applied: bool) -> dict[str, Any]:
    if not applied:
        raise InputError("only evaluate and sweep take Agent(settings=...). Give them to the run.")
    fields = canonical_fields(settings)
    for name in fields:
        if name in TOPOLOGY_SETTINGS:
            raise InputError(
                f"{name} would change its topologies, so it could not be paired with the other "
                f"rows. Set {name} for the whole run, or sweep it."
            )
        if name in _REWARD_SETTINGS:
            raise InputError(f"{name} changes no score, so it can only be set for the whole run.")
    return fields


def name_policies(policies: Policies) -> dict[str, Any]:
    """Return one policy, a list of them or a mapping as a dict by label."""
    if isinstance(policies, Mapping):
        pairs = [(str(name), policy) for name, policy in policies.items()]
    else:
        acts = callable(policies) or hasattr(policies, "predict")  # A torch Sequential is iterable.
        if acts or isinstance(policies, str) or not isinstance(policies, Iterable):
            policies = [policies]
        pairs = [(label_of(policy), policy) for policy in policies]
    labels = one_or_more("policies", (label for label, _ in pairs))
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


def training_seeds(label: str, method: Any) -> list[Any]:
    """Return a method's agents: those of a list or of a run with several seeds, or itself."""
    if type(method) in (list, tuple):
        if not method:
            raise InputError(f"Policy {label!r} is an empty list. Give one agent for each seed.")
        return [agent for member in method for agent in training_seeds(label, member)]
    folders = _seed_folders(_inner(method))
    for folder in folders:
        if not (folder / POLICY_FILE).is_file():
            raise InputError(
                f"{folder.parent} is a run of {len(folders)} seeds, but {folder / POLICY_FILE} is "
                "missing. Finish it with `uav-beam train --resume`, or name one seed's folder."
            )
    return [
        replace(method, policy=folder) if isinstance(method, Agent) else folder
        for folder in folders
    ] or [method]


def _seed_folders(policy: Any) -> list[Path]:
    """Return the seeds' folders if `policy` is the folder of several seeds, and else nothing."""
    if not isinstance(policy, str | os.PathLike) or built_in_name(policy):
        return []
    if not (run_file := Path(policy, "run.json")).is_file():
        return []
    with on_failure(f"{run_file} is damaged"):
        run = json.loads(read_text(run_file, MAX_FILE_BYTES))
        if run.get("format") != "uav-beam-run" or run["seeds"] == 1:
            return []
        return [Path(policy, f"seed-{run['seed'] + n}") for n in range(run["seeds"])]


def _identity(agent: Any) -> object:
    """Return something that is equal for one object, or for two names of one policy."""
    if isinstance(agent, str | os.PathLike):
        return built_in_name(agent) or os.path.realpath(agent)
    return id(agent)
