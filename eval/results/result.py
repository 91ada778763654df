"""The result of a benchmark or a sweep, and its files.

Saving loses no result, and no file of the user's.
"""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, Self

import numpy as np

from uav_beam_env.config.errors import InputError, on_failure, suggestion
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.notes import (
    BUDGET,
    VS_REFERENCE,
    Record,
    paper_data,
    show_settings,
    tradeoffs,
)
from uav_beam_env.eval.reports.tables import latex_table, result_text, sweep_text
from uav_beam_env.eval.results.statistics import (
    RESAMPLES,
    Estimate,
    Scores,
    column_estimates,
    paired_differences,
    second_half,
)
from uav_beam_env.policies.registry import built_in_name, id_config
from uav_beam_env.storage.files import (
    claim,
    read_versioned,
    replacing,
    saving,
    write_csv,
    write_json,
    write_text,
)
from uav_beam_env.tasks.metrics import METRICS
from uav_beam_env.tasks.registry import TASKS

FORMAT, SWEEP_FORMAT, FORMAT_VERSION = "uav-beam-result", "uav-beam-sweep", 3
SPLITS = ("benchmark", "validation")
MAX_FILE_BYTES = 4 * 2**30
RESULT_FILE, _CSV, _LATEX = "results.json", "results.csv", "results.tex"
SWEEP_FILE = "sweep.json"
_ARRAYS = ("per_topology", "rate_quantiles", "per_seed", "p5_resamples")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record):
    """What `evaluate` returns. `print(result)` gives the tables, and `result[label]` one method.

    Attributes:
        policies: by label, each metric's value, its 95% interval in `ci95`, and its paired
            differences in `vs_reference`. Those from the task's own rule are in `vs_mlr_tg`,
            `vs_triggered` or `vs_pilot_kalman`. A method of several training seeds has their means,
            and each seed's values in the list `seeds`.
        policy_settings: by label, the settings in which a row differs from `config`, as a file
            stores them: a function by its name, an array by its digest. None if no row has any.
        per_topology: by label and metric, an array with one mean per topology.
        per_seed: the same for each training seed, shape (seeds, topologies); None without seeds.
        rate_quantiles: by label, a scheduled UE's net rate at 501 evenly spaced probabilities.
        split: `benchmark` or `validation`, the set that the topologies are from.
        reference: the label that `vs_reference` is paired with; None for the task's own rule.
        reference_thresholds: the settings of that rule. None where they are the configuration's.
        env_class: the name of the `ReferenceEnv` subclass that was played, if any.
        source_digest: SHA-256 of what was read from the flight or trace; empty without one.
        p5_resamples: by label, the bootstrap replicates of `p5_rate`, for `with_reference`.
        online: from `evaluate_online`: the mean return of each of the `rules`, the `best_rule`, and
            the `change` of settings from episode `change_at` on.
    """

    source_digest: str
    policies: dict[str, dict[str, Any]]
    per_topology: dict[str, dict[str, np.ndarray]]
    rate_quantiles: dict[str, np.ndarray]
    per_seed: dict[str, dict[str, np.ndarray]] | None = None
    p5_resamples: dict[str, np.ndarray] | None = None
    online: dict[str, Any] | None = None
    policy_settings: dict[str, dict[str, Any]] | None = None

    def __getitem__(self, name: str) -> dict[str, Any]:
        return self.policies[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.policies)

    def __repr__(self) -> str:
        return result_text(self)

    @property  # type: ignore[misc]
    def rows(self) -> list[dict[str, Any]]:  # type: ignore[misc, override]
        """The rows of `results.csv`, one for each method.

        They have the differences from the task's rule, and those from any chosen reference.
        """
        rows, keys = [], self.names
        for label, summary in self.policies.items():
            row: dict[str, Any] = {"policy": label}
            if own := self.policy_settings:
                row["policy_settings"] = show_settings(own.get(label, {})).replace("=python:", "=")
            for metric in filter(summary.__contains__, METRICS):
                row |= with_ends(metric, summary[metric], summary["ci95"][metric])
                for key in (keys.gap, self.difference_key):
                    # The reference lacks `mean_reward` if only this row has a reward function.
                    row |= with_ends(f"{metric}_{key}", **summary[key].get(metric, {}))
            row |= zip_longest(keys.share_columns, summary[keys.shares] or ())
            row["uses_attitude"] = summary["uses_attitude"]
            row |= link_budget(self.config_of(label))
            if self.per_seed:
                row["seeds"] = len(self.score_by_seed(label))
            if self.online:
                row["regret"] = summary["regret"]
                for key, gap in summary["second_half"].items():
                    row |= with_ends(f"second_half_{self.task.score}_{key}", **gap)
            rows.append(row)
        return with_same_columns(rows)

    def heading(self) -> str:
        """Return a few lines that say what was simulated."""
        text = super().heading()
        if self.online and (change := self.online["change"]):
            text += f"\nfrom episode {self.online['change_at']} on: {show_settings(change)}"
        return text

    def config_of(self, label: str) -> Config:
        """Return the configuration under which a row was played."""
        own = (self.policy_settings or {}).get(label)
        return self.config.replace(**own) if own else self.config

    def score_by_seed(self, label: str) -> np.ndarray:
        """Return a method's score with shape (training seeds, topologies), even for one seed."""
        columns = (self.per_seed or {}).get(label, self.per_topology[label])
        return np.atleast_2d(columns[self.task.score])

    def with_reference(self, reference: str) -> Self:
        """Return a copy whose `vs_reference`, tables and files are paired with another label."""
        label = reference if reference in self else built_in_name(reference)
        if label in self.policies:
            scores = {name: self._scores(name) for name in self}
            gaps = {name: paired_differences(scores[name], scores[label]) for name in self}
        elif label == self.names.reference:
            label, gaps = None, {name: self[name][self.names.gap] for name in self}
        else:
            raise InputError(
                f"This result has no policy {reference!r} to pair with. "
                + suggestion(reference, self.policies)
            )
        policies = {name: self[name] | {VS_REFERENCE: gaps[name]} for name in self}
        for name in self if self.online else ():
            late = self[name]["second_half"][self.names.gap]
            if label is not None:
                late = second_half(self.score_by_seed(name), self.score_by_seed(label))
            policies[name]["second_half"] = self[name]["second_half"] | {VS_REFERENCE: late}
        return replace(self, policies=policies, reference=label)

    def _scores(self, label: str) -> Scores:
        """Return a method's scores from its stored values."""
        columns, summary = self.per_topology[label], self[label]
        unknown = np.full(RESAMPLES, np.nan)  # Version 1 kept none, so it gives no interval.
        resamples = (self.p5_resamples or {}).get(label, unknown)
        tail = {"p5_rate": Estimate(summary["p5_rate"], resamples, self.topologies)}
        estimates = column_estimates(columns, self.config_of(label).num_streams) | tail
        return Scores(estimates, columns, self.rate_quantiles[label], summary.get("seeds", ()))

    def to_dict(self) -> dict[str, Any]:
        """Return the figures and their settings as plain JSON data, without the large arrays."""
        document = _document(self, FORMAT, *_ARRAYS, "policies") | link_budget(self.config)
        return document | {"policies": self.policies}

    def to_dataframe(self) -> Any:
        """Return `results.csv` as a pandas DataFrame: one row per method, indexed by its label."""
        import pandas

        rows = [{k: np.nan if v is None else v for k, v in row.items()} for row in self.rows]
        return pandas.DataFrame(rows).set_index("policy")

    def to_latex(self, metrics: Sequence[str] | None = None) -> str:
        """Return a booktabs `tabular` with 95% intervals, each rounded to what it supports.

        Args:
            metrics: the columns. The first also gets its paired difference from the reference. The
                default, such as net SE and outage, fits one column of an IEEE paper.
        """
        return latex_table(self, metrics)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write `results.json`, `.csv`, `.tex` and `.png` into a folder, and each figure as PDF."""
        from uav_beam_env.eval.reports import figures

        with saving(self):
            document = self.to_dict() | {name: _to_json(getattr(self, name)) for name in _ARRAYS}
            texts, drawers = {_LATEX: self.to_latex()}, figures.result_figures(self)
            _save(self, Path(folder, RESULT_FILE), document, texts, drawers, overwrite)


@dataclass(frozen=True, kw_only=True)
class SweepResult(Record):
    """A sweep's rows, with the settings that `sweep.json` records. `print` gives its table."""

    axes: list[str]
    swept: list[str]  # the settings that the axes move
    source_digests: list[str]
    shifts_version: int | None = None
    rows: list[dict[str, Any]]

    def __str__(self) -> str:
        return sweep_text(self)

    @cached_property
    def configs(self) -> list[Config]:
        """Each row's settings. They only choose notes and plots, so they need no validation."""
        points = [{name: row[name] for name in self.swept} for row in self.rows]
        if self.shifts_version:
            points = list(paper_data("shifts")["shifts"].values())
        return [self.config.model_copy(update=point) for point in points]

    def heading(self) -> str:
        """Return a few lines that say what was simulated."""
        text = super().heading()
        return f"{text}\nshifts of version {self.shifts_version}" if self.shifts_version else text

    def to_dict(self) -> dict[str, Any]:
        """Return the rows and their settings as plain JSON data."""
        return _document(self, SWEEP_FORMAT)

    def save(self, folder: Path, overwrite: bool) -> None:
        """Write `sweep.json`, `sweep.csv` and the plots, in place of any earlier sweep's."""
        from uav_beam_env.eval.reports import figures

        metrics = self.shown(["outage", "jain", "p5_rate", "unserved"])
        metrics += filter(self.measured, [*self.task.metrics, "mean_reward"])
        columns = {metric: metric for metric in metrics}
        if self.shifts_version:
            columns[f"{self.task.score}_difference"] = f"{self.task.score}_{self.difference_key}"
        drawers = {
            f"{stem}.{suffix}": partial(figures.sweep_figure, self, column, suffix == "pdf")
            for stem, column in columns.items()
            for suffix in ("png", "pdf")
        }
        with saving(self.rows, self):
            _save(self, folder / SWEEP_FILE, self.to_dict(), {}, drawers, overwrite)


