"""The result of a benchmark, and its files."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.config.model import canonical_name
from uav_beam_env.eval.reports.latex import latex_table
from uav_beam_env.eval.reports.record import LABELS, VS_REFERENCE, Record
from uav_beam_env.eval.reports.tables import result_tables
from uav_beam_env.eval.reports.terminal import to_text
from uav_beam_env.eval.results.metrics import (
    Scores,
    column_estimates,
    flat_row,
    paired_differences,
    second_half,
)
from uav_beam_env.eval.results.saving import saved_with, saving
from uav_beam_env.eval.results.statistics import RESAMPLES, Estimate
from uav_beam_env.policies.registry import built_in_name, id_config
from uav_beam_env.storage.files import claim, read_versioned, write_text
from uav_beam_env.storage.files import write_csv as write_csv
from uav_beam_env.storage.locking import locked, replacing

FORMAT, FORMAT_VERSION = "uav-beam-result", 2
SPLITS = ("benchmark", "validation")
MAX_FILE_BYTES = 4 * 2**30
_JSON, _CSV, _LATEX = "results.json", "results.csv", "results.tex"
_FIGURES = (
    *("results.png", "net_se_outage.pdf", "rate_cdf.pdf"),
    *("net_se_probes.pdf", "regret.pdf", "regret.png"),  # Only some results have these.
)
_ARRAYS = ("per_topology", "rate_quantiles", "per_seed", "p5_resamples")
# Version 1 had no other topologies than the benchmark's, and no other reference than the task's.
_SINCE_VERSION_2 = {"split": "benchmark", "reference": None, "env_class": None, "online": None}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record):
    """What `evaluate` returns. `print(result)` gives the tables, and `result[label]` one method.

    Attributes:
        policies: by label, each metric's value, its 95% interval in `ci95`, and its paired
            differences in `vs_reference`. Those from the task's own rule are in `vs_mlr_tg`,
            `vs_triggered` or `vs_gyro_kalman`. A method of several training seeds has their means,
            and each seed's values in the list `seeds`.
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

    def __contains__(self, name: object) -> bool:
        return name in self.policies

    def __iter__(self) -> Iterator[str]:
        return iter(self.policies)

    def __repr__(self) -> str:
        return to_text(result_tables(self))

    def with_reference(self, reference: str) -> Self:
        """Return a copy whose `vs_reference`, tables and files are paired with another label."""
        label = reference if reference in self.policies else built_in_name(reference)
        if label in self.policies:
            scores = {name: self._scores(name) for name in self}
            gaps = {
                name: paired_differences(scores[name], scores[label], self.topologies)
                for name in self
            }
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
                late = second_half(self.net_se_by_seed(name), self.net_se_by_seed(label))
            policies[name]["second_half"] = self[name]["second_half"] | {VS_REFERENCE: late}
        return replace(self, policies=policies, reference=label)

    def _scores(self, label: str) -> Scores:
        """Return a method's scores, bootstrapped again from its stored values."""
        columns = self.per_topology[label]
        estimates = column_estimates({name: columns[name] for name in columns if name in LABELS})
        unknown = np.full(RESAMPLES, np.nan)  # Version 1 kept none, so it gives no interval.
        resamples = (self.p5_resamples or {}).get(label, unknown)
        estimates["p5_rate"] = Estimate(self[label]["p5_rate"], resamples)
        return Scores(estimates, columns, self.rate_quantiles[label], self[label].get("seeds", ()))

    def to_dict(self) -> dict[str, Any]:
        """Return the figures and their settings as plain JSON data, without the large arrays."""
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": self.version,
            "env": self.env,
            "seed": self.seed,
            "topologies": self.topologies,
            **{name: getattr(self, name) for name in _SINCE_VERSION_2},
            "config": self.config.model_dump(mode="json"),
            "source_digest": self.source_digest,
            "reference_thresholds": self.reference_thresholds,
            "policies": self.policies,
        }

    def to_dataframe(self) -> Any:
        """Return `results.csv` as a pandas DataFrame: one row per method, indexed by its label."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe() needs pandas: run pip install pandas.") from None
        frame = pandas.DataFrame(result_rows(self)).set_index("policy")
        return frame.astype(float).astype({"uses_attitude": bool})

    def to_latex(self, metrics: Sequence[str] | None = None) -> str:
        """Return a booktabs `tabular` with 95% intervals, each rounded to what it supports.

        Args:
            metrics: the columns. The first also gets its paired difference from the reference. The
                default, net SE and outage, fits one column of an IEEE paper.
        """
        return latex_table(self, metrics)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write `results.json`, `.csv`, `.tex` and `.png` into a folder, and each figure as PDF."""
        folder, figures = Path(folder), self._figures()
        names = [_JSON, _CSV, _LATEX, *figures]
        with locked(folder):
            claim([folder / name for name in names], overwrite)
            earlier = saved_with(folder / _JSON, result_files(folder))
            with saving(self), replacing(folder, earlier) as staging:
                from uav_beam_env.eval.reports.figures import save_figure

                arrays = {name: _to_json(getattr(self, name)) for name in _ARRAYS}
                document = self.to_dict() | {"files": names} | arrays
                write_text(staging / _JSON, json.dumps(document, indent=1, allow_nan=False) + "\n")
                write_csv(staging / _CSV, result_rows(self))
                write_text(staging / _LATEX, self.to_latex())
                for name, draw in figures.items():
                    save_figure(draw(), staging / name)

    def _figures(self) -> dict[str, Callable[[], Any]]:
        """Return, by file name, a function that draws each of this result's figures."""
        from uav_beam_env.eval.reports import figures, learning

        drawers = {
            "results.png": lambda: figures.benchmark_figure(self),
            "net_se_outage.pdf": lambda: figures.tradeoff_figure(self, "outage"),
            "rate_cdf.pdf": lambda: figures.rate_cdf_figure(self),
        }
        if self.measured("probes"):
            drawers["net_se_probes.pdf"] = lambda: figures.tradeoff_figure(self, "probes")
        if self.online:
            drawers["regret.pdf"] = drawers["regret.png"] = lambda: learning.regret_figure(self)
        return drawers


