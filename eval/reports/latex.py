"""A result as a booktabs table for a paper."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.eval.reports.notes import ATTITUDE_NOTE, display_name
from uav_beam_env.eval.reports.record import LABELS, Record
from uav_beam_env.eval.reports.tables import COLUMNS, marked

_HEADERS = {
    "net_se": ("Net SE", "(bps/Hz)"),
    "raw_se": ("Raw SE", "(bps/Hz)"),
    "outage": ("Outage", "(any UE)"),
    "user_outage": ("Outage", "(one UE)"),
    "unserved": ("Unserved", "UEs"),
    "jain": ("Jain's", "index"),
    "p5_rate": ("5th pct. rate", "(bps/Hz)"),
    "pf_utility": ("PF", "utility"),
    "candidates": ("Candidates", "per frame"),
    "flops": ("FLOPs", "per frame"),
    "feedback_bits": ("Feedback bits", "per frame"),
    "overrun": ("Frames", "overrun"),
    "probes": ("Probes", "per frame"),
    "best_beam_served": ("Best beam", "served"),
    "beam_loss_db": ("Beam loss", "(dB)"),
    "mean_reward": ("Reward", "per frame"),
}


def _greek(letters: str) -> dict[str, str]:
    """Return the math command of each Greek letter. Unicode spells lambda without its b."""
    commands = {}
    for letter in letters:
        name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
        commands[letter] = f"$\\{name.capitalize() if letter.isupper() else name}$"
    return commands


_ESCAPES = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        **{mark: f"{{{mark}}}" for mark in "[]*"},  # After `\\`, these would be its options.
        **{chr(code): " " for code in (*range(32), 127)},
        **_greek("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"),
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "±": r"$\pm$",
        "µ": r"$\mu$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
    }
)


def escape_latex(text: str) -> str:
    """Return LaTeX that prints `text` as it is."""
    return re.sub("-(?=-)", "-{}", text.translate(_ESCAPES))


def rounded(value: float | None, ends: Any, decimals: int, sign: str = "") -> str:
    """Return a value and half its interval as math, rounded to what the interval supports.

    The half-width keeps one significant digit, or two if its first is 1 or 2, and the value is
    rounded to the same place. `decimals` applies to a value that has no interval, or is exact.
    """
    if value is None:
        return "--"
    half = (ends[1] - ends[0]) / 2 if ends else 0.0
    if half <= 1e-9 * max(abs(value), 1):
        return "$0$" if value == 0 else f"${value:{sign}.{decimals}f}$"
    place = -math.floor(math.log10(half))
    if half * 10.0**place < 3:
        place += 1
    shown = max(place, 0)
    return rf"${round(value, place):{sign}z.{shown}f} \pm {round(half, place):.{shown}f}$"


def latex_table(result: Record, metrics: Sequence[str] | None = None) -> str:
    """Return a `tabular`: each metric with its interval, and the first one's paired difference."""
    metrics = _checked(result, metrics)
    first, reference = metrics[0], display_name(result.reference_label)
    headers = [("Method", ""), *(_HEADERS[metric] for metric in metrics)]
    headers.insert(2, ("Difference", f"from {reference if len(reference) <= 14 else 'reference'}"))
    rows = []
    for label, summary in result.policies.items():
        cells = [rounded(summary[m], summary["ci95"][m], _decimals(m)) for m in metrics]
        gap = summary[result.difference_key][first]
        cells.insert(1, rounded(gap["difference"], gap["ci95"], _decimals(first), "+"))
        rows.append([escape_latex(marked(display_name(label), summary)), *cells])

    comments = [
        *result.heading().splitlines(),
        f"Each +- is half a 95% interval. Differences from {reference} are paired.",
        *result.cautions(),
        r"This table needs \usepackage{booktabs}.",
    ]
    lines = [
        *(f"% {' '.join(comment.split())}" for comment in comments),
        rf"\begin{{tabular}}{{@{{}}l*{{{len(headers) - 1}}}{{@{{\hspace{{0.9em}}}}r}}@{{}}}}",
        r"\toprule",
        *(_row([*map(escape_latex, line)]) for line in zip(*headers, strict=True)),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        *(
            _row([rf"\multicolumn{{{len(headers)}}}{{@{{}}l}}{{{escape_latex(note)}}}"])
            for note in _footnotes(result)
        ),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _checked(result: Record, metrics: Sequence[str] | None) -> list[str]:
    if metrics is None:
        return ["net_se", "outage", "unserved"] if result.shows_unserved else ["net_se", "outage"]
    chosen = [metrics] if isinstance(metrics, str) else list(metrics)
    measured = [metric for metric in LABELS if result.measured(metric)]
    if not chosen:
        raise InputError("metrics: give at least one.")
    for metric in chosen:
        if metric not in measured:
            raise InputError(
                f"This result has no metric {metric!r}. {suggestion(metric, measured)}"
            )
    return chosen


def _footnotes(result: Record) -> list[str]:
    notes, summaries = [], result.policies.values()
    if len(reference := display_name(result.reference_label)) > 14:
        notes.append(f"The reference is {reference}.")
    if any(summary["uses_attitude"] for summary in summaries):
        notes.append(ATTITUDE_NOTE)
    if any(summary.get("overrun") for summary in summaries):
        notes.append("(!) Some decisions overrun the frame.")
    if result.split != "benchmark":
        notes.append(f"Scored on {result.split} topologies.")
    return notes


def _decimals(metric: str) -> int:
    return COLUMNS[metric][1] if metric in COLUMNS else 2


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
