"""The report's figures."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_beam_env.eval.reports.figures import (
    LEVEL_COLOURS,
    add_legend,
    benchmark_figure,
    draw_curves,
    scheme_styles,
    setting_label,
)
from uav_beam_env.eval.reports.notes import paper_data, paper_study
from uav_beam_env.eval.reproduction.formulas import study_points
from uav_beam_env.eval.reproduction.measurements import (
    CONFLICT_EDGES,
    DELAYS_MS,
    LAGS_MS,
    LEVEL_CELLS,
    SPEEDS_MPS,
    doppler_cycles,
)
from uav_beam_env.eval.reproduction.report import Findings
from uav_beam_env.eval.results.statistics import Estimate
from uav_beam_env.reference.levels import aging_severity
from uav_beam_env.tasks.metrics import METRICS

_NEUTRAL = ("#332288", "#44AA99", "#999933", "#CC6677", "#000000")


def _panels(
    num_rows: int, num_columns: int, width: float, height: float, **sharing: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(num_rows, num_columns, squeeze=False, **sharing)


def _curves(
    studies: list[str], columns: list[str], findings: Findings, only: list[str] | None = None
) -> Figure:
    """One study per column of panels, and one metric per row; a single study lies flat."""
    styles = scheme_styles(findings.main.policies)
    styles = {name: styles[name] for name in only or styles}
    shape = (len(columns), len(studies)) if len(studies) > 1 else (1, len(columns))
    size = (min(3.7 * shape[1] + 1.3, 11), 2.3 * shape[0] + 0.9)
    figure, panels = _panels(*shape, *size, sharey="row" if len(studies) == 5 else False)
    pairs = [(name, column) for column in columns for name in studies]
    for axes, (study, column) in zip(panels.flat, pairs, strict=True):
        draw_curves(
            axes, next(iter(paper_study(study)["over"])), findings.rows[study], column, styles
        )
        if len(studies) > 1 and not axes.get_subplotspec().is_first_col():
            axes.set_ylabel("")
    add_legend(figure)
    return figure


def _errors(estimates: list[Estimate]) -> dict[str, Any]:
    values = np.array([estimate.value for estimate in estimates])
    ends = [estimate.interval() for estimate in estimates]
    return {"y": values, "yerr": np.abs(np.transpose(ends) - values), "capsize": 1.5}


def _stack(axes: Axes, places: np.ndarray, shares: np.ndarray, width: float) -> None:
    for level, colour in enumerate(LEVEL_COLOURS):
        below = shares[:, :level].sum(axis=1)
        axes.bar(places, shares[:, level], width, below, color=colour, label=f"Level {level}")
    axes.set(ylabel="Share of frames", ylim=(0, 1.1))


def _levels(findings: Findings) -> Figure:
    figure, ((by_delay, by_conflict),) = _panels(1, 2, 9, 3.1, width_ratios=(2, 3))
    design, delays = findings.design, np.ravel(list(study_points("delay")))
    shares = [_errors(design.along("delay", f"level_{n}")) for n in range(len(LEVEL_COLOURS))]
    _stack(by_delay, delays, np.transpose([share["y"] for share in shares]), 0.8)
    by_delay.errorbar(delays, **shares[0], linestyle="none", color="black")
    by_delay.set_xlabel(setting_label("feedback_delay_ms"))
    centres = np.append(0, CONFLICT_EDGES) + 0.01
    values = [design.probe("levels_by_conflict", key).value for key in LEVEL_CELLS]
    cells = np.reshape(values, (len(centres), -1))
    totals = cells.sum(axis=1)
    _stack(by_conflict, centres, cells / np.maximum(totals[:, None], 1e-12), 0.018)
    for centre, total in zip(centres, totals, strict=True):
        by_conflict.text(centre, 1.02, f"{100 * total:.1f}", ha="center", size=7)
    by_conflict.set_xlabel("Conflict score (above each bar: % of all frames)")
    add_legend(figure)
    return figure


def _plane(findings: Findings) -> Figure:
    figure, (panels,) = _panels(1, 2, 9, 3.4)
    x_label, y_label = map(setting_label, paper_study("plane")["over"])
    across, rows = (sorted(set(axis)) for axis in zip(*study_points("plane"), strict=True))
    for axes, metric in zip(panels, ("net_se", "outage"), strict=True):
        digits = METRICS[metric].decimals
        cells = findings.design.along("plane", metric)
        values = np.reshape([estimate.value for estimate in cells], (len(rows), len(across)))
        axes.imshow(values, origin="lower", cmap="cividis", alpha=0.5, aspect="auto")
        for (row, column), estimate in zip(np.ndindex(values.shape), cells, strict=True):
            text = f"{estimate.value:.{digits}f}\n±{np.ptp(estimate.interval()) / 2:.{digits}f}"
            axes.text(column, row, text, ha="center", va="center", size=8)
        axes.set_xticks(range(len(across)), across)
        axes.set_yticks(range(len(rows)), rows)
        axes.set(title=METRICS[metric].label, xlabel=x_label, ylabel=y_label)
        axes.grid(False)
    return figure


def _validation(findings: Findings) -> Figure:
    figure, ((decay, stale),) = _panels(1, 2, 9, 3.2)
    config, probe = findings.design.config, findings.design.probe
    for kind, label, line, colour in (
        ("signature", "Signature", "o-", _NEUTRAL[0]),
        ("raw", "Raw vector", "s-", _NEUTRAL[1]),
    ):
        measured = [probe("correlations", f"{kind}_{lag}") for lag in LAGS_MS]
        decay.errorbar(LAGS_MS, **_errors(measured), fmt=line, color=colour, label=label)
    for label, beta, line in (
        ("Our", probe("correlations", "beta").value, "k--"),
        ("Paper's", float(paper_data()["claims"]["validation"]["beta"]["paper"]), "k:"),
    ):
        curve = np.exp(-beta * doppler_cycles(config, np.array(LAGS_MS)))
        decay.plot(LAGS_MS, curve, line, label=f"{label} β, {beta:.5f}")
    decay.set(xlabel="Lag (ms)", ylabel=f"Correlation at {config.speed_mps:g} m/s")
    for speed, colour, marker in zip(SPEEDS_MPS, _NEUTRAL, "osv^D", strict=True):
        severity = [aging_severity(config, speed, delay) for delay in DELAYS_MS]
        losses = _errors([probe("stale_losses", f"{speed}_{delay}") for delay in DELAYS_MS])
        stale.errorbar(severity, **losses, color=colour, marker=marker, label=f"{speed} m/s")
    stale.set(xlabel="Aging severity, for delays of 0 to 5 ms", ylabel="Stale-beam loss (dB)")
    decay.legend()
    stale.legend()
    return figure


def _added(findings: Findings) -> Figure:
    names = ["gs", "mlr-tg", "oracle-l", *findings.added]
    figure = _curves(
        ["speed", "delay", "snr", "load"], ["net_se_vs_mlr_tg", "outage"], findings, names
    )
    figure.suptitle("Not in the paper: the added policies")
    return figure


FIGURES: dict[str, tuple[str, Callable[[Findings], Figure]]] = {
    "main": ("The main operating point", lambda findings: benchmark_figure(findings.main)),
    "net_se": (
        "Net SE against SNR and hotspot radius",
        partial(_curves, ["snr", "hotspot_radius"], ["net_se"]),
    ),
    "outage": (
        "Outage against speed and feedback delay",
        partial(_curves, ["speed", "delay"], ["outage"]),
    ),
    "load": (
        "Outage and fairness against the number of UEs",
        partial(_curves, ["load"], ["outage", "jain"]),
    ),
    "levels": ("MLR-TG's levels against feedback delay and conflict score", _levels),
    "thresholds": (
        "Each of the five thresholds",
        partial(
            _curves, ["tau_1", "tau_2", "tau_3", "a_1", "a_2"], ["net_se", "outage", "p5_rate"]
        ),
    ),
    "weight": (
        "The beam-collision weight",
        partial(_curves, ["weight"], ["net_se", "outage"]),
    ),
    "plane": ("The (τ₂, A₁) plane", _plane),
    "report": (
        "Report size and coefficient bits",
        partial(_curves, ["report_size", "coefficient_bits"], ["net_se", "outage"]),
    ),
    "processor": (
        "Processor speed, as a factor on the decision latency",
        partial(_curves, ["processor"], ["net_se", "outage"]),
    ),
    "validation": ("How the channel and the reported beams age", _validation),
    "added": ("The added policies across speed, delay, SNR and load", _added),
}
"""By file name: a caption, and a function to call inside `figure_style`."""
