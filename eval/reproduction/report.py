"""The results of the paper's studies, the tables of them, and the page that shows everything."""

from base64 import b64encode
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.notes import (
    display_name,
    overrun_warning,
    paper_data,
    paper_study,
)
from uav_beam_env.eval.reports.tables import escape_latex, latex_row, show_bits, with_interval
from uav_beam_env.eval.reproduction import scorecard
from uav_beam_env.eval.reproduction.formulas import MAIN_MULTIPLE, Design, study_grid
from uav_beam_env.eval.reproduction.measurements import (
    RULE,
    Measurements,
    Need,
    with_paper_thresholds,
)
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.runner import play
from uav_beam_env.link import costs
from uav_beam_env.tasks.metrics import METRICS
from uav_beam_env.tasks.refinement import PAPER_SCHEMES
from uav_beam_env.version import __version__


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
    return Table([list(rows[0]), *([*map(str, row.values())] for row in rows)], rows)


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
    cells = [[name, *(f"{value:,.0f}" for value in rest)] for name, *rest in map(dict.values, rows)]
    return Table([list(rows[0]), *cells], rows)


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
