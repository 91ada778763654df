"""One look for every figure, and one style for each scheme in all of them."""

import textwrap
from collections.abc import Collection, Iterable
from itertools import cycle
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from uav_beam_env.eval.reports.notes import display_name as display_name

COLUMN_WIDTH_INCHES = 3.48
"""One column of an IEEE paper, which IEEEtran makes 3.487 inches wide."""
LEVEL_COLOURS = ("#DDDDDD", "#56B4E9", "#E69F00", "#332288")
WARNING_COLOUR = "#B00020"

# Okabe and Ito's colours, with some of Paul Tol's. Markers and dashes tell schemes apart in grey.
_KNOWN = {
    "mlr-tg": ("#D55E00", "o", "-"),
    "gs": ("#0072B2", "s", "-"),
    "tg3-tr": ("#56B4E9", "v", "--"),
    "ag3": ("#009E73", "^", "-"),
    "kf-bt": ("#CC79A7", "D", "-"),
    "omp-rzf": ("#E69F00", "P", "-"),
    "fd-rzf": ("#000000", "*", "-."),
    "oracle-l": ("#555555", "x", ":"),
    "oracle-c": ("#999999", "+", ":"),
    "learned": ("#999933", "<", "--"),
    "learned-components": ("#44AA99", ">", "--"),
    "matching": ("#332288", "p", "-"),
    "predictive": ("#882255", "d", "-"),
    "full": ("#0072B2", "s", "--"),
    "wide": ("#56B4E9", "^", "--"),
    "narrow": ("#009E73", "v", "--"),
    "periodic": ("#E69F00", "D", ":"),
    "triggered": ("#CC79A7", "P", "-"),
    "adaptive": ("#117733", "o", "-."),
    "learned-tracking": ("#999933", ">", "-"),
    "pilot-tracker": ("#332288", "d", "-."),
    "geometric": ("#882255", "p", "-"),
    "fixed-aim": ("#0072B2", "s", ":"),
    "extrapolate": ("#009E73", "^", "--"),
    "gyro-kalman": ("#D55E00", "o", "-"),
    "learned-steering": ("#999933", ">", "-"),
    "oracle-drift": ("#555555", "x", ":"),
}
_SPARE_COLOURS = ("#AA4499", "#117733", "#6699CC", "#661100", "#DDCC77", "#CC6677")
_SPARE_DASHES = ("--", "-.", ":", "-")
_MARKERS = "Xv^sDP<>d*po1234x+"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # TrueType. IEEE refuses Matplotlib's default, Type 3.
    "pdf.use14corefonts": False,  # Those would not be embedded.
    "savefig.bbox": "standard",  # A figure keeps the width that it was given.
    "text.parse_math": False,
    "text.usetex": False,
}
# STIX looks like Times, and comes with Matplotlib.
_PRINT_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 8,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
}


def figure_style(for_print: bool = False) -> Any:
    """Return a context in which figures are drawn. Labels are plain text, never TeX."""
    return matplotlib.rc_context(_STYLE | _PRINT_STYLE if for_print else _STYLE)


def column_figure(height_inches: float = 2.3) -> Figure:
    """Return an empty figure that is one IEEE column wide."""
    return Figure(figsize=(COLUMN_WIDTH_INCHES, height_inches), layout="constrained")


def finish_column_figure(figure: Figure, notes: Iterable[str] = ()) -> None:
    """Put the legend above a `column_figure` and the notes below it, and make room for both."""
    entries = legend_entries(figure)
    longest = max(map(len, entries), default=1)
    columns = min(max(62 // (longest + 6), 1), 4)  # About 62 characters fit across.
    lines = [line for note in notes for line in textwrap.wrap(note, 80)]
    spacing: dict[str, Any] = {"columnspacing": 1.0, "handletextpad": 0.5, "labelspacing": 0.3}
    figure.legend(
        entries.values(), entries.keys(), loc="outside upper center", ncols=columns, **spacing
    )
    if lines:
        figure.supxlabel("\n".join(lines), size=7)
    legend_rows = -(-len(entries) // columns)
    figure.set_figheight(figure.get_figheight() + 0.14 * legend_rows + 0.12 * len(lines))


def legend_entries(figure: Figure) -> dict[str, Any]:
    """Return the legend handles of all panels by their labels, each label once."""
    return {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }


def caption(figure: Figure, heading: str, cautions: Iterable[str]) -> None:
    """Put the heading above a figure and the cautions below it, and make room for both."""
    width, height = figure.get_size_inches()
    characters = int(12.5 * width)
    above = [part for line in heading.splitlines() for part in textwrap.wrap(line, characters)]
    below = [part for line in cautions for part in textwrap.wrap(line, characters)]
    figure.suptitle("\n".join(above), size=9)
    if below:
        figure.supxlabel("\n".join(below), size=9, color=WARNING_COLOUR)
    figure.set_size_inches(width, height + 0.16 * (len(above) + len(below) - 1))


def scheme_styles(names: Iterable[str], starred: Collection[str] = ()) -> dict[str, dict[str, Any]]:
    """Return Matplotlib's line keywords by scheme. No two share a marker while others are free."""
    names = list(names)
    reserved = {_KNOWN[name][1] for name in names if name in _KNOWN}
    free_markers = cycle([marker for marker in _MARKERS if marker not in reserved] or _MARKERS)
    spare = zip(cycle(_SPARE_COLOURS), cycle(_SPARE_DASHES))
    styles: dict[str, dict[str, Any]] = {}
    for name in names:
        if name in _KNOWN:
            colour, marker, dashes = _KNOWN[name]
            if any(style["marker"] == marker for style in styles.values()):
                marker = next(free_markers)
        else:
            (colour, dashes), marker = next(spare), next(free_markers)
        label = _legend_label(name) + ("*" if name in starred else "")
        styles[name] = {"label": label, "color": colour, "marker": marker, "linestyle": dashes}
    return styles


def _legend_label(name: str) -> str:
    label = " ".join(display_name(name).split())
    if len(label) > 40:
        return f"…{label[-39:]}"
    return f" {label}" if label.startswith("_") else label  # Matplotlib would leave it out.
