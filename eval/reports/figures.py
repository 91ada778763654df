"""The figures of a benchmark, of a sweep and of training: for the screen, and for a paper.

All have one look, and each scheme has one style in all. The values are in `data/figures.toml`.
"""

import math
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from uav_beam_env.eval.reports.notes import (
    CDF_PROBABILITIES,
    Record,
    Row,
    display_name,
    ends,
    paper_data,
    show_value,
    tradeoffs,
)
from uav_beam_env.storage.files import atomic
from uav_beam_env.tasks.metrics import METRICS

if TYPE_CHECKING:
    from uav_beam_env.eval.results.result import Result, SweepResult

COLUMN_WIDTH_INCHES = 3.48
"""One column of an IEEE paper, which IEEEtran makes 3.487 inches wide."""
LEVEL_COLOURS = ("#DDDDDD", "#56B4E9", "#E69F00", "#332288")
WARNING_COLOUR = "#B00020"

_LOOK = paper_data("figures")
_SPARE_COLOURS = ("#AA4499", "#117733", "#6699CC", "#661100", "#DDCC77", "#CC6677")
_SPARE_DASHES = ("--", "-.", ":", "-")
_MARKERS = "Xv^sDP<>d*po1234x+"
MAX_PANELS = 24
_RULE_DASHES = ("--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3)))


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


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
    for_print = figure.get_figwidth() == COLUMN_WIDTH_INCHES  # Ticks are made while saving.
    with figure_style(for_print), atomic(path) as scratch:
        figure.savefig(scratch, dpi=300 if for_print else 160, metadata=metadata)


def figure_files(stem: Path) -> list[Path]:
    """Return the two files of a figure that is meant for print as well as for the screen."""
    return [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf")]


def result_figures(result: "Result") -> dict[str, Callable[[], Figure]]:
    """Return, by file name, a function that draws each of a result's figures."""
    drawers: dict[str, Callable[[], Figure]] = {"results.png": partial(benchmark_figure, result)}
    for name, draw in _panels(result).items():
        drawers[f"{name}.pdf"] = partial(_panel_figure, draw, _print_notes(result))
    if result.online:
        note = (
            f"Regret is the total reward of {display_name(result.online['best_rule'])}, the best "
            "fixed rule, less the policy's. A falling curve is beating that rule."
        )
        regret = partial(_panel_figure, partial(_draw_regret, result), [note])
        drawers["regret.pdf"] = drawers["regret.png"] = regret
    return drawers


def benchmark_figure(result: "Result") -> Figure:
    """Return the score against other metrics, and the distribution of the UEs' rates."""
    panels, notes = _panels(result).values(), result.footnotes() + result.cautions()
    with screen_figure((5 + 3 * len(panels), 4), result.heading(), notes) as figure:
        for axes, draw in zip(figure.subplots(1, len(panels)), panels, strict=True):
            draw(axes)
    return figure


def _panels(result: "Result") -> dict[str, Callable[[Axes], None]]:
    """Return, by name, a function that draws each panel of a result."""
    return {
        f"{result.task.score}_{metric}": partial(_draw_tradeoff, result, metric)
        for metric in filter(result.measured, tradeoffs(result.task))
    } | {"rate_cdf": partial(_draw_rate_cdf, result)}


def _panel_figure(draw: Callable[[Axes], None], notes: list[str]) -> Figure:
    with column_figure(notes) as figure:
        draw(figure.add_subplot())
    return figure


def _print_notes(record: Record) -> list[str]:
    """Return the notes of a paper's figure. Its caption says the rest."""
    late = ", ".join(display_name(row["policy"]) for row in record.rows if row.get("overrun"))
    return record.footnotes() + [f"Some decisions overrun the frame for {late}."] * bool(late)


def _styles(rows: Sequence[Row]) -> dict[str, dict[str, Any]]:
    starred = {row["policy"] for row in rows if row.get("uses_attitude")}
    return scheme_styles(dict.fromkeys(row["policy"] for row in rows), starred)


def _errors(rows: Sequence[Row], column: str) -> np.ndarray:
    """Return the distances from each row's figure to the ends of its interval, shape (2, rows)."""
    return np.abs(
        [np.subtract(ends(row, column) or [row[column]] * 2, row[column]) for row in rows]
    ).T


def _draw_points(
    axes: Axes, x: Any, rows: Sequence[Row], column: str, line: Any, x_errors: Any = None
) -> None:
    """Draw a figure of each row, with its interval as a bar."""
    y, bars = [row[column] for row in rows], {"ecolor": line["color"], "elinewidth": 0.7}
    axes.errorbar(x, y, _errors(rows, column), x_errors, fmt="none", capsize=1.5, **bars)
    axes.plot(x, y, **line)


def _draw_tradeoff(result: "Result", metric: str, axes: Axes) -> None:
    """Draw each policy as a point. One far below the others is named, so it flattens nothing."""
    rows, score, off_chart = result.rows, result.task.score, []
    lowest = 0.5 * np.median([row[score] for row in rows])
    for row, line in zip(rows, _styles(rows).values(), strict=True):
        if row[score] < lowest and not result.task.table:
            off_chart.append(
                f"Off the chart: {line['label']}, {row[score]:.1f} {METRICS[score].unit}"
            )
        elif row[metric] is not None:
            point = line | {"linestyle": "none"}
            _draw_points(axes, [row[metric]], [row], score, point, _errors([row], metric))
    axes.set(xlabel=METRICS[metric].label, ylabel=METRICS[score].label)
    axes.set_title("\n".join(off_chart), loc="left", size="small")


def _draw_staggered(axes: Axes, rows: Sequence[Row], curve: Callable[[str], Any]) -> None:
    """Draw each policy's curve. They lie close together, so their markers take turns."""
    for number, (label, line) in enumerate(_styles(rows).items()):
        axes.plot(*curve(label), markevery=(0.2 * number / len(rows), 0.2), **line)


def _draw_rate_cdf(result: "Result", axes: Axes) -> None:
    """Draw the CDFs on a log scale, which shows the weakest UEs, where policies differ most."""
    quantiles, ticks = result.rate_quantiles, [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]
    _draw_staggered(axes, result.rows, lambda label: (quantiles[label][1:], CDF_PROBABILITIES[1:]))
    axes.set(xlabel="Net rate of a scheduled UE (bps/Hz)", ylabel="CDF", yscale="log")
    axes.set(ylim=(0.004, 1.05), yticks=ticks, yticklabels=[f"{tick:g}" for tick in ticks])
    # The largest rate of all is an outlier, so the axis ends at the quantile before it.
    axes.set_xlim(0, max(0.1, *(rates[-2] for rates in quantiles.values())))


def _draw_regret(result: Any, axes: Axes) -> None:
    """Draw an online run's cumulative regret by episode."""
    values = result.per_topology
    _draw_staggered(axes, result.rows, lambda label: [np.cumsum([0, *values[label]["regret"]])])
    if result.online["change"]:
        axes.axvline(result.online["change_at"], color="black", lw=0.6, label="scenario changes")
    axes.set(xlabel="Episode", ylabel="Cumulative regret", xlim=(0, result.topologies))


def sweep_figure(sweep: "SweepResult", column: str, for_print: bool) -> Figure:
    """Return a column against the first axis, with a panel for each combination of the others."""
    first, *others = sweep.axes
    panels: dict[str, list[Row]] = {}
    for row in sweep.rows:
        title = (f"{setting_label(a)}: {show_value(row[a.partition('+')[0]])}" for a in others)
        panels.setdefault("\n".join(title), []).append(row)
    count, notes = min(len(panels), MAX_PANELS), sweep.footnotes() + sweep.cautions()
    if count < len(panels):
        notes.insert(0, f"These are the first {count} of {len(panels)} panels.")
    if for_print:
        across = 1 if count <= 2 else 2
        down = math.ceil(count / across)
        drawing = column_figure(notes, 0.4 + (1.9 if across == 1 else 1.4) * down)
    else:
        across = count if count <= 4 else math.ceil(math.sqrt(count))
        down = math.ceil(count / across)
        drawing = screen_figure((3.2 * across + 3, 2.9 * down + 0.6), sweep.heading(), notes)
    with drawing as figure:
        axes = None
        for place, (name, rows) in enumerate(list(panels.items())[:count]):
            axes = figure.add_subplot(down, across, place + 1, sharey=axes)
            draw_curves(axes, first, rows, column, _styles(sweep.rows), sweep.reference_label)
            axes.set_title(name, size="medium")
            axes.yaxis.label.set_visible(place % across == 0)
    return figure


def draw_curves(
    axes: Axes,
    axis: str,
    rows: Sequence[Row],
    column: str,
    styles: Mapping[str, Any],
    reference: str = "mlr-tg",
) -> None:
    """Draw one column of a sweep's rows against one axis, for each policy of `styles`.

    Values that are no numbers, such as names and ranges, have no order. Their points stand side
    by side, without a line. `reference` is the policy that a column of differences is paired with.
    """
    field = axis.partition("+")[0]
    values = list(dict.fromkeys(row[field] for row in rows))
    numeric = all(type(value) in (int, float) for value in values)
    late = []
    for number, (name, line) in enumerate(styles.items()):
        own = [row for row in rows if row["policy"] == name and row[column] is not None]
        if numeric:
            own.sort(key=lambda row: row[field])
        offset = 0.7 * ((number + 0.5) / len(styles) - 0.5)
        x = [row[field] if numeric else values.index(row[field]) + offset for row in own]
        if own:
            _draw_points(axes, x, own, column, line if numeric else line | {"linestyle": "none"})
        late += [(at, row[column]) for at, row in zip(x, own, strict=True) if row.get("overrun")]
    if late:
        ring: Any = {"s": 130, "facecolors": "none", "edgecolors": WARNING_COLOUR}
        axes.scatter(*zip(*late, strict=True), label="frames overrun (!)", **ring)
    if not numeric:
        _name_ticks(axes, list(map(show_value, values)))
    elif all(type(value) is int for value in values):
        axes.locator_params(axis="x", integer=True)
    name, paired, _ = column.partition("_vs_")
    metric = METRICS[name]
    if paired:
        metric = metric._replace(name=f"{metric.header} gain over {display_name(reference)}")
    axes.set(xlabel=setting_label(axis), ylabel=metric.label)


def _name_ticks(axes: Axes, names: list[str]) -> None:
    """Give each name a strip of the x-axis, with grid lines between the strips."""
    slanted: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(names)), names, **slanted if sum(map(len, names)) > 36 else {})
    axes.set_xticks(np.arange(len(names) + 1) - 0.5, minor=True)
    axes.tick_params(axis="x", which="minor", length=0)
    axes.grid(False, axis="x")
    axes.grid(True, axis="x", which="minor")


