"""A frame as a picture of 960 x 480 pixels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from uav_beam_env.channel.element import peak_gain
from uav_beam_env.channel.topology import AXIS_X, AXIS_Y
from uav_beam_env.envs.rendering import ground
from uav_beam_env.envs.rendering.labels import place_labels
from uav_beam_env.envs.rendering.view import FrameView

_BEAM, _USER, _TROUBLE, _IDLE, _PROBED = "#8CCBF0", "#0072B2", "#D55E00", "#808080", "#F7ECB0"
_MAX_LABELS, _MAP_PIXELS = 16, 368
_MARKER_PIXELS, _DIGIT_PIXELS, _LINE_PIXELS = 5, 7, 15
_PATH_AHEAD_S = 2  # A moving UE has a line to where it will be after this long.
_ARROWHEAD = [(1.0, 0.0), (-0.8, 0.7), (-0.4, 0.0), (-0.8, -0.7), (1.0, 0.0)]
_LEGEND: dict[str, Any] = {"handlelength": 1.1, "handletextpad": 0.4, "columnspacing": 0.9}


def draw_picture(view: FrameView) -> np.ndarray:
    """Return the map, the beamspace and the SINRs as a uint8 array (height, width, 3)."""
    canvas = FigureCanvasAgg(draw_figure(view))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def draw_figure(view: FrameView) -> Figure:
    """Return the figure of a frame, whose axes are the map, the beamspace and the SINRs."""
    figure = Figure(figsize=(12, 6), dpi=80, facecolor="white")
    FigureCanvasAgg(figure)  # Measuring a legend needs a canvas.
    figure.text(0.02, 0.945, view.situation, size=15)
    colour = _TROUBLE if view.info and view.info["outage"] else "black"
    figure.text(0.985, 0.945, view.decision, size=15, weight="bold", ha="right", color=colour)
    _map(figure.add_axes((0.07, 0.09, _MAP_PIXELS / 960, _MAP_PIXELS / 480)), view)
    _beamspace(figure.add_axes((0.53, 0.48, 0.455, 0.377)), view)
    _sinrs(figure.add_axes((0.53, 0.09, 0.455, 0.28)), view)
    return figure


def _paint(axes: Axes, layers: list[tuple[np.ndarray, str]], extent: Any) -> None:
    """Colour the marked cells of grids, each over the last. Row 0 is at the top."""
    pixels = np.full((*layers[0][0].shape, 3), 255, np.uint8)
    for marks, colour in layers:
        pixels[marks] = np.rint(255 * np.array(to_rgb(colour)))
    axes.imshow(pixels, extent=extent, aspect="auto")


def _map(axes: Axes, view: FrameView) -> None:
    config, reach, offsets = view.config, ground.reach(view), ground.offsets(view)
    touched = ground.footprints(view, _MAP_PIXELS, _MAP_PIXELS)
    _paint(axes, [(touched, _BEAM)], (-reach, reach, -reach, reach))
    colours = np.full(len(offsets), _IDLE)
    colours[view.scheduled] = _USER
    colours[view.sinr_db < config.sinr_threshold_db] = _TROUBLE
    axes.scatter(offsets[:, 0], offsets[:, 1], c=colours, s=55, edgecolors="white", zorder=3)
    ends = offsets + _PATH_AHEAD_S * view.velocities
    if config.users_move:
        lines = np.stack((offsets, ends, np.full_like(offsets, np.nan)), axis=1).reshape(-1, 2)
        axes.plot(*lines.T, color=_USER, lw=1, label=f"path in {_PATH_AHEAD_S} s")
    if config.blockage_rate_hz:
        axes.plot(*offsets[view.blocked].T, "ks", mfc="none", ms=11, mew=1.5, label="blocked")
    if config.users_move or config.blockage_rate_hz:
        axes.legend(ncols=2, loc="lower left", borderaxespad=0.2, framealpha=0.6, **_LEGEND)
    heading = np.degrees(np.arctan2(view.pose[AXIS_Y], view.pose[AXIS_X]))
    arrowhead = MarkerStyle(np.array(_ARROWHEAD)).rotated(deg=heading)
    axes.plot(0, 0, marker=arrowhead, markersize=18, color="black", zorder=4)
    axes.set_title(f"UAV: {view.flying}", size=11, y=1.01)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set(xlabel="East of the UAV (m)", ylabel="North of the UAV (m)")
    _label_users(axes, np.arange(len(offsets)), offsets, (0, 0), (offsets + ends) / 2, ends)


def _beamspace(axes: Axes, view: FrameView) -> None:
    """A line of beams is drawn against the UEs, and a plane as it looks from above."""
    beams, rows = view.reported[view.scheduled], view.config.array_rows
    layers = [(view.grid(np.zeros(0, int) if view.probed is None else view.probed), _PROBED)]
    x, y = np.divmod(beams, rows)
    right, sweep = view.config.num_beams // rows - 0.5, f" ({view.sweep})" if view.sweep else ""
    if rows == 1:
        y, top = y + view.scheduled[:, None], len(view.users) - 0.5
        _paint(axes, layers, (-0.5, right, -0.5, top))
        axes.vlines(view.chosen, -0.5, top, color=_BEAM, linewidth=2.5, zorder=1)
        axes.set(xlim=(-1, right + 0.5), ylim=(-0.5, top), xlabel=f"Beam{sweep}", ylabel="UE")
    else:
        _paint(axes, [*layers, (view.grid(view.chosen), _BEAM)], (-0.5, right, rows - 0.5, -0.5))
        axes.set(xlabel=f"Beam along the nose{sweep}", ylabel="Beam across it")
        strongest = np.column_stack((x[:, 0], y[:, 0]))
        if view.aims is None:
            _label_users(axes, view.scheduled, strongest)
        else:
            _label_users(axes, np.arange(len(view.aims)), view.aims, strongest)
    clash, lost = np.isin(beams[:, 0], view.colliding), view.lost[view.scheduled]
    axes.plot(x[:, 1:].ravel(), y[:, 1:].ravel(), ".", color=_IDLE, ms=4, label="reported")
    axes.plot(x[~clash, 0], y[~clash, 0], "o", color=_USER, ms=5, label="strongest")
    axes.plot(x[clash, 0], y[clash, 0], "X", color=_TROUBLE, ms=8, label="colliding")
    if view.aims is not None:
        across = np.arange(len(view.aims)) if rows == 1 else view.aims[:, 1]
        axes.plot(view.aims[:, 0], across, "k+", ms=10, label="aim", scalex=False, scaley=False)
    if view.config.report_loss:
        axes.plot(x[lost, 0], y[lost, 0], "ko", mfc="none", ms=11, label="lost")
    axes.locator_params(integer=True, min_n_ticks=1)
    areas = [] if view.probed is None else [Patch(color=_PROBED, label="probed")]
    handles = [*areas, Patch(color=_BEAM, label="chosen"), *axes.get_legend_handles_labels()[0]]
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.49, 0.98)}
    place["fontsize"] = 10 if len(handles) < 7 else 8.5
    axes.legend(handles=handles, ncols=len(handles), frameon=False, **place, **_LEGEND)


def _label_users(axes: Axes, users: np.ndarray, points: np.ndarray, *others: ArrayLike) -> None:
    """Write each UE's number near its point. A label that had to move away gets a line to it.

    Labels also keep clear of the legend, and of the markers at the `others` points.
    """
    if len(users) > _MAX_LABELS:
        return
    pixels = axes.transData.transform(np.vstack((points, *others)))
    taken = np.hstack((pixels - _MARKER_PIXELS, pixels + _MARKER_PIXELS))
    if legend := axes.get_legend():
        taken = np.vstack((taken, legend.get_window_extent().extents))
    sizes = np.array([(_DIGIT_PIXELS * len(str(k)) + 4, _LINE_PIXELS) for k in users])
    centres = place_labels(pixels[: len(users)], sizes, taken, np.array(axes.bbox.extents))
    for k, point, pixel, centre in zip(users, points, pixels, centres, strict=False):
        place = axes.transData.inverted().transform(centre)
        axes.text(place[0], place[1], str(k), ha="center", va="center", zorder=5)
        if (distance := np.hypot(*(centre - pixel))) > 1.3 * _LINE_PIXELS:
            end = place + (point - place) * _LINE_PIXELS / 2 / distance
            axes.plot(
                *np.transpose([point, end]), color="black", lw=0.5, scalex=False, scaley=False
            )


def _sinrs(axes: Axes, view: FrameView) -> None:
    config, sinrs = view.config, view.sinr_db
    threshold = config.sinr_threshold_db
    gain_db = 10 * np.log10(config.num_antennas * peak_gain(config))
    floor, top = threshold - 20, max(threshold + 10, config.snr_db + gain_db + 12)
    served = np.flatnonzero(~np.isnan(sinrs))
    colours = np.where(sinrs[served] < threshold, _TROUBLE, _USER).tolist()
    axes.bar(served, np.maximum(sinrs[served] - floor, 1), bottom=floor, color=colours)
    axes.axhline(threshold, color="black", linestyle="--", linewidth=1)
    axes.set(xlim=(-0.6, len(sinrs) - 0.4), xlabel="UE (dashed: outage threshold)")
    axes.set(ylim=(floor, top), ylabel="SINR (dB)")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