def link_budget(config: Config) -> dict[str, Any]:
    """Return the transmit power and the SNR at the cell's edge; under ranges, each as a pair."""
    values = map(np.asarray, (config.total_power_dbm, config.snr_db))
    return dict(zip(BUDGET, (value.tolist() for value in values), strict=True))


def with_same_columns(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Fill in None where a row lacks a column that another has."""
    blank = dict.fromkeys(column for row in sorted(rows, key=len, reverse=True) for column in row)
    return [blank | row for row in rows]


def with_ends(column: str, difference: float | None = None, ci95: Any = None) -> dict[str, Any]:
    """Return a figure and the ends of its interval, as the columns of a CSV file."""
    low, high = ci95 or (None, None)
    return {column: difference, f"{column}_low": low, f"{column}_high": high}


def result_files(folder: Path) -> list[Path]:
    """Return every file that `Result.save` may write."""
    names = [RESULT_FILE, _CSV, _LATEX, "results.png", "rate_cdf.pdf", "regret.pdf", "regret.png"]
    names += sorted({f"{t.score}_{metric}.pdf" for t in TASKS.values() for metric in tradeoffs(t)})
    return [folder / name for name in names]


def sweep_files(folder: Path) -> list[Path]:
    """Return every file that `SweepResult.save` may write."""
    names = [
        f"{m}{end}.{s}" for m in METRICS for end in ("", "_difference") for s in ("png", "pdf")
    ]
    return [folder / name for name in (SWEEP_FILE, "sweep.csv", *names)]


def load_result(path: str | os.PathLike[str], reference: str | None = None) -> Result:
    """Read a saved result, from its folder or its `results.json`.

    `reference` names the label to pair the differences with, in place of the saved one.
    """
    with _reading(Path(path), RESULT_FILE, FORMAT, Result) as stored:
        result = Result(**stored | {key: _from_json(stored.get(key)) for key in _ARRAYS})
        repr(result)  # That reads every figure, and so finds any that is damaged.
    return result if reference is None else result.with_reference(reference)


def load_sweep(path: Path) -> SweepResult:
    """Read a saved sweep, from its folder or its `sweep.json`."""
    with _reading(path, SWEEP_FILE, SWEEP_FORMAT, SweepResult) as stored:
        swept = stored.setdefault("swept", "+".join(stored["axes"]).split("+"))  # for version 1
        for row in stored["rows"]:  # JSON has no tuples.
            row |= {name: tuple(row[name]) for name in swept if isinstance(row[name], list)}
        finished = SweepResult(**stored)
        str(finished)  # That reads the figures, and so finds any that is damaged.
    return finished


def _document(record: Record, kind: str, *without: str) -> dict[str, Any]:
    """Return the attributes of a result or a sweep as plain JSON data, under a format's name."""
    return {
        "format": kind,
        "format_version": FORMAT_VERSION,
        **{f.name: getattr(record, f.name) for f in fields(record) if f.name not in without},
        "config": record.config.model_dump(mode="json"),
    }


def _save(
    record: Record,
    file: Path,
    document: dict[str, Any],
    texts: dict[str, str],
    drawers: dict[str, Any],
    overwrite: bool,
) -> None:
    """Write a record's JSON `file`, its CSV file, and further texts and figures by their names."""
    from uav_beam_env.eval.reports import figures

    folder, table = file.parent, f"{file.stem}.csv"
    names = [file.name, table, *texts, *drawers]
    with replacing(folder, saved_with(file)) as staging:
        claim([folder / name for name in names], overwrite)
        write_json(staging / file.name, document | {"files": names})
        write_csv(staging / table, record.rows)
        for name, text in texts.items():
            write_text(staging / name, text)
        for name, draw in drawers.items():
            figures.save_figure(draw(), staging / name)


@contextmanager
def _reading(path: Path, file_name: str, kind: str, made: type) -> Iterator[dict[str, Any]]:
    """Yield the attributes of the dataclass `made` that a file holds, and blame it for any error.

    Each version of the two formats only added keys, so the class's defaults migrate an older file.
    """
    path = path / file_name if path.is_dir() else path
    document = read_versioned(path, kind, FORMAT_VERSION, MAX_FILE_BYTES)
    with on_failure(f"{path} is not a whole result"):
        stored = {f.name: document[f.name] for f in fields(made) if f.name in document}
        # Settings that are newer than the file are those of its id.
        yield stored | {"config": id_config(document["env"]).replace(**document["config"])}


def _to_json(arrays: Any) -> Any:
    """Return nested mappings of arrays with lists in their place, and None in place of NaN."""
    if isinstance(arrays, dict):
        return {key: _to_json(value) for key, value in arrays.items()}
    return None if arrays is None else np.where(np.isnan(arrays), np.array(None), arrays).tolist()


def _from_json(lists: Any) -> Any:
    if isinstance(lists, dict):
        return {key: _from_json(value) for key, value in lists.items()}
    return None if lists is None else np.array(lists, float)


def saved_with(file: Path) -> list[Path]:
    """Return the files that a result's or a sweep's JSON file lists as its own.

    An overwrite may remove these, and no others.
    """
    try:
        names = json.loads(file.read_bytes())["files"]
        return [path for path in file.parent.iterdir() if path.name in names]
    except (OSError, ValueError, LookupError, TypeError):
        return []