def learning_curve_figure(
    curves: Mapping[str, Sequence[Sequence[Row]]], rules: Mapping[str, Row], metric: str = "net_se"
) -> Figure:
    """Return a metric on the validation topologies by training steps, for one column of a paper.

    `curves` holds, for each method and seed, the rows of its `learning_curve.csv`. A line is the
    seeds' mean, and a band reaches from the lowest seed to the highest. `rules` holds each rule's
    metrics on the same topologies, which are drawn as horizontal lines.
    """
    styles = scheme_styles([*curves, *rules])
    band = "The line is the mean, and the band reaches from the worst seed to the best."
    with column_figure([band] * any(len(seeds) > 1 for seeds in curves.values())) as figure:
        axes = figure.add_subplot()
        for label, seeds in curves.items():
            steps, values = _on_common_steps(seeds, metric)
            line: Any = styles[label] | {"linestyle": "-", "markevery": max(len(steps) // 10, 1)}
            if len(seeds) > 1:
                line["label"] += f" ({len(seeds)} seeds)"
                pale = 0.75 + 0.25 * np.array(to_rgb(line["color"]))  # Print has no alpha.
                axes.fill_between(steps, values.min(axis=0), values.max(axis=0), fc=pale, lw=0)
            axes.plot(steps, values.mean(axis=0), **line)
        for number, (name, metrics) in enumerate(rules.items()):
            styles[name].update(marker="", linestyle=_RULE_DASHES[number % len(_RULE_DASHES)])
            axes.axhline(metrics[metric], **styles[name])
        axes.autoscale_view()
        label = METRICS[metric].label.replace(" (", " in validation (")
        axes.set(xlabel="Training steps", ylabel=label, xlim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def _on_common_steps(seeds: Sequence[Sequence[Row]], metric: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps that all seeds span, and their values there, shape (seeds, steps).

    A seed that was interrupted and resumed is validated at other steps, so values are interpolated.
    """
    from pandas import DataFrame

    table = DataFrame({row["steps"]: row[metric] for row in rows} for rows in seeds).T.sort_index()
    table = table.interpolate("index", limit_area="inside").dropna()
    return table.index.to_numpy(), table.to_numpy().T
