"""`sweep`: a benchmark at every point of a grid, or under each of the standard shifts."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import canonical_fields, canonical_name
from uav_beam_env.eval.benchmark import (
    DEFAULT_TOPOLOGIES,
    Case,
    as_result,
    check_settings,
    default_policies,
    play_cases,
)
from uav_beam_env.eval.reports.notes import paper_study
from uav_beam_env.eval.results.methods import Methods
from uav_beam_env.eval.results.result import Result, checked_split, result_rows, with_same_columns
from uav_beam_env.eval.results.sweep_result import SweepResult, sweep_files
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.eval.running.grid import (
    Grid,
    each_warning_once,
)
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.workers import ShardStore, Workers
from uav_beam_env.eval.shifts import Shifts, unfit_policies
from uav_beam_env.storage.files import claim, locked
from uav_beam_env.storage.resolving import ConfigLike, resolve_quietly

MAX_EPISODES = 10**9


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
    return run_sweep(**locals()).rows


def run_sweep(
    over: Mapping[str, Iterable[Any]] | str,
    policies: Policies,
    topologies: int,
    *,
    out: str | os.PathLike[str] | None,
    env: Any,
    seed: Any,
    split: Any,
    reference: str | None,
    config: Any,
    fields: Any,
    jobs: int | None,
    cluster: str | None,
    overwrite: bool,
    progress: bool,
    trust_pickle: bool,
) -> SweepResult:
    """Do what `sweep` does, and return the rows together with their heading and notes."""
    env_id, config, model = unpack_env(env, config, fields)
    base, asked = resolve_quietly(config, fields, env_id), canonical_fields(fields)
    if isinstance(over, str) and canonical_name(over) != "shifts":
        study = paper_study(over)
        over, policies = study["over"], study["policies"] if policies is None else policies
    points = Shifts(base) if isinstance(over, str) else Grid(over, base)
    for name in asked.keys() & set(points.fields):
        raise InputError(f"{name} is both swept and set to one value. Leave one of the two out.")
    workers, split = Workers(jobs, cluster), checked_split(split)
    if policies is None:
        policies = default_policies(points.configs, model)
    methods = Methods(policies, env_id, reference)
    topologies = whole_number("topologies", topologies, 1, MAX_EPISODES)
    if len(points.configs) * len(methods.policies) * topologies > MAX_EPISODES:
        raise InputError(f"points x policies x topologies exceeds the limit of {MAX_EPISODES:,}.")

    with locked(out), each_warning_once():
        store = None if out is None else ShardStore(Path(out))
        if out is not None:
            claim(sweep_files(Path(out), points.configs, isinstance(points, Shifts)), overwrite)
        policy_set = PolicySet(methods.policies, trust_pickle, env_id, row_settings=True)
        for label, settings in policy_set.settings.items():
            for name in settings.keys() & set(points.fields):
                raise InputError(f"{name} is both swept and set for {label!r}. Leave one out.")
        cases: list[Case] = []
        for point in points.configs:
            # A shift is meant to differ from an agent's training, and may not fit it at all.
            check = isinstance(points, Grid) or not cases
            cases.append(Case.of(point, policy_set, topologies, seed, split, model, check))
        check_settings(points.configs, methods, policy_set, [*asked, *points.fields])
        unfit = [unfit_policies(c, base) if isinstance(points, Shifts) else {} for c in cases]
        cases = [_without(case, labels) for case, labels in zip(cases, unfit, strict=True)]

        rows_by_point = {}
        for number, scores in play_cases(cases, workers, progress, store):
            result = as_result(env_id, cases[number], scores, methods)
            rows = _rows(result, methods, unfit[number])
            rows_by_point[number] = [points.columns[number] | row for row in rows]
        rows = [row for number in sorted(rows_by_point) for row in rows_by_point[number]]
        if isinstance(points, Shifts):
            for columns in points.left_out:
                rows += [columns | {"policy": label} for label in methods.seeds]
        finished = SweepResult(
            rows=with_same_columns(rows),
            axes=list(points.axes),
            swept=list(points.fields),
            env=env_id,
            env_class=model.name if model else None,
            config=base,
            configs=points.configs,
            seed=int(seed),
            split=split,
            topologies=topologies,
            reference=methods.reference,
            reference_thresholds=policy_set.pinned(base),
            source_digests=sorted({case.shards[0].source.fingerprint for case in cases} - {""}),
            shifts_version=points.version if isinstance(points, Shifts) else None,
        )
        if out is not None and store is not None:
            finished.save(Path(out))
            store.clear()
    return finished


def tidy_rows(grid: Grid, result: Result) -> list[dict[str, Any]]:
    """Return one row per policy: the swept settings, the policy, then its figures."""
    return [grid.columns_of(result.config) | row for row in result_rows(result)]


def _without(case: Case, labels: Iterable[str]) -> Case:
    kept = {label: entry for label, entry in case.entries.items() if label not in labels}
    return case._replace(entries=kept)


def _rows(result: Result, methods: Methods, unfit: Mapping[str, str]) -> list[dict[str, Any]]:
    """Return a row for each method. That of one which could not be played has only a `note`."""
    played = {row["policy"]: row for row in result_rows(result)}
    return [
        played.get(label) or {"policy": label, "note": next(filter(None, map(unfit.get, seeds)))}
        for label, seeds in methods.seeds.items()
    ]
