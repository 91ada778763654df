"""A benchmark's figures: an overview for the screen, and each of its panels for a paper."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_beam_env.eval.reports import style
from uav_beam_env.eval.reports.notes import ATTITUDE_NOTE, display_name
from uav_beam_env.eval.reports.record import CDF_PROBABILITIES, LABELS, Record
from uav_beam_env.storage.files import atomic


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
    for_print = figure.get_figwidth() == style.COLUMN_WIDTH_INCHES  # Ticks are made while saving.
    with style.figure_style(for_print), atomic(path) as scratch:
        figure.savefig(scratch, dpi=300 if for_print else 160, metadata=metadata)


def figure_files(stem: Path) -> list[Path]:
    """Return the two files of a figure that is meant for print as well as for the screen."""
    return [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf")]


def benchmark_figure(result: Record) -> Figure:
    """Return net SE against outage and against probes, and the distribution of the UEs' rates."""
    metrics = [metric for metric in ("outage", "probes") if result.measured(metric)]
    with style.figure_style():
        figure = Figure(figsize=(8 + 3 * len(metrics), 4.2), layout="constrained")
        *panels, cdf = figure.subplots(1, len(metrics) + 1)
        for panel, metric in zip(panels, metrics, strict=True):
            _draw_tradeoff(panel, result, metric)
        _draw_rate_cdf(cdf, result)
        entries = style.legend_entries(figure)  # The CDF's lines come last, and stand for all.
        figure.legend(entries.values(), entries.keys(), loc="outside right center")
        heading = f"{result.heading()}; bars are 95% intervals"
        style.caption(figure, heading, [*_marks_explained(result), *result.cautions()])
    return figure


def tradeoff_figure(result: Record, metric: str) -> Figure:
    """Return net SE against another metric, with 95% intervals, for one column of a paper."""
    with style.figure_style(for_print=True):
        figure = style.column_figure()
        _draw_tradeoff(figure.add_subplot(), result, metric)
        style.finish_column_figure(figure, _footnotes(result))
    return figure


def rate_cdf_figure(result: Record) -> Figure:
    """Return the distribution of the scheduled UEs' net rates, for one column of a paper."""
    with style.figure_style(for_print=True):
        figure = style.column_figure()
        _draw_rate_cdf(figure.add_subplot(), result)
        style.finish_column_figure(figure, _footnotes(result))
    return figure


def result_styles(result: Record) -> dict[str, dict[str, Any]]:
    """Return Matplotlib's line keywords for each policy of a result."""
    starred = [label for label, summary in result.policies.items() if summary["uses_attitude"]]
    return style.scheme_styles(result.policies, starred)


def _marks_explained(result: Record) -> list[str]:
    starred = any(summary["uses_attitude"] for summary in result.policies.values())
    return [ATTITUDE_NOTE] if starred else []


def _footnotes(result: Record) -> list[str]:
    """Return the few notes that a paper's figure cannot do without. Its caption says the rest."""
    notes = _marks_explained(result)
    if late := [label for label, summary in result.policies.items() if summary.get("overrun")]:
        notes.append(f"Some decisions overrun the frame for {', '.join(map(display_name, late))}.")
    if result.split != "benchmark":
        notes.append(f"Scored on {result.split} topologies.")
    return notes


def _draw_tradeoff(axes: Axes, result: Record, metric: str) -> None:
    """Draw each policy as a point. One far below the others is named, so it flattens nothing."""
    median = np.median([summary["net_se"] for summary in result.policies.values()])
    off_chart = []
    for label, line in result_styles(result).items():
        summary = result[label]
        if summary["net_se"] < 0.5 * median:
            off_chart.append(f"Off the chart: {line['label']}, {summary['net_se']:.1f} bps/Hz")
            continue
        xerr, yerr = _errors(summary, metric), _errors(summary, "net_se")
        axes.errorbar(summary[metric], summary["net_se"], xerr=xerr, yerr=yerr, **_bars(line))
        point: dict[str, Any] = line | {"linestyle": "none"}
        axes.plot(summary[metric], summary["net_se"], **point)
    axes.set(xlabel=LABELS[metric], ylabel=LABELS["net_se"])
    if off_chart:
        axes.set_title("\n".join(off_chart), loc="left", size="small")


def _bars(line: dict[str, Any]) -> dict[str, Any]:
    return {"fmt": "none", "ecolor": line["color"], "elinewidth": 0.6}


def _errors(summary: dict[str, Any], metric: str) -> np.ndarray:
    """Return the distances from a value to the ends of its interval, shape (2, 1)."""
    ends = summary["ci95"][metric] or [summary[metric]] * 2
    return np.abs(np.array(ends) - summary[metric])[:, None]


def _draw_rate_cdf(axes: Axes, result: Record) -> None:
    """Draw the CDFs on a log scale, which shows the weakest UEs, where policies differ most."""
    styles = result_styles(result)
    for number, (label, line) in enumerate(styles.items()):
        markers = (0.2 * number / len(styles), 0.2)  # Staggered, since the curves lie close.
        axes.plot(
            result.rate_quantiles[label][1:], CDF_PROBABILITIES[1:], markevery=markers, **line
        )
    ticks = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]
    axes.set(xlabel="Net rate of a scheduled UE (bps/Hz)", ylabel="CDF", yscale="log")
    axes.set(ylim=(0.004, 1.05), yticks=ticks, yticklabels=[f"{tick:g}" for tick in ticks])
    # The largest rate of all is an outlier, so the axis ends at the quantile before it.
    axes.set_xlim(0, max(max(rates[-2] for rates in result.rate_quantiles.values()), 0.1))
