"""A sweep's rows as curves with intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_beam_env.eval.reports import style
from uav_beam_env.eval.reports.notes import show_value
from uav_beam_env.eval.reports.record import LABELS

MAX_PANELS = 24
FIELD_LABELS = {
    "snr_db": "SNR (dB)",
    "speed_mps": "Speed (m/s)",
    "feedback_delay_ms": "Feedback delay (ms)",
    "hotspot_radius_m": "Hotspot radius (m)",
    "num_users": "UEs",
    "latency_scale": "Latency scale",
    "conflict_threshold_1": "τ₁",
    "conflict_threshold_2": "τ₂",
    "conflict_threshold_3": "τ₃",
    "aging_threshold_1": "A₁",
    "aging_threshold_2": "A₂",
    "beam_collision_weight": "Beam-collision weight",
    "report_size": "Reported beams",
    "amplitude_bits+phase_bits": "Bits of amplitude, and of phase",
    "shift": "",
}
_COLUMN_LABELS = LABELS | {"net_se_vs_mlr_tg": "Net SE gain over MLR-TG (bps/Hz)"}

Rows = Sequence[Mapping[str, Any]]


def draw_curves(
    axes: Axes, axis: str, rows: Rows, column: str, styles: Mapping[str, Any] | None = None
) -> None:
    """Draw one column against one axis, for each policy of `styles`; by default, for all.

    Values that are no numbers, such as names and ranges, have no order. Their points stand side
    by side, without a line.
    """
    field, styles = axis.partition("+")[0], styles or _styles(rows)
    values = list(dict.fromkeys(row[field] for row in rows))
    numeric = all(type(value) in (int, float) for value in values)
    late = []
    for number, (name, line) in enumerate(styles.items()):
        offset, points = 0.7 * ((number + 0.5) / len(styles) - 0.5), []
        for row in rows:
            if row["policy"] == name and row[column] is not None:
                x = row[field] if numeric else values.index(row[field]) + offset
                points.append((x, row[column], *_interval_ends(row, column)))
                if row.get("overrun"):
                    late.append((x, row[column]))
        if points:
            x, y, low, high = np.transpose(sorted(points))
            line = line if numeric else line | {"linestyle": "none"}
            axes.errorbar(x, y, np.abs([y - low, high - y]), fmt="none", **_bars(line))
            axes.plot(x, y, **line)
    if late:
        ring: dict[str, Any] = {"s": 130, "facecolors": "none", "edgecolors": style.WARNING_COLOUR}
        axes.scatter(*zip(*late, strict=True), label="frames overrun (!)", **ring)
    if not numeric:
        _name_ticks(axes, [show_value(value) for value in values])
    elif all(type(value) is int for value in values):
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=FIELD_LABELS.get(axis, axis), ylabel=_COLUMN_LABELS.get(column, column))


def _styles(rows: Rows) -> dict[str, dict[str, Any]]:
    starred = {row["policy"] for row in rows if row.get("uses_attitude")}
    return style.scheme_styles(dict.fromkeys(row["policy"] for row in rows), starred)


def _bars(line: Mapping[str, Any]) -> dict[str, Any]:
    return {"ecolor": line["color"], "elinewidth": 0.7, "capsize": 1.5}


def _interval_ends(row: Mapping[str, Any], column: str) -> list[float]:
    ends = (row[f"{column}_low"], row[f"{column}_high"])
    return [row[column] if end is None else end for end in ends]


def _name_ticks(axes: Axes, names: list[str]) -> None:
    """Give each name a strip of the x-axis, with grid lines between the strips."""
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(names)), names, **slanted if sum(map(len, names)) > 36 else {})
    axes.set_xticks(np.arange(len(names) + 1) - 0.5, minor=True)
    axes.tick_params(axis="x", which="minor", length=0)
    axes.grid(False, axis="x")
    axes.grid(True, axis="x", which="minor")


def add_legend(figure: Figure) -> None:
    """Put one legend for all panels beside them."""
    entries = style.legend_entries(figure)
    figure.legend(entries.values(), entries.keys(), loc="outside right center")


def sweep_figure(
    axes: Sequence[str],
    rows: Rows,
    column: str,
    label: str,
    heading: str | None,
    cautions: Sequence[str],
) -> Figure:
    """Return a column against the first axis, with a panel for each combination of the others.

    With a `heading` the figure is for the screen, and without one for a column of a paper.
    """
    panels: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        others = (f"{axis} = {show_value(row[axis.partition('+')[0]])}" for axis in axes[1:])
        panels.setdefault("\n".join(others), []).append(row)
    shown = min(len(panels), MAX_PANELS)
    if shown < len(panels):
        cautions = [f"These are the first {shown} of {len(panels)} panels.", *cautions]
    with style.figure_style(for_print=heading is None):
        if heading is None:
            across = 1 if shown <= 2 else 2
            figure = style.column_figure(0.4 + (1.9 if across == 1 else 1.4) * -(-shown // across))
        else:
            across = shown if shown <= 4 else int(np.ceil(np.sqrt(shown)))
            size = (3.2 * across + 3, 2.9 * -(-shown // across) + 0.8)
            figure = Figure(figsize=size, layout="constrained")
        for place, (title, panel_rows) in enumerate(list(panels.items())[:shown]):
            first = figure.axes[0] if figure.axes else None
            panel = figure.add_subplot(-(-shown // across), across, place + 1, sharey=first)
            draw_curves(panel, axes[0], panel_rows, column, _styles(rows))
            panel.set_title(title, size="medium")
            panel.set_ylabel("" if place % across else label)
        if heading is None:
            style.finish_column_figure(figure, cautions)
        else:
            style.caption(figure, f"{heading}; bars are 95% intervals", cautions)
            add_legend(figure)
    return figure
