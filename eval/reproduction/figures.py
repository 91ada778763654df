"""The report's figures."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_beam_env.eval.reports.curves import FIELD_LABELS, add_legend, draw_curves
from uav_beam_env.eval.reports.figures import benchmark_figure
from uav_beam_env.eval.reports.paper import paper_study, stated_values
from uav_beam_env.eval.reports.style import LEVEL_COLOURS, scheme_styles
from uav_beam_env.eval.reproduction import probes
from uav_beam_env.eval.reproduction.aging import DELAYS_MS, SPEEDS_MPS, Aging, doppler_cycles
from uav_beam_env.eval.reproduction.findings import Findings
from uav_beam_env.eval.results.metrics import LABELS, LEVEL_SHARES
from uav_beam_env.eval.results.statistics import Estimate

_DESIGN_METRICS = ("net_se", "outage", "p5_rate")
_NEUTRAL = ("#332288", "#44AA99", "#999933", "#CC6677", "#000000")


def _panels(
    num_rows: int, num_columns: int, width: float, height: float, **sharing: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(num_rows, num_columns, squeeze=False, **sharing)


def _curves(
    findings: Findings, studies: list[str], columns: list[str], only: list[str] | None = None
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
    study = findings.design.study("delay")
    delays = np.array(study.values)
    shares = [
        [estimate.value for estimate in findings.estimates(study.along(share))]
        for share in LEVEL_SHARES
    ]
    _stack(by_delay, delays, np.transpose(shares), 0.8)
    by_delay.errorbar(
        delays,
        **_errors(findings.estimates(study.along("level_0"))),
        linestyle="none",
        color="black",
    )
    by_delay.set_xlabel(FIELD_LABELS["feedback_delay_ms"])
    wanted = (findings.design.at(probes.levels_by_conflict, key) for key in probes.LEVEL_CELLS)
    centres = np.append(0, probes.CONFLICT_EDGES) + 0.01
    cells = np.reshape(
        [estimate.value for estimate in findings.estimates(wanted)], (len(centres), -1)
    )
    totals = cells.sum(axis=1)
    _stack(by_conflict, centres, cells / np.maximum(totals[:, None], 1e-12), 0.018)
    for centre, total in zip(centres, totals, strict=True):
        by_conflict.text(centre, 1.02, f"{100 * total:.1f}", ha="center", size=7)
    by_conflict.set_xlabel("Conflict score (above each bar: % of all frames)")
    add_legend(figure)
    return figure


def _plane(findings: Findings) -> Figure:
    figure, (panels,) = _panels(1, 2, 9, 3.4)
    study = findings.design.study("plane")
    across, rows = (sorted(set(axis)) for axis in zip(*study.points, strict=True))
    for axes, metric, digits in zip(panels, ("net_se", "outage"), (2, 3), strict=True):
        cells = findings.estimates(study.along(metric))
        values = np.reshape([estimate.value for estimate in cells], (len(rows), len(across)))
        axes.imshow(values, origin="lower", cmap="cividis", alpha=0.5, aspect="auto")
        for (row, column), estimate in zip(np.ndindex(values.shape), cells, strict=True):
            text = f"{estimate.value:.{digits}f}\n±{np.ptp(estimate.interval()) / 2:.{digits}f}"
            axes.text(column, row, text, ha="center", va="center", size=8)
        axes.set_xticks(range(len(across)), across)
        axes.set_yticks(range(len(rows)), rows)
        axes.set(title=LABELS[metric], xlabel="τ₂", ylabel="A₁")
        axes.grid(False)
    return figure


def _validation(findings: Findings) -> Figure:
    figure, ((decay, stale),) = _panels(1, 2, 9, 3.2)
    config, aging = findings.design.config, Aging.of(findings.design)
    lags = np.array(probes.LAGS_MS)
    signature, raw, losses = map(
        findings.estimates, (aging.signature, aging.raw, aging.stale_loss_db)
    )
    decay.errorbar(lags, **_errors(signature), fmt="o-", color=_NEUTRAL[0], label="Signature")
    decay.errorbar(lags, **_errors(raw), fmt="s-", color=_NEUTRAL[1], label="Raw vector")
    for label, beta, line in (
        ("Our", findings.measurements.estimate(aging.beta).value, "k--"),
        ("Paper's", float(stated_values("validation")["beta"]), "k:"),
    ):
        curve = np.exp(-beta * doppler_cycles(config, lags))
        decay.plot(lags, curve, line, label=f"{label} β, {beta:.5f}")
    decay.set(xlabel="Lag (ms)", ylabel=f"Correlation at {config.speed_mps:g} m/s")
    count = len(DELAYS_MS)
    for number, (speed, colour, marker) in enumerate(
        zip(SPEEDS_MPS, _NEUTRAL, "osv^D", strict=True)
    ):
        part = slice(number * count, (number + 1) * count)
        style = {"color": colour, "marker": marker, "label": f"{speed} m/s"}
        stale.errorbar(aging.severity[part], **_errors(losses[part]), **style)
    stale.set(xlabel="Aging severity, for delays of 0 to 5 ms", ylabel="Stale-beam loss (dB)")
    decay.legend()
    stale.legend()
    return figure


def _added(findings: Findings) -> Figure:
    names = ["gs", "mlr-tg", "oracle-l", *findings.added]
    figure = _curves(
        findings, ["speed", "delay", "snr", "load"], ["net_se_vs_mlr_tg", "outage"], names
    )
    figure.suptitle("Not in the paper: the added policies")
    return figure


FIGURES: dict[str, tuple[str, Callable[[Findings], Figure]]] = {
    "main": ("The main operating point", lambda findings: benchmark_figure(findings.main)),
    "net_se": (
        "Net SE against SNR and hotspot radius",
        lambda findings: _curves(findings, ["snr", "hotspot_radius"], ["net_se"]),
    ),
    "outage": (
        "Outage against speed and feedback delay",
        lambda findings: _curves(findings, ["speed", "delay"], ["outage"]),
    ),
    "load": (
        "Outage and fairness against the number of UEs",
        lambda findings: _curves(findings, ["load"], ["outage", "jain"]),
    ),
    "levels": ("MLR-TG's levels against feedback delay and conflict score", _levels),
    "thresholds": (
        "Each of the five thresholds",
        lambda findings: _curves(
            findings, ["tau_1", "tau_2", "tau_3", "a_1", "a_2"], [*_DESIGN_METRICS]
        ),
    ),
    "weight": (
        "The beam-collision weight",
        lambda findings: _curves(findings, ["weight"], ["net_se", "outage"]),
    ),
    "plane": ("The (τ₂, A₁) plane", _plane),
    "report": (
        "Report size and coefficient bits",
        lambda findings: _curves(
            findings, ["report_size", "coefficient_bits"], ["net_se", "outage"]
        ),
    ),
    "processor": (
        "Processor speed, as a factor on the decision latency",
        lambda findings: _curves(findings, ["processor"], ["net_se", "outage"]),
    ),
    "validation": ("How the channel and the reported beams age", _validation),
    "added": ("The added policies across speed, delay, SNR and load", _added),
}
"""By file name: a caption, and a function to call inside `figure_style`."""
