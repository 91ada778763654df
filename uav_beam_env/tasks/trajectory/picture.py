"""An episode as a map with the route, as text, and beside other policies' routes."""

from copy import deepcopy
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

_ROUTE, _IN_SIGHT, _HIDDEN = "#009E73", "#0072B2", "#D55E00"
_MARKS: dict[str, dict[str, Any]] = {
    "route": {"color": _ROUTE, "lw": 2},
    "array's axis": {"color": "black", "lw": 3},
    "UE in sight": {"color": _IN_SIGHT, "marker": "o", "ms": 8, "mec": "white", "ls": ""},
    "UE hidden": {"color": _HIDDEN, "marker": "X", "ms": 9, "mec": "white", "ls": ""},
}


class Route:
    """One row's episode so far, as `Task.picture` describes it."""

    def __init__(self, simulator: Any, row: int) -> None:
        self.config, self.scene = simulator.episode_config(row), deepcopy(simulator.scene(row))
        self.infos: list[dict[str, Any]] = []  # of the reset, and then of each step

    def column(self, key: str) -> np.ndarray:
        """Return an entry of each info."""
        return np.array([info[key] for info in self.infos])

    @property
    def data_gbit(self) -> np.ndarray:
        """What each UE has received."""
        return (
            self.column("rates").sum(axis=0) * self.config.step_s * self.config.bandwidth_mhz / 1e3
        )

    @property
    def reach(self) -> float:
        """The metres from the origin to the picture's edge, which seldom change in a film."""
        furthest = max(self.config.area_side_m / 2, np.abs(self.column("position_m")[:, :2]).max())
        return 50 * np.ceil(furthest / 50 + 0.5)

    @property
    def caption(self) -> str:
        """The last step, in a line."""
        info = self.infos[-1]
        return (
            f"{(len(self.infos) - 1) * self.config.step_s:g} s: {info['position_m'][2]:.0f} m up, "
            f"{info['power_w']:.0f} W, {info['net_se']:.1f} bps/Hz"
        )

    def text(self) -> str:
        """Return the UAV's place, and each UE's."""
        info = self.infos[-1]
        lines = [self.caption, "      east  north"]
        lines.append("UAV {:6.0f} {:6.0f}".format(*info["position_m"]))
        users = zip(self.scene.user_positions_m, self.data_gbit, info["line_of_sight"], strict=True)
        for k, ((east, north, _), data, clear) in enumerate(users):
            sight = "in sight" if clear else "hidden"
            lines.append(f"{k:3d} {east:6.0f} {north:6.0f} {data:7.2f} Gbit, {sight}")
        return "\n".join(lines)

    def picture(self) -> np.ndarray:
        """Return the map, each UE's data and the power as a uint8 array (height, width, 3)."""
        data, powers = self.data_gbit, self.column("power_w")[1:]
        tops = [
            unit * 2 ** np.ceil(np.log2(values.max(initial=unit) / unit))
            for values, unit in ((data, 10), (powers, 400))
        ]
        figure, background = _background(self, self.reach, *tops)
        ground, bars, power = figure.axes
        figure.canvas.restore_region(background)
        colours = np.where(self.infos[-1]["line_of_sight"], _IN_SIGHT, _HIDDEN)
        for artist in (
            *self._draw_flight(ground),
            bars.vlines(range(len(data)), 0, data, colours, lw=150 / len(data)),
            *power.plot(self.config.step_s * np.arange(1, len(powers) + 1), powers, color=_ROUTE),
            figure.text(0.53, 0.94, self.caption, size=12),
        ):
            figure.draw_artist(artist)
            artist.remove()
        return np.array(figure.canvas.buffer_rgba())[..., :3].copy()

    def _draw_city(self, axes: Axes, reach: float) -> None:
        top = 1.5 * self.scene.highest_roof_m  # So that no roof is as dark as the marks.
        east, north, heights = self.scene.height_map
        roofs = np.ma.masked_equal(heights, 0)
        axes.pcolorfast(east, north, roofs, cmap="Greys", vmin=-top / 4, vmax=top)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set(xlabel="East (m); darker roofs are higher", ylabel="North (m)")
        axes.grid(False)
        for k, place in enumerate(self.scene.user_positions_m[:32, :2]):
            axes.annotate(str(k), place, (5, 4), textcoords="offset points", size=8)

    def _draw_flight(self, axes: Axes) -> list[Line2D]:
        info, places = self.infos[-1], self.column("position_m")[:, :2]
        users, clear = self.scene.user_positions_m[:, :2], info["line_of_sight"]
        nose = (
            self.reach / 12 * np.array([np.cos(info["heading_rad"]), np.sin(info["heading_rad"])])
        )
        points = (places, places[-1] + [-nose, nose], users[clear], users[~clear])
        rays = np.array([(places[-1], user) for user in users[clear]]).reshape(-1, 2)
        lines = axes.plot(*rays.T, color=_IN_SIGHT, lw=0.6)
        for shown, look in zip(points, _MARKS.values(), strict=True):
            lines += axes.plot(*shown.T, **look)
        return lines

    @staticmethod
    def compare(routes: dict[str, "Route"]) -> Figure:
        """Return a map of each policy's whole flight, with the lines of sight at its end."""
        columns = 2 if len(routes) == 4 else min(len(routes), 3)
        rows, reach = -(-len(routes) // columns), max(route.reach for route in routes.values())
        figure = Figure(figsize=(max(3.7 * columns, 7), 3.7 * rows + 0.7), layout="constrained")
        for number, (label, route) in enumerate(routes.items(), 1):
            axes = figure.add_subplot(rows, columns, number)
            route._draw_city(axes, reach)
            route._draw_flight(axes)
            axes.set_title(f"{label[-30:]}: {route.infos[-1]['fair_efficiency']:.1f} Mbit/J")
        _legend(figure, "outside lower center")
        return figure


def _legend(figure: Figure, place: Any) -> None:
    marks = [Line2D([], [], label=name, **look) for name, look in _MARKS.items()]
    figure.legend(handles=marks, loc=place, ncols=4, frameon=False, fontsize=9, columnspacing=1)


@lru_cache(maxsize=16)
@style.context("default")
def _background(route: Route, reach: float, top_gbit: float, top_w: float) -> tuple[Any, Any]:
    """Return a figure with all that stays from step to step, and its pixels.

    Drawing that takes most of the time, so each step is drawn onto a copy.
    """
    figure, config = Figure(figsize=(12, 6), dpi=80), route.config
    canvas = FigureCanvasAgg(figure)
    route._draw_city(figure.add_axes((0.065, 0.1, 0.41, 0.82)), reach)
    bars = figure.add_axes((0.54, 0.56, 0.44, 0.34), xlim=(-0.6, config.num_users - 0.4))
    bars.set(ylim=(0, top_gbit), xlabel="UE", ylabel="Data (Gbit)")
    bars.locator_params(axis="x", integer=True)
    power = figure.add_axes((0.54, 0.1, 0.44, 0.34), xlabel="Time (s)", ylabel="Power (W)")
    power.set(xlim=(0, config.frames_per_episode * config.step_s), ylim=(0, top_w))
    _legend(figure, (0.065, 0.93))
    canvas.draw()
    return figure, canvas.copy_from_bbox(figure.bbox)