def checked_split(split: object) -> str:
    """Return the split that `split` names, in any letter case."""
    if (name := canonical_name(split)) not in SPLITS:
        raise InputError(f"Unknown split {split!r}. {suggestion(name, SPLITS)}")
    return name


def result_rows(result: Result) -> list[dict[str, Any]]:
    """Return the rows of `results.csv`, one for each method."""
    rows = []
    for label, summary in result.policies.items():
        row = {"policy": label} | flat_row(summary, result.names, result.reference is not None)
        if result.per_seed:
            row["seeds"] = len(summary["seeds"]) if "seeds" in summary else 1
        if result.online:
            row["regret"] = summary["regret"]
            for key, gap in summary["second_half"].items():
                column = f"second_half_net_se_{key}"
                row[column] = gap["difference"]
                row[f"{column}_low"], row[f"{column}_high"] = gap["ci95"] or (None, None)
        rows.append(row)
    return rows


def result_files(folder: Path) -> list[Path]:
    """Return every file that `Result.save` may write."""
    return [folder / name for name in (_JSON, _CSV, _LATEX, *_FIGURES)]


def load_result(path: str | os.PathLike[str], reference: str | None = None) -> Result:
    """Read a saved result, from its folder or its `results.json`.

    `reference` names the label to pair the differences with, in place of the saved one.
    """
    path = Path(path) / _JSON if Path(path).is_dir() else Path(path)
    document = read_versioned(path, FORMAT, FORMAT_VERSION, MAX_FILE_BYTES)
    if document["format_version"] == 1:
        document = dict.fromkeys(("reference_thresholds", "per_seed", "p5_resamples")) | document
        document |= _SINCE_VERSION_2
    plain = ("env", "seed", "topologies", "source_digest", "policies", "version")
    try:
        document["split"] = checked_split(document["split"])
        result = Result(
            **{key: document[key] for key in (*plain, "reference_thresholds", *_SINCE_VERSION_2)},
            **{key: _from_json(document[key]) for key in _ARRAYS},
            # Settings that are newer than the file are those of its id.
            config=id_config(document["env"]).replace(**document["config"]),
        )
        result_rows(result)  # These two read every figure, and so find any that is damaged.
        result_tables(result)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{path} is not a whole result: {type(error).__name__} {error}.") from None
    return result if reference is None else result.with_reference(reference)


def _to_json(arrays: Any) -> Any:
    """Return nested mappings of arrays with lists in their place, and None in place of NaN."""
    if isinstance(arrays, dict):
        return {key: _to_json(value) for key, value in arrays.items()}
    return None if arrays is None else np.where(np.isnan(arrays), np.array(None), arrays).tolist()


def _from_json(lists: Any) -> Any:
    if isinstance(lists, dict):
        return {key: _from_json(value) for key, value in lists.items()}
    return None if lists is None else np.array(lists, float)
