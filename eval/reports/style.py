"""One look for every figure, and one style for each scheme in all of them.

The values are in `data/figures.toml`.
"""

import math
import textwrap
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from uav_beam_env.eval.reports.notes import display_name, paper_data

COLUMN_WIDTH_INCHES = 3.48
"""One column of an IEEE paper, which IEEEtran makes 3.487 inches wide."""
LEVEL_COLOURS = ("#DDDDDD", "#56B4E9", "#E69F00", "#332288")
WARNING_COLOUR = "#B00020"

_LOOK = paper_data("figures")
_SPARE_COLOURS = ("#AA4499", "#117733", "#6699CC", "#661100", "#DDCC77", "#CC6677")
_SPARE_DASHES = ("--", "-.", ":", "-")
_MARKERS = "Xv^sDP<>d*po1234x+"


def figure_style(for_print: bool = False) -> Any:
    """Return a context in which figures are drawn."""
    return matplotlib.rc_context(_LOOK["screen"] | (_LOOK["print"] if for_print else {}))


@contextmanager
def column_figure(notes: Iterable[str], height_inches: float = 2.3) -> Iterator[Figure]:
    """Yield a figure for one column of a paper. Then add a legend above it, and notes below."""
    with figure_style(for_print=True):
        figure = Figure(figsize=(COLUMN_WIDTH_INCHES, height_inches), layout="constrained")
        yield figure
        entries = _legend_entries(figure)
        longest = max(map(len, entries), default=1)
        columns = min(max(62 // (longest + 6), 1), 4)  # About 62 characters fit across.
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
        figure.set_figheight(height_inches + 0.14 * math.ceil(len(entries) / columns))
        _add_text(figure, figure.supxlabel, notes, 7)


@contextmanager
def screen_figure(size: tuple[float, float], heading: str, notes: list[str]) -> Iterator[Figure]:
    """Yield a figure for the screen. Then add a heading, a legend beside it, and notes below."""
    with figure_style():
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        add_legend(figure)
        _add_text(figure, figure.suptitle, [*heading.splitlines(), "Bars are 95% intervals."], 9)
        _add_text(figure, partial(figure.supxlabel, color=WARNING_COLOUR), notes, 9)


def _add_text(figure: Figure, add: Any, paragraphs: Iterable[str], points: int) -> None:
    """Wrap text to a figure's width, add it, and make the figure taller by as much."""
    characters = int(figure.get_figwidth() * (23 if points == 7 else 12.5))
    if lines := [line for text in paragraphs for line in textwrap.wrap(text, characters)]:
        add("\n".join(lines), size=points)
        figure.set_figheight(figure.get_figheight() + len(lines) * points / 58)


def add_legend(figure: Figure) -> None:
    """Put one legend for all panels beside them."""
    entries = _legend_entries(figure)
    figure.legend(entries.values(), entries, loc="outside right center")


def _legend_entries(figure: Figure) -> dict[str, Any]:
    """Return the legend handles of all panels by their labels. The last panel's stand for all."""
    return {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }


def setting_label(axis: str) -> str:
    """Return an axis label in words, with the unit that a setting's name ends in.

    `feedback_delay_ms` gives "Feedback delay (ms)". Settings that move together are joined by `+`.
    """
    labels, units, words = [], _LOOK["units"], _LOOK["words"]
    for name in axis.split("+"):
        suffix = next((suffix for suffix in units if name.endswith(suffix)), "")
        text = " ".join(words.get(word, word) for word in name.removesuffix(suffix).split("_"))
        labels.append(f"{text} ({units[suffix]})" if suffix else text)
    label = " and ".join(labels)
    return label[0].upper() + label[1:]


def scheme_styles(names: Iterable[str], starred: Collection[str] = ()) -> dict[str, dict[str, Any]]:
    """Return Matplotlib's line keywords by scheme. No two share a marker while others are free."""
    names, known = list(names), _LOOK["policies"]
    reserved = {known[name][1] for name in names if name in known}
    free_markers = cycle([marker for marker in _MARKERS if marker not in reserved] or _MARKERS)
    spare = zip(cycle(_SPARE_COLOURS), cycle(_SPARE_DASHES))
    styles: dict[str, dict[str, Any]] = {}
    for name in names:
        if name in known:
            colour, marker, dashes = known[name]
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
