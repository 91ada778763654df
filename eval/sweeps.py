"""`sweep`: a benchmark at every point of a grid."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Group
from rich.text import Text

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.files import claim, write_text
from uav_beam_env.config.locking import locked
from uav_beam_env.config.model import canonical_fields
from uav_beam_env.config.resolving import DEFAULT_ENV, ConfigLike, env_name
from uav_beam_env.eval.benchmark import DEFAULT_TOPOLOGIES, as_result
from uav_beam_env.eval.cases import Case, play_cases
from uav_beam_env.eval.reports.notes import (
    exact_channel_note,
    heading,
    overrun_warning,
    reference_note,
)
from uav_beam_env.eval.reports.tables import ATTITUDE_NOTE, sweep_table, to_text
from uav_beam_env.eval.results.metrics import flat_row
from uav_beam_env.eval.results.result import Result, write_csv
from uav_beam_env.eval.results.saving import saving
from uav_beam_env.eval.running.grid import Grid, shown
from uav_beam_env.eval.running.keys import Keys, extra_metrics
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.store import ShardStore
from uav_beam_env.eval.running.unused_settings import (
    each_warning_once,
    resolve_quietly,
    warn_unused,
)
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-sweep", 1
PLOTTED = ("net_se", "outage", "jain", "p5_rate")
MAX_EPISODES = 10**9


def sweep(
    over: Mapping[str, Iterable[Any]],
    policies: Policies = None,
    topologies: int = DEFAULT_TOPOLOGIES,
    *,
    out: str | os.PathLike[str] | None = None,
    env: str = DEFAULT_ENV,
    seed: int = 0,
    config: ConfigLike = None,
    jobs: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    trust_pickle: bool = False,
    **fields: Any,
) -> list[dict[str, Any]]:
    """Evaluate policies at every combination of `over`'s values; return a row per point and policy.

    `over` maps fields to values. A key such as `"num_antennas+num_beams"` moves fields together.
    With `out`, that folder gets `sweep.csv`, `sweep.json` and plots, and an interrupted sweep goes
    on from its finished pieces when it is called again. The other arguments are `evaluate`'s.
    """
    return run_sweep(
        over,
        policies,
        topologies,
        out=out,
        env=env,
        seed=seed,
        config=config,
        fields=fields,
        jobs=jobs,
        cluster=cluster,
        overwrite=overwrite,
        progress=progress,
        trust_pickle=trust_pickle,
    ).rows


class Sweep(NamedTuple):
    """A finished sweep."""

    rows: list[dict[str, Any]]
    heading: str
    cautions: list[str]
    keys: Keys

    def text(self, table: bool = True) -> str:
        """Return what the command prints."""
        middle: list[Any] = ["", sweep_table(self.rows, self.keys), ""] if table else []
        return to_text(Group(Text(self.heading), *middle, *map(Text, self.cautions)))


def run_sweep(
    over: Mapping[str, Iterable[Any]],
    policies: Policies,
    topologies: int,
    *,
    out: str | os.PathLike[str] | None,
    env: str,
    seed: int,
    config: ConfigLike,
    fields: Mapping[str, Any],
    jobs: int | None,
    cluster: str | None,
    overwrite: bool,
    progress: bool,
    trust_pickle: bool,
) -> Sweep:
    """`sweep`, with what is to be said beside its rows."""
    config = resolve_quietly(config, fields, env)
    workers, grid = Workers(jobs, cluster), Grid(over, config)
    policy_set, env = PolicySet(policies, trust_pickle, env), env_name(env)
    runs = len(grid.points) * len(policy_set.labels)
    if runs * whole_number("topologies", topologies, 1, MAX_EPISODES) > MAX_EPISODES:
        raise InputError(f"points x policies x topologies exceeds the limit of {MAX_EPISODES:,}.")
    with locked(out), each_warning_once():
        store = None if out is None else ShardStore(Path(out))
        claim([] if out is None else _files(Path(out), grid), overwrite)
        cases = [Case.of(own, policy_set, topologies, seed) for own in grid.configs]
        warn_unused(grid.configs, policy_set, [*canonical_fields(fields), *grid.fields])
        by_point = {
            number: tidy_rows(grid, as_result(env, cases[number], scores))
            for number, scores in play_cases(cases, workers, progress, store)
        }
        rows = [row for number in sorted(by_point) for row in by_point[number]]
        widest = max(rows, key=len)  # Only some points may have a reward function.
        rows = [dict.fromkeys(widest) | row for row in rows]
        cautions = (
            ATTITUDE_NOTE * any(row["uses_attitude"] for row in rows),
            reference_note(env, grid.configs, policy_set.pinned(config)),
            exact_channel_note(grid.configs, policy_set.labels),
            overrun_warning(((row["policy"], row["overrun"]) for row in rows), "up to "),
        )
        title = heading(env, config, topologies, seed, grid.fields)
        found = Sweep(rows, title, list(filter(None, cautions)), Keys.of(config))
        if out is not None and store is not None:
            head = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
            head |= {"env": env, "seed": int(seed), "topologies": int(topologies)}
            digests = sorted({case.pieces[0].source.fingerprint for case in cases} - {""})
            head |= {"config": config.model_dump(), "source_digests": digests, "axes": grid.axes}
            head["reference_thresholds"] = policy_set.pinned(config)
            with saving(rows, lambda _: found.text()):
                _save(Path(out), head, grid, found)
                store.clear()
    return found


def tidy_rows(grid: Grid, result: Result) -> list[dict[str, Any]]:
    """Return one row per policy: the swept fields, the policy, then its figures."""
    point = {field: shown(result.config, field) for field in grid.fields}
    return [point | {"policy": name} | flat_row(result[name], result.names) for name in result]


def _files(out: Path, grid: Grid) -> list[Path]:
    metrics = (*PLOTTED, *max(map(extra_metrics, grid.configs), key=len))
    plots = [out / f"{metric}.{suffix}" for metric in metrics for suffix in ("png", "pdf")]
    return [out / "sweep.json", out / "sweep.csv", *plots]


def _save(out: Path, head: dict[str, Any], grid: Grid, found: Sweep) -> None:
    from uav_beam_env.eval.reports.curves import sweep_figure
    from uav_beam_env.eval.reports.figures import save_figure

    write_text(out / "sweep.json", json.dumps(head | {"rows": found.rows}, indent=1) + "\n")
    write_csv(out / "sweep.csv", found.rows)
    for path in _files(out, grid)[2:]:
        save_figure(
            sweep_figure(grid.axes, found.rows, path.stem, found.heading, found.cautions), path
        )
