"""Policies by label, made ready to be played here or in another process, with their settings."""

import filecmp
import inspect
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from uav_beam_env.config.errors import InputError, blamed, suggestion, warn
from uav_beam_env.config.groups import MotionSettings, SceneSettings
from uav_beam_env.config.ids import DEFAULT_ENV, task_env
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.scheme import AgentScheme
from uav_beam_env.policies.adapters.spaces import scenario_warnings
from uav_beam_env.policies.adapters.stored import MAX_FILE_BYTES, POLICY_FILE, load_object
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.built_in import RULE_SETTINGS
from uav_beam_env.policies.isolation.copies import fingerprint, pack_whole
from uav_beam_env.policies.registry import as_scheme, built_in_name, check_task, id_config, opened
from uav_beam_env.storage.files import read_text
from uav_beam_env.storage.resolving import parse_assignments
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
        built_in: by label, the names of the built-in policies.
        settings: by label, the settings of each row that has its own. A tool that applies them
            says so with `row_settings`, and any other refuses them.
    """

    def __init__(
        self,
        policies: Policies,
        trust_pickle: bool = False,
        env: str = DEFAULT_ENV,
        row_settings: bool = False,
    ) -> None:
        self._usual = id_config(env)
        given = name_policies(task_of(self._usual).comparison if policies is None else policies)
        self._named = {label: opened(policy, trust_pickle) for label, policy in given.items()}
        self.labels = list(given)
        self.built_in: dict[str, str] = {}
        self.settings: dict[str, dict[str, Any]] = {}
        self._fixed: dict[str, PolicyEntry] = {}
        for label, policy in self._named.items():
            _warn_of_single_seed(_inner(given[label]))
            if isinstance(policy, Agent) and policy.settings:
                with blamed(f"Policy {label!r}"):
                    self.settings[label] = _checked_settings(policy.settings, row_settings)
            if name := built_in_name(_inner(policy)):
                self.built_in[label] = name
            elif not getattr(_inner(policy), "follows_id", None):
                live = not isinstance(_inner(given[label]), str | os.PathLike)
                self._fixed[label] = PolicyEntry(as_scheme(policy, self._usual), live)

    def only(self, labels: Iterable[str]) -> "PolicySet":
        """Return some of the policies, without their own settings."""
        part = copy(self)
        part._named, part.settings = {label: self._named[label] for label in labels}, {}
        part.built_in = {label: self.built_in[label] for label in labels if label in self.built_in}
        return part

    def config_of(self, label: str, config: Config) -> Config:
        """Return the configuration under which a row is played, if the run has `config`."""
        if label not in self.settings:
            return config
        with blamed(f"Policy {label!r}"):
            return config.replace(**self.settings[label])

    def shards_of(self, label: str, shards: list[Shard]) -> list[Shard]:
        """Return the same topologies of a run, under a row's settings."""
        if label not in self.settings:
            return shards
        config = self.config_of(label, shards[0].config)
        source = open_source(config)
        return [replace(shard, config=config, source=source) for shard in shards]

    def schemes(self, config: Config, check: bool = True) -> dict[str, Scheme]:
        """Return each policy's scheme by its label. `check` refuses one that cannot run."""
        schemes = {}
        for label, policy in self._named.items():
            own = self.config_of(label, config)
            scheme = self._fixed[label].scheme if label in self._fixed else as_scheme(policy, own)
            if check:
                check_task(label, scheme, own)
            if isinstance(scheme, AgentScheme):
                scheme.label = label
            schemes[label] = scheme
        return schemes

    def entries(self, config: Config, check: bool = True) -> dict[str, PolicyEntry]:
        """Return every policy by label, with the reference even if unasked."""
        entries = {
            label: self._fixed.get(label)
            or PolicyEntry(scheme, built_in=not isinstance(scheme, AgentScheme))
            for label, scheme in self.schemes(config, check).items()
        }
        if (label := self.reference(config)) not in entries:
            rule = as_scheme(task_of(config).reference, config.replace(**self.pinned(config)))
            entries[label] = PolicyEntry(rule, built_in=True)
        return entries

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
        for label, scheme in self.schemes(shard.config).items():
            (own,) = self.shards_of(label, [shard])
            if isinstance(scheme, AgentScheme):
                scheme.check(own.config, own.source, own.model)
            for text in scenario_warnings(scheme, own.config, own.model and own.model.name):
                warn(f"Policy {label!r}: {text}")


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


def with_settings(policies: Any, assignments: Iterable[str] | None) -> Any:
    """Return the command line's policies with the settings of `--set-for LABEL:KEY=VALUE`."""
    rows = name_policies(policies) if assignments and policies else {}
    words: dict[str, list[str]] = {}
    for assignment in assignments or ():
        # A label may hold both signs, as `runs/lr=0.1` and `mine.py:act` do.
        labels = [label for label in rows if assignment.lower().startswith(f"{label.lower()}:")]
        if not labels:
            raise InputError(
                f"--set-for {assignment}: expected LABEL:KEY=VALUE, where LABEL is a row of "
                f"--policies. {suggestion(assignment.partition(':')[0], rows)}".strip()
            )
        label = max(labels, key=lambda label: (len(label), assignment.startswith(label)))
        words.setdefault(label, []).append(assignment[len(label) + 1 :])
    for label, own in words.items():
        settings = parse_assignments(own)
        for key, value in settings.items():
            file, _, name = str(value).rpartition(":")
            if file.lower().endswith(".py"):
                settings[key] = load_object(Path(file), name)
        seeds = rows[label] if isinstance(rows[label], list) else [rows[label]]
        rows[label] = [Agent(seed, settings=settings) for seed in seeds]
    return rows or policies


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


def seed_folders(policy: Any) -> list[Path]:
    """Return the seeds' folders if `policy` is the folder of several seeds, and else nothing."""
    if not isinstance(policy, str | os.PathLike) or built_in_name(policy):
        return []
    run_file = Path(policy) / "run.json"
    if not run_file.is_file():
        return []
    try:
        run = json.loads(read_text(run_file, MAX_FILE_BYTES))
        if run.get("format") != "uav-beam-run" or run["seeds"] == 1:
            return []
        return [Path(policy) / f"seed-{run['seed'] + n}" for n in range(run["seeds"])]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{run_file} is damaged: {type(error).__name__} {error}.") from None


def _warn_of_single_seed(policy: Any) -> None:
    """Say which seed is played if the folder of several seeds stands for one policy."""
    if not (folders := seed_folders(policy)):
        return
    chosen = "one"
    for folder in reversed(folders):
        with suppress(OSError):
            if filecmp.cmp(folder / POLICY_FILE, Path(policy) / POLICY_FILE, shallow=False):
                chosen = folder.name
    warn(
        f"{policy} holds {len(folders)} training seeds, and only {chosen} is played here: the best "
        f"in validation. To choose, name a seed's own folder, such as {folders[0]}."
    )
