"""How policies improve: learning curves over training steps, and regret over episodes."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from uav_beam_env.eval.reports import style
from uav_beam_env.eval.reports.figures import result_styles
from uav_beam_env.eval.reports.record import LABELS, Record

Curve = Sequence[Mapping[str, float]]
"""The rows of one seed's `learning_curve.csv`."""
_RULE_DASHES = ("--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3)))


def learning_curve_figure(
    curves: Mapping[str, Sequence[Curve]],
    rules: Mapping[str, Mapping[str, float]],
    metric: str = "net_se",
) -> Figure:
    """Return a metric on the validation topologies by training steps, for one column of a paper.

    `curves` holds each method's curves, one for each seed. A line is their mean, and a band reaches
    from the lowest seed to the highest. `rules` holds each rule's metrics on the same topologies,
    which are drawn as horizontal lines.
    """
    styles = style.scheme_styles([*curves, *rules])
    with style.figure_style(for_print=True):
        figure = style.column_figure()
        axes = figure.add_subplot()
        for label, seeds in curves.items():
            steps, values = _on_common_steps(seeds, metric)
            line = styles[label]
            line.update(linestyle="-", markevery=max(len(steps) // 10, 1))
            if len(seeds) > 1:
                line["label"] += f" ({len(seeds)} seeds)"
                pale = 1 - 0.25 * (1 - np.array(to_rgb(line["color"])))  # Print has no alpha.
                axes.fill_between(steps, values.min(axis=0), values.max(axis=0), fc=pale, lw=0)
            axes.plot(steps, values.mean(axis=0), **line)
        for number, (name, metrics) in enumerate(rules.items()):
            styles[name].update(marker="", linestyle=_RULE_DASHES[number % len(_RULE_DASHES)])
            axes.axhline(metrics[metric], **styles[name])
        axes.autoscale_view()
        axes.set(xlabel="Training steps", ylabel=LABELS[metric].replace(" (", " in validation ("))
        axes.set_xlim(left=0)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        has_band = any(len(seeds) > 1 for seeds in curves.values())
        band = "The line is the mean, and the band reaches from the worst seed to the best."
        style.finish_column_figure(figure, [band] if has_band else [])
    return figure


def _on_common_steps(seeds: Sequence[Curve], metric: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps that all seeds span, and their values there, shape (seeds, steps).

    A seed that was interrupted and resumed is validated at other steps, so values are interpolated.
    """
    steps = np.unique([row["steps"] for curve in seeds for row in curve])
    first, last = max(curve[0]["steps"] for curve in seeds), min(c[-1]["steps"] for c in seeds)
    steps = steps[(steps >= min(first, last)) & (steps <= last)]
    values = [
        np.interp(steps, [row["steps"] for row in curve], [row[metric] for row in curve])
        for curve in seeds
    ]
    return steps, np.array(values)


def regret_figure(result: Record) -> Figure:
    """Return an online run's cumulative regret by episode, for one column of a paper."""
    assert result.online is not None
    best, styles = result.online["best_rule"], result_styles(result)
    with style.figure_style(for_print=True):
        figure = style.column_figure()
        axes = figure.add_subplot()
        for number, (label, line) in enumerate(styles.items()):
            regret = np.append(0, np.cumsum(result.per_topology[label]["regret"]))
            axes.plot(regret, markevery=(0.15 * number / len(styles), 0.15), **line)
        if result.online["change"]:
            change_at = result.online["change_at"]
            axes.axvline(change_at, color="black", linewidth=0.6, label="scenario changes")
        axes.set(xlabel="Episode", ylabel="Cumulative regret", xlim=(0, result.topologies))
        note = (
            f"Regret is the total reward of {style.display_name(best)}, the best fixed "
            "rule, less the policy's. A falling curve is beating that rule."
        )
        style.finish_column_figure(figure, [note])
    return figure
