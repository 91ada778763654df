"""The results of the paper's studies, their tables and figures, and the page that shows all."""

from base64 import b64encode
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.figures import (
    LEVEL_COLOURS,
    add_legend,
    benchmark_figure,
    draw_curves,
    scheme_styles,
    setting_label,
)
from uav_beam_env.eval.reports.notes import (
    display_name,
    overrun_warning,
    paper_data,
    paper_study,
)
from uav_beam_env.eval.reports.tables import escape_latex, latex_row, show_bits, with_interval
from uav_beam_env.eval.reproduction import scorecard
from uav_beam_env.eval.reproduction.formulas import MAIN_MULTIPLE, Design, study_grid, study_points
from uav_beam_env.eval.reproduction.measurements import (
    CONFLICT_EDGES,
    DELAYS_MS,
    LAGS_MS,
    LEVEL_CELLS,
    RULE,
    SPEEDS_MPS,
    Measurements,
    Need,
    doppler_cycles,
    with_paper_thresholds,
)
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.results.statistics import Estimate
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.runner import play
from uav_beam_env.link import costs
from uav_beam_env.reference.levels import aging_severity
from uav_beam_env.tasks.metrics import METRICS
from uav_beam_env.tasks.refinement import PAPER_SCHEMES
from uav_beam_env.version import __version__

_NEUTRAL = ("#332288", "#44AA99", "#999933", "#CC6677", "#000000")


@dataclass
class Findings:
    """The main point's result, and each study's tidy rows."""

    design: Design
    added: list[str]
    remarks: list[str]
    main: Result
    rows: dict[str, list[dict[str, Any]]]


def run_studies(design: Design, added: list[str]) -> Findings:
    """Run the studies, with `added` joining those that compare schemes."""
    measurements, size = design.measurements, design.topologies
    everyone, remarks, policies = [*PAPER_SCHEMES, *added], [], {}
    grids = {key: study_grid(key, design.config) for key in paper_data("studies")}
    for name in added:
        _check_runs(measurements, name, [design.config])
    points = [(design.config, everyone, MAIN_MULTIPLE * size)]
    for key, grid in grids.items():
        names = policies[key] = list(paper_study(key)["policies"])
        for name in added if len(names) > 1 else []:
            try:
                _check_runs(measurements, name, grid.configs)
                names.append(name)
            except InputError as error:
                remarks.append(f"Left out of the study {key!r}. {error}")
                say(remarks[-1])
        points += [(config, names, size) for config in grid.configs]
    needs = [Need("levels_by_conflict", design.config, size)]
    for config, names, count in points:
        needs += [Need(name, config, count) for name in names]
        needs.append(Need(RULE, with_paper_thresholds(config), count))
    measurements.run(needs)
    main = measurements.result(*points[0])
    overruns = {"At the main point": [(name, main[name]["overrun"]) for name in main]}
    rows = {}
    for key, grid in grids.items():
        rows[key] = [
            columns | row
            for config, columns in zip(grid.configs, grid.columns, strict=True)
            for row in measurements.result(config, policies[key], size).rows
        ]
        overruns[f"In the study {key!r}"] = [(row["policy"], row["overrun"]) for row in rows[key]]
    for place, shares in overruns.items():
        if warning := overrun_warning(shares, "up to "):
            remarks.append(f"{place}: {warning.partition(': ')[2]}")
    return Findings(design, added, remarks, main, rows)


def _check_runs(measurements: Measurements, name: str, configs: list[Config]) -> None:
    """Play one topology, so that a policy that cannot run says so before minutes are spent."""
    for config in configs:
        case = measurements.case(config, [name], 1)
        play(case.shards[0], name, case.entries[name].scheme)


