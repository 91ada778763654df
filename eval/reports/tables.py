"""The tables of a benchmark and a sweep: fitted to the terminal, and as LaTeX for a paper."""

import io
import math
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from rich.align import Align
from rich.box import Box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from uav_beam_env.config.errors import one_of, one_or_more
from uav_beam_env.config.model import TASK_FIELDS, Config
from uav_beam_env.eval.reports.notes import (
    VS_REFERENCE,
    Record,
    Row,
    display_name,
    ends,
    marked,
    paper_data,
    show_value,
)
from uav_beam_env.tasks.metrics import METRICS

if TYPE_CHECKING:
    from uav_beam_env.eval.results.result import Result, SweepResult

# The metrics beside the score, for a task that declares no table of its own.
_SWEEP_METRICS = ("throughput_mbps", "outage", "user_outage", "unserved", "probes")
_RESULT_METRICS = (
    "throughput_mbps",
    "raw_se",
    "outage",
    "user_outage",
    "unserved",
    "p5_rate",
    "jain",
)
_MIN_WIDTH, _COLUMN_GAP, _MAX_SWEEP_ROWS = 60, 2, 120
# Only a rule of hyphens under the header, since cp1252 has no box-drawing characters.
_HEADER_RULE = Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class Column(NamedTuple):
    """A column's header, which may have two lines, and its cells."""

    header: str
    cells: list[str]

    @property
    def width(self) -> int:
        """The characters that its widest text takes."""
        return max(map(cell_len, [*self.header.splitlines(), *self.cells]))


def sides(value: float, interval: Sequence[float]) -> tuple[float, ...]:
    """Return how far an interval reaches above a value and below it.

    If the two are within a third of each other, only the larger is returned, to follow a ±.
    """
    above, below = abs(interval[1] - value), abs(value - interval[0])
    return (
        (above, below)
        if abs(above - below) > max(above, below) / 3 + 1e-9
        else (max(above, below),)
    )


def with_interval(value: float | None, interval: Any, digits: int, sign: str = "") -> str:
    """Return a value with its interval: "44.89 ±0.31", or if lopsided, "0.004 +0.008/-0.003"."""
    if value is None:
        return "-"
    if sign and not any([value, *(interval or ())]):
        return "0"  # The reference's difference from itself.
    text = f"{value:{sign}.{digits}f}"
    if not interval:
        return text
    margins = [f"{side:.{digits}f}" for side in sides(value, interval)]
    return f"{text} {'±' if len(margins) == 1 else '+'}{'/-'.join(margins)}"


def show_bits(bits: float | None) -> str:
    """Return a count of feedback bits. An oracle has none: no report could hold what it knows."""
    return "genie" if bits is None else f"{bits:.0f}"


def result_text(result: "Result") -> str:
    """Return a result's heading, its tables and the notes on them."""
    rows, task, notes = result.rows, result.task, []
    metrics = result.shown([*_RESULT_METRICS, *task.metrics])
    metrics += ["mean_reward"] * result.measured("mean_reward")
    changed = set(result.config.differences(Config())).difference(TASK_FIELDS)
    paper = {} if changed or result.env_class or result.online else paper_data()["main"]
    stated: list[Any] = [
        {} if row.get("policy_settings") else paper.get(row["policy"], {}) for row in rows
    ]
    groups = []
    for metric in metrics:
        group = _metric_columns(result, metric, (task.score, "outage", "mean_reward"))
        if any(metric in values for values in stated):
            digits = METRICS[metric].decimals
            cells = [f"{values[metric]:.{digits}f}" if values else "" for values in stated]
            group.insert(1, Column("paper", cells))
        groups.append(group)
    if result.online:
        best, rules = result.online["best_rule"], ", ".join(result.online["rules"])
        group = [Column("Regret", [f"{row['regret']:z.0f}" for row in rows])]
        for name, key in {best: "vs_best_rule", result.reference_label: VS_REFERENCE}.items():
            column = f"second_half_{task.score}_{key}"
            group.append(_column(f"2nd half {_versus(name)}", rows, column, 2, "+"))
        groups.insert(1, group)
        notes.append(
            f"Regret is the total reward of {best}, less the policy's. That rule did best among "
            f"{rules}. The 2nd half compares {METRICS[task.score].header} in the later episodes."
        )
    if (keys := result.names).num_actions:
        actions, shares = f"{keys.action.capitalize()}s", keys.share_columns
        cells = [
            "-" if row[shares[0]] is None else "/".join(f"{100 * row[n]:.0f}" for n in shares)
            for row in rows
        ]
        groups.append([Column(f"{actions} 0-{len(shares) - 1}\n%", cells)])
        named = ", ".join(f"{number} {name}" for number, name in enumerate(task.action_names))
        notes.append(f"{actions}: {named}.")
    if not task.table:
        groups.append(_cost_columns(rows))
        notes.append("Costs are per frame.")
    labels = Column("Scheme", [marked(row["policy"], row) for row in rows])
    return _page(result, _fitted_tables(result, labels, groups), metrics, notes)


def brief_text(result: "Result") -> str:
    """Return a result's heading, and a table of its score and its outage."""
    labels = Column("Scheme", [marked(row["policy"], row) for row in result.rows])
    metrics = result.shown(["outage", "unserved"])
    groups = [_metric_columns(result, metric, metrics[:1]) for metric in metrics]
    return _page(result, _fitted_tables(result, labels, groups), [], [])


