"""`sweep`: a benchmark at every point of a grid, or under each of the standard shifts."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal, DecimalException
from pathlib import Path
from typing import Any

from uav_beam_env.config.effects import unused_settings
from uav_beam_env.config.errors import (
    InputError,
    each_warning_once,
    one_of,
    one_or_more,
    spelled,
    whole_number,
)
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.eval.benchmark import (
    DEFAULT_TOPOLOGIES,
    Case,
    as_result,
    default_policies,
    play_cases,
)
from uav_beam_env.eval.reports.notes import paper_data, paper_study, show_settings
from uav_beam_env.eval.results.result import SPLITS, SweepResult, sweep_files, with_same_columns
from uav_beam_env.eval.running.env_argument import resolve_env
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.workers import Job, ShardStore, Workers
from uav_beam_env.policies.registry import check_task
from uav_beam_env.storage.files import claim, locked
from uav_beam_env.storage.resolving import ConfigLike, parse_value

MAX_POINTS = 10_000
MAX_EPISODES = 10**9


@each_warning_once()
def sweep(
    over: Mapping[str, Iterable[Any]] | str,
    policies: Policies = None,
    topologies: int = DEFAULT_TOPOLOGIES,
    *,
    out: str | os.PathLike[str] | None = None,
    env: Any = DEFAULT_ENV,
    seed: int = 0,
    split: str = "benchmark",
    reference: str | None = None,
    config: ConfigLike = None,
    jobs: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    trust_pickle: bool = False,
    **fields: Any,
) -> list[dict[str, Any]]:
    """Evaluate policies at every combination of `over`'s values; return a row per point and policy.

    `over` maps settings to values. A key such as `"num_antennas+num_beams"` moves settings
    together. It may also name a study: one of the paper's, such as `"snr"`, or `"shifts"`.

    With `out`, that folder gets `sweep.csv`, `sweep.json` and plots, and an interrupted sweep goes
    on from its finished parts when it is called again. The other arguments are `evaluate`'s.
    """
    env_id, base, model = resolve_env(env, config, fields)
    if isinstance(over, str) and spelled(over) != "shifts":
        study = paper_study(over)
        over, policies = study["over"], study["policies"] if policies is None else policies
    points: Any = Shifts(base) if isinstance(over, str) else Grid(over, base)
    shifted, asked = isinstance(points, Shifts), canonical_fields(fields)
    workers, split = Workers(jobs, cluster), one_of("split", split, SPLITS)
    if policies is None:
        policies = default_policies(points.configs, model)
    policy_set = PolicySet(policies, trust_pickle, env_id, reference, methods=True)
    for name in asked.keys() & points.fields:
        raise InputError(f"{name} is both swept and set to one value. Leave one of the two out.")
    for label, settings in policy_set.settings.items():
        for name in settings.keys() & points.fields:
            raise InputError(f"{name} is both swept and set for {label!r}. Leave one out.")
    topologies = whole_number("topologies", topologies, 1, MAX_EPISODES)
    if len(points.configs) * len(policy_set.policies) * topologies > MAX_EPISODES:
        raise InputError(f"points x policies x topologies exceeds the limit of {MAX_EPISODES:,}.")

    with locked(out):
        claim([] if out is None else sweep_files(Path(out)), overwrite)
        # A shift is meant to differ from an agent's training, and may not fit it at all.
        cases = [
            Case.of(point, policy_set, topologies, seed, split, model, not (shifted and number))
            for number, point in enumerate(points.configs)
        ]
        policy_set.warn_unused(points.configs, [*asked, *points.fields])
        unfit = [_remove_unfit(case, base) if shifted else {} for case in cases]
        store = None if out is None else ShardStore(Path(out))
        played = {
            number: {row["policy"]: row for row in as_result(cases[number], scores).rows}
            for number, scores in play_cases(cases, workers, progress, store)
        }
        rows = [
            columns | (played[number].get(label) or unfit[number][label])
            for number, columns in enumerate(points.columns)
            for label in policy_set.seeds
        ]
        for columns in points.left_out:
            rows += [columns | {"policy": label} for label in policy_set.seeds]
        finished = SweepResult(
            rows=with_same_columns(rows),
            axes=list(points.axes),
            swept=list(points.fields),
            env=env_id,
            env_class=model and model.name,
            config=base,
            seed=int(seed),
            split=split,
            topologies=topologies,
            reference=policy_set.paired_with,
            reference_thresholds=policy_set.pinned,
            source_digests=sorted({case.shards[0].source.fingerprint for case in cases} - {""}),
            shifts_version=points.version,
        )
        if out is not None and store:
            finished.save(Path(out), overwrite)
            store.clear()
    return finished.rows


class Grid:
    """The configurations of a sweep. The first axis varies fastest.

    Attributes:
        axes: each is a setting, or several joined by `+` that move together.
        fields: the settings of all axes.
        configs: one for each point.
        columns: for each point, the values of `fields`, as a sweep's rows begin. A user's function
            stands there by its name.
        points: for each point, one value for each axis.
    """

    version, left_out = None, ()  # Only `Shifts` has these.

    def __init__(self, over: Mapping[str, Iterable[Any]], base: Config) -> None:
        if not over:
            raise InputError("Give at least one field to sweep, as in --over snr_db=0,10,20.")
        groups = [list(canonical_fields(dict.fromkeys(str(key).split("+")))) for key in over]
        self.fields = [field for group in groups for field in group]
        self.axes = ["+".join(group) for group in groups]
        for field in self.fields:
            if self.fields.count(field) > 1:
                raise InputError(f"{field} is swept twice.")
        if "task" in self.fields:
            raise InputError("task cannot be swept: it follows from the env id.")
        values = list(map(_listed, self.axes, over.values()))
        if math.prod(map(len, values)) > MAX_POINTS:
            raise InputError(f"The grid has more than the limit of {MAX_POINTS:,} points.")
        self.configs = []
        for backwards in itertools.product(*reversed(values)):
            pairs = zip(groups, reversed(backwards), strict=True)
            settings = {field: value for group, value in pairs for field in group}
            self.configs.append(base.replace(**settings))
        self.columns = [
            {field: _named(getattr(config, field)) for field in self.fields}
            for config in self.configs
        ]
        self.points = [tuple(columns[group[0]] for group in groups) for columns in self.columns]
        if len(set(self.points)) < len(self.points):
            raise InputError(
                f"A value stands twice in the sweep over {', '.join(self.axes)}. Functions go by "
                "their __name__."
            )


def _named(value: Any) -> Any:
    return str(value) if isinstance(value, UserFunction) else value


def _listed(axis: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{axis}: expected a list of values; got {values!r:.60}.")
    return one_or_more(axis, itertools.islice(values, MAX_POINTS + 1))


def parse_axes(words: Iterable[str]) -> dict[str, list[Any]]:
    """Return the axes of `FIELD=A,B,C` and `FIELD=FIRST:LAST:STEP`, which includes LAST."""
    axes = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"Expected FIELD=A,B,C or FIELD=FIRST:LAST:STEP; got {word!r}.")
        if key in axes:
            raise InputError(f"{key} is swept twice.")
        if text.count(":") == 2 and "," not in text:
            axes[key] = _steps(word, text)
        elif isinstance(values := parse_value(f"[{text}]"), list):
            axes[key] = values
        else:
            axes[key] = [parse_value(part) for part in text.split(",")]
    return axes


def _steps(word: str, text: str) -> list[float]:
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = math.floor(min((last - first) / step, Decimal(MAX_POINTS))) + 1
        return [float(first + index * step) for index in range(count)]
    except (DecimalException, ValueError, OverflowError):
        raise InputError(f"{word!r}: a range is three numbers, FIRST:LAST:STEP.") from None


class Shifts:
    """The shifted configurations of a base configuration. A sweep uses it in place of a `Grid`.

    Attributes:
        configs: those that can be played, the unshifted one first.
        columns: for each of them, the `shift` and its `settings`, as a sweep's rows begin.
        left_out: the `shift`, `settings` and `note` of each shift that does not apply to the base.
    """

    axes, fields = ("shift",), ()

    def __init__(self, base: Config) -> None:
        study = paper_data("shifts")
        self.version: int = study["version"]
        self.configs: list[Config] = []
        self.columns: list[dict[str, str]] = []
        self.left_out: list[dict[str, str]] = []
        for name, settings in study["shifts"].items():
            columns = {"shift": name, "settings": show_settings(settings)}
            try:
                self.configs.append(_shifted(base, settings))
                self.columns.append(columns)
            except InputError as error:
                self.left_out.append(columns | {"note": f"It does not apply: {error}"})


def _shifted(base: Config, settings: dict[str, object]) -> Config:
    """Return the shifted configuration, refusing one that would score as the base does."""
    config = base.replace(**settings)
    for names, reason in unused_settings(config):
        for name in settings.keys() & set(names):
            if getattr(config, name) != getattr(base, name):
                raise InputError(f"{name} has no effect {reason}.")
    if settings and not config.differences(base):
        raise InputError("the scenario has these settings already.")
    return config


def _remove_unfit(case: Case, nominal: Config) -> dict[str, dict[str, str]]:
    """Take out the policies that cannot take a shifted case's spaces. Return their methods' rows.

    Of the shifted settings, only the number of UEs shapes observations and actions. Where it
    differs, each policy tries one topology. A failure anywhere else remains an error.
    """
    first, rows = replace(case.shards[0], stop=1), {}
    users = first.config.num_users
    for method, labels in case.policy_set.seeds.items() if users != nominal.num_users else ():
        for label in labels:
            try:
                check_task(label, case.entries[label].scheme, first.config)
                (shard,) = case.policy_set.shards_of(label, [first])
                Job(shard, label, case.entries[label]).play_here(1)
            except InputError as error:
                note = f"Its spaces cannot take {users} UEs. {error}"
                rows[method] = {"policy": method, "note": note}
                del case.entries[label]
    return rows
