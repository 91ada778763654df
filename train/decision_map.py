"""The decision map: which refinement level a policy picks for each compact observation."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from uav_beam_env.eval.reports.style import LEVEL_COLOURS, figure_style
from uav_beam_env.policies.base import ActionPolicy

_MAX_CONFLICT, _MAX_AGING = 0.3, 4.1


def decision_maps(policies: Mapping[str, ActionPolicy], observed: np.ndarray) -> Figure:
    """Draw each policy's level over conflict score and aging severity, with `observed` as dots."""
    right, top = np.maximum((_MAX_CONFLICT, _MAX_AGING), 1.05 * observed.max(axis=0))
    grid = np.meshgrid(np.linspace(0, right, 300), np.linspace(0, top, 300))
    points = np.column_stack([axis.ravel() for axis in grid])
    with figure_style():
        figure = Figure(figsize=(3.1 * len(policies) + 1.6, 3.4), layout="constrained")
        panels = figure.subplots(1, len(policies), sharey=True)
        for axes, (name, policy) in zip(panels, policies.items(), strict=True):
            levels = policy.predict(points)[0].reshape(grid[0].shape)
            colours = {"cmap": ListedColormap(LEVEL_COLOURS), "vmin": -0.5, "vmax": 3.5}
            place = {"extent": (0, right, 0, top), "origin": "lower", "aspect": "auto"}
            axes.imshow(levels, interpolation="nearest", **colours, **place)
            (dots,) = axes.plot(
                *observed.T, "k.", markersize=1.5, alpha=0.5, label="frames of\nthe task"
            )
            axes.set(title=name, xlabel="Conflict score")
            axes.grid(False)
        panels[0].set_ylabel("Aging severity")
        keys = [Patch(color=colour, label=f"Level {n}") for n, colour in enumerate(LEVEL_COLOURS)]
        figure.legend(handles=[*keys, dots], loc="outside right center", markerscale=4)
    return figure