def sweep_text(sweep: "SweepResult") -> str:
    """Return a sweep's heading, its tables unless it has too many rows, and the notes on them."""
    rows, fields, metrics = sweep.rows, sweep.swept or sweep.axes, sweep.shown(_SWEEP_METRICS)
    labels = [
        ", ".join([*(show_value(row[field]) for field in fields), marked(row["policy"], row)])
        for row in rows
    ]
    groups = [_metric_columns(sweep, metric, [sweep.task.score]) for metric in metrics]
    tables = _fitted_tables(sweep, Column(", ".join([*fields, "policy"]), labels), groups)
    if len(rows) > _MAX_SWEEP_ROWS:
        tables = [Text(f"sweep.csv holds its {len(rows)} rows, which are too many to print.")]
    lines = []
    if sweep.shifts_version:
        shifts = {row["shift"]: row["settings"] for row in rows if row["settings"]}
        lines.append("; ".join(f"{name}: {text}" for name, text in shifts.items()) + ".")
        for row in rows:
            if row.get("note"):
                lines.append(f"Not scored: {row['shift']}, {row['policy']}. {row['note']}")
    return _page(sweep, tables, metrics, [], *lines)


def _page(
    record: Record, tables: list[Any], metrics: list[str], notes: list[str], *lines: str
) -> str:
    """Return the heading, the tables, a paragraph that explains them, and a line for each note."""
    seeds = " and training seeds" if record.measured("seeds") else ""
    sentences = [
        f"After each figure is its 95% interval over topologies{seeds}. Differences are paired.",
        *filter(None, (METRICS[metric].note for metric in metrics)),
        *notes,
    ]
    below = [" ".join(sentences), *record.footnotes(), *lines, *record.cautions()]
    return to_text(Text(record.heading()), *tables, "", *map(Text, below))


def _column(header: str, rows: Sequence[Row], key: str, digits: int, sign: str = "") -> Column:
    """Return a figure of each row with its interval, padded so that the figures line up."""
    cells = [with_interval(row[key], ends(row, key), digits, sign).partition(" ") for row in rows]
    width = max(len(margin) for _, _, margin in cells)
    return Column(header, [f"{value} {margin:{width}}" for value, _, margin in cells])


def _metric_columns(record: Record, name: str, paired: Sequence[str]) -> list[Column]:
    """Return a metric's column, and its differences from the reference if it is in `paired`."""
    metric, rows = METRICS[name], record.rows
    columns = [_column(f"{metric.header}\n{metric.unit}".strip(), rows, name, metric.decimals)]
    if name in paired:
        key = f"{name}_{record.difference_key}"
        columns.append(_column(_versus(record.reference_label), rows, key, metric.decimals, "+"))
    return columns


def _cost_columns(rows: Sequence[Row]) -> list[Column]:
    columns = [
        Column("Cand.", [f"{row['candidates']:.0f}" for row in rows]),
        Column("kFLOP", [f"{row['flops'] / 1e3:.0f}" for row in rows]),
        Column("Bits", [show_bits(row["feedback_bits"]) for row in rows]),
    ]
    return columns if any(row["candidates"] for row in rows) else columns[1:]


def _versus(reference: str) -> str:
    name = display_name(reference)
    return f"vs {name}" if len(name) <= 20 else f"vs ...{name[-17:]}"


def _terminal_width() -> int:
    """Return the terminal's columns: those of `COLUMNS` if it is set, and 80 in a pipe."""
    return max(shutil.get_terminal_size().columns, _MIN_WIDTH)


def plain_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Return a table of text, with labels in its first column and figures in the others."""
    table = Table(box=_HEADER_RULE, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    table.add_column(Text(headers[0]), overflow="fold")
    for header in headers[1:]:
        table.add_column(Text(header), justify="right", no_wrap=True)
    for label, *cells in rows:  # Rich would strip the padding of a cell that it justifies.
        table.add_row(Text(label), *(Align.right(Text(cell, justify="left")) for cell in cells))
    return table


def _fitted_tables(
    record: Record, labels: Column, groups: list[list[Column]]
) -> list[RenderableType]:
    """Return as few tables as fit the terminal, each after an empty line.

    Every table starts with `labels`. The columns of a group stay side by side. The power
    and the SNR come last, if they differ between the rows.
    """
    for header, cells in record.budget().items():
        if len(set(cells)) > 1:
            groups = [*groups, [Column("\n".join(header), cells)]]
    width = _terminal_width()
    room = width - min(labels.width, width // 2)
    tables: list[list[Column]] = []
    for group in groups:
        if tables and sum(column.width + _COLUMN_GAP for column in tables[-1] + group) <= room:
            tables[-1] += group
        else:
            tables.append(group)
    parts: list[RenderableType] = []
    for columns in tables:
        headers, texts = zip(labels, *columns, strict=True)
        parts += ["", plain_table(headers, zip(*texts, strict=True))]
    return parts


def to_text(*parts: RenderableType) -> str:
    """Return what the terminal would show, in characters that standard output can encode."""
    buffer = io.StringIO()
    console = Console(file=buffer, width=_terminal_width(), color_system=None, force_jupyter=False)
    for part in parts:
        console.print(part)
    text = "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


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
    metrics = result.shown(["outage", "unserved"])[:3] if metrics is None else metrics
    measured = list(filter(result.measured, METRICS))
    names = [one_of("metric", name, measured) for name in one_or_more("metrics", metrics)]
    notes, reference = result.footnotes(), display_name(result.reference_label)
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
        *(latex_row(map(escape_latex, line)) for line in zip(*headers, strict=True)),
        r"\midrule",
        *map(latex_row, body),
        r"\bottomrule",
        *(
            latex_row([rf"\multicolumn{{{len(headers)}}}{{@{{}}l}}{{{escape_latex(line)}}}"])
            for note in notes
            for line in textwrap.wrap(note, _NOTE_WIDTH)
        ),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