class Table(NamedTuple):
    """`cells` holds the rounded text, header first. `rows` holds the numbers in full."""

    cells: list[list[str]]
    rows: list[dict[str, Any]]

    @classmethod
    def of(cls, rows: list[dict[str, Any]], form: str) -> "Table":
        """Return rows of a name and numbers, which are shown in the format `form`."""
        body = [[name, *(f"{x:{form}}" for x in rest)] for name, *rest in map(dict.values, rows)]
        return cls([list(rows[0]), *body], rows)

    def latex(self) -> str:
        """Return a `tabular` that needs no package."""
        head, *body = (latex_row(map(escape_latex, row)) for row in self.cells)
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self.cells[0]) - 1)}}}"
        return "\n".join(
            [begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
        )


def _main(findings: Findings) -> Table:
    metrics = {key: METRICS[key] for key in ("net_se", "raw_se", "outage", "jain", "p5_rate")}
    cells = [["Scheme", *(metric.label for metric in metrics.values()), "Bits"]]
    for name, row in findings.main.policies.items():
        figures = [with_interval(row[k], row["ci95"][k], metrics[k].decimals) for k in metrics]
        label = display_name(name) + (" (reads the attitude)" if row["uses_attitude"] else "")
        cells.append([label, *figures, show_bits(row["feedback_bits"])])
    return Table(cells, findings.main.rows)


_REPORTS: dict[costs.Feedback, str] = {
    "index": "Index only",
    "compact": "Compact",
    "beam_quality": "Full beam report",
    "full_csi": "Full CSI",
}


def _overhead(findings: Findings) -> Table:
    config, rows = findings.design.config, []
    for kind, name in _REPORTS.items():
        per_user = costs.report_bits(config, kind)
        total = costs.feedback_bits(config, kind)
        rows.append(
            {
                "Report": name,
                "Sweep symbols": config.num_beams,
                "Pilot symbols": config.num_pilots,
                "Bits per UE": per_user,
                "Bits of all UEs": per_user * config.num_users,
                "Effective-CSI bits": total - per_user * config.num_users,
                "Bits per frame": total,
                "Saving (%)": round(100 - 100 * total / costs.feedback_bits(config, "full_csi"), 1),
            }
        )
    return Table.of(rows, "")


def _complexity(findings: Findings) -> Table:
    rows = [
        {
            "Scheme": display_name(name),
            "Mean FLOPs": summary["flops"],
            "Mean latency (µs)": findings.design.latency_us(name).value,
            "Mean candidates": summary["candidates"],
        }
        for name, summary in findings.main.policies.items()
        if summary["feedback_bits"] is not None  # An oracle's own work has no count.
    ]
    return Table.of(rows, ",.0f")


TABLES: dict[str, tuple[str, Callable[[Findings], Table]]] = {
    "main": ("The main operating point; ± is half the 95% interval", _main),
    "overhead": ("Training and feedback overhead of a frame", _overhead),
    "complexity": ("Work at the UAV in a frame", _complexity),
}
"""By file name: a caption, and the function that makes the table."""


def report_page(
    findings: Findings,
    assessment: scorecard.Assessment,
    settings: list[str],
    pictures: Mapping[str, bytes],
    tables: Mapping[str, Table],
) -> str:
    """Return the HTML page. `pictures` holds PNG data; both mappings are by caption."""
    jinja = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    jinja.filters["thousands"] = "{:,}".format
    template = resources.files("uav_beam_env.eval") / "data/report.html.jinja"
    compared = [claim for claim in assessment.claims if claim.ours]
    return jinja.from_string(template.read_text("utf-8")).render(
        paper=paper_data()["source"],
        version=__version__,
        findings=findings,
        assessment=assessment,
        settings=settings,
        conclusions=scorecard.by_verdict(assessment.conclusions),
        fitted_groups=[
            (entry, [claim for claim in compared if claim.matches(entry["numbers"])])
            for entry in paper_data("readings")["fitted"]
        ],
        tables=tables,
        pictures={caption: b64encode(png).decode() for caption, png in pictures.items()},
        scorecard=scorecard,
        format_like=scorecard.format_like,
    )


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
