"""A result as a booktabs table for a paper."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.eval.reports.notes import Record, display_name, ends, marked
from uav_beam_env.eval.reports.tables import sides
from uav_beam_env.tasks.metrics import METRICS

_NOTE_WIDTH = 56  # The characters that fit one column of an IEEE paper.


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


def rounded(value: float | None, interval: Any, decimals: int, sign: str = "") -> str:
    """Return a value and its interval as math, rounded to what the interval supports.

    The margin keeps one significant digit, or two if its first is 1 or 2, and the value is rounded
    to the same place. `decimals` applies to a value that has no interval, or is exact.
    """
    if value is None:
        return "--"
    margins = sides(value, interval or (value, value))
    if max(margins) <= 1e-9 * max(abs(value), 1):
        return "$0$" if value == 0 else f"${value:{sign}.{decimals}f}$"
    place = -math.floor(math.log10(max(margins) / 3))
    if len(margins) > 1:  # The value of a rare event is far smaller than its upper margin.
        place = max(place, decimals)
    digits = f"z.{max(place, 0)}f"
    form = r" \pm {}" if len(margins) == 1 else "^{{+{}}}_{{-{}}}"
    after = form.format(*(format(round(margin, place), digits) for margin in margins))
    return f"${round(value, place):{sign}{digits}}{after}$"


def latex_table(result: Record, metrics: Sequence[str] | None = None) -> str:
    """Return a `tabular`: each metric with its interval, and the first one's paired difference."""
    names, reference = _checked(result, metrics), display_name(result.reference_label)
    notes = result.footnotes()
    if len(reference) > 14:
        notes.append(f"The reference is {reference}.")
        reference = "reference"
    if any(row.get("overrun") for row in result.rows):
        notes.append("(!) Some decisions overrun the frame.")
    headers = [(METRICS[n].header, METRICS[n].unit and f"({METRICS[n].unit})") for n in names]
    headers = [("Method", ""), headers[0], ("Difference", f"from {reference}"), *headers[1:]]
    columns = [(name, METRICS[name].decimals, "") for name in names]
    columns.insert(1, (f"{names[0]}_{result.difference_key}", columns[0][1], "+"))
    body = [
        [
            escape_latex(marked(display_name(row["policy"]), row)),
            *(rounded(row[key], ends(row, key), decimals, sign) for key, decimals, sign in columns),
        ]
        for row in result.rows
    ]
    comments = [
        *result.heading().splitlines(),
        "After each figure is its 95% interval. Differences are paired.",
        *result.cautions(),
        r"This table needs \usepackage{booktabs}.",
    ]
    lines = [
        *(f"% {' '.join(comment.split())}" for comment in comments),
        rf"\begin{{tabular}}{{@{{}}l*{{{len(columns)}}}{{@{{\hspace{{0.9em}}}}r}}@{{}}}}",
        r"\toprule",
        *(_row([*map(escape_latex, line)]) for line in zip(*headers, strict=True)),
        r"\midrule",
        *map(_row, body),
        r"\bottomrule",
        *(
            _row([rf"\multicolumn{{{len(headers)}}}{{@{{}}l}}{{{escape_latex(line)}}}"])
            for note in notes
            for line in textwrap.wrap(note, _NOTE_WIDTH)
        ),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _checked(result: Record, metrics: Sequence[str] | None) -> list[str]:
    if metrics is None:
        return result.shown(["outage", "unserved"])[:3]
    chosen = [metrics] if isinstance(metrics, str) else list(metrics)
    if not chosen:
        raise InputError("metrics: give at least one.")
    measured = list(filter(result.measured, METRICS))
    for metric in chosen:
        if metric not in measured:
            raise InputError(
                f"This result has no metric {metric!r}. {suggestion(metric, measured)}"
            )
    return chosen


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
