"""The tables that a benchmark and a sweep print. They fit the terminal's width."""

import io
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from rich.align import Align
from rich.box import Box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from uav_beam_env.eval.reports.notes import (
    VS_REFERENCE,
    Record,
    Row,
    display_name,
    ends,
    main_table,
    marked,
    show_value,
)
from uav_beam_env.tasks.metrics import METRICS

if TYPE_CHECKING:
    from uav_beam_env.eval.results.result import Result
    from uav_beam_env.eval.results.sweep_result import SweepResult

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
    paper = {} if result.env_class or result.online else main_table(result.config)
    stated = [{} if row.get("policy_settings") else paper.get(row["policy"], {}) for row in rows]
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
