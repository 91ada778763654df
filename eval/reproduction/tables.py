"""The report's tables, as rows for CSV and as LaTeX."""

from collections.abc import Callable
from typing import Any, NamedTuple

from uav_beam_env.eval.reports.latex import escape_latex
from uav_beam_env.eval.reports.style import display_name
from uav_beam_env.eval.reports.tables import DIGITS, show_bits, with_interval
from uav_beam_env.eval.reproduction.costs import REPORT_KINDS
from uav_beam_env.eval.reproduction.findings import Findings
from uav_beam_env.eval.results.metrics import LABELS, flat_row
from uav_beam_env.link import accounting
from uav_beam_env.link.timeline import Timeline, decision_latency


class Table(NamedTuple):
    """`cells` holds the rounded text, header first. `rows` holds the numbers in full."""

    cells: list[list[str]]
    rows: list[dict[str, Any]]

    def latex(self) -> str:
        """Return a `tabular` that needs no package."""
        head, *body = (" & ".join(map(escape_latex, row)) + r" \\" for row in self.cells)
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self.cells[0]) - 1)}}}"
        return "\n".join(
            [begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
        )


def _main(findings: Findings) -> Table:
    cells, rows = [["Scheme", *(LABELS[key] for key in DIGITS), "Bits"]], []
    for name, summary in findings.main.policies.items():
        figures = [with_interval(summary[key], summary["ci95"][key], DIGITS[key]) for key in DIGITS]
        label = display_name(name) + (" (reads the attitude)" if summary["uses_attitude"] else "")
        cells.append([label, *figures, show_bits(summary["feedback_bits"])])
        rows.append({"policy": name} | flat_row(summary))
    return Table(cells, rows)


def _overhead(findings: Findings) -> Table:
    config, rows = findings.design.config, []
    names = ("Index only", "Compact", "Full beam report", "Full CSI")
    for name, kind in zip(names, REPORT_KINDS, strict=True):
        per_user, total = (
            accounting.report_bits(config, kind),
            accounting.feedback_bits(config, kind),
        )
        rows.append(
            {
                "Report": name,
                "Sweep symbols": config.num_beams,
                "Pilot symbols": config.num_pilots,
                "Bits per UE": per_user,
                "Bits of all UEs": per_user * config.num_users,
                "Effective-CSI bits": total - per_user * config.num_users,
                "Bits per frame": total,
                "Saving (%)": round(
                    100 - 100 * total / accounting.feedback_bits(config, "full_csi"), 1
                ),
            }
        )
    return Table([list(rows[0]), *([*map(str, row.values())] for row in rows)], rows)


def _complexity(findings: Findings) -> Table:
    timeline = Timeline.of(findings.design.config)
    rows = [
        {
            "Scheme": display_name(name),
            "Mean FLOPs": summary["flops"],
            "Mean latency (µs)": decision_latency(timeline, summary["flops"]) * 1e6,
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
