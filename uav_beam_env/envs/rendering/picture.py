"""A frame as a picture of 960 x 480 pixels.

Axes, ticks and legends take most of Matplotlib's time, and seldom change. They are drawn once for
each layout, and every frame is drawn onto a copy of their pixels. Pillow writes the frame's text,
which it does several times faster.
"""

import threading
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from uav_beam_env.channel.paths import peak_gain
from uav_beam_env.channel.topology import AXIS_X, AXIS_Y

if TYPE_CHECKING:
    from uav_beam_env.envs.rendering.viewer import FrameView

_BEAM, _USER, _TROUBLE, _IDLE, _PROBED = "#8CCBF0", "#0072B2", "#D55E00", "#808080", "#F7ECB0"
_MAX_LABELS, _MAP_PIXELS = 16, 368
_LABEL_PIXELS = 13  # A label's centre keeps this far from others, along one axis at least.
_LABEL_ENDS = [(-5, 0), (5, 0)]  # It is wider than high, so the others keep clear of both.
_PATH_AHEAD_S = 2  # A moving UE has a line to where it will be after this long.
_PATH = f"path in {_PATH_AHEAD_S} s"
_ARROWHEAD = np.array([(1.0, 0.0), (-0.8, 0.7), (-0.4, 0.0), (-0.8, -0.7), (1.0, 0.0)])
_LEGEND: dict[str, Any] = {"handlelength": 1.1, "handletextpad": 0.4, "columnspacing": 0.9}
# By their names in the legends: marker, size and colour. A black marker is hollow.
_MARKS = {
    "probed": ("s", 10, _PROBED),
    "chosen": ("s", 10, _BEAM),
    "reported": (".", 4, _IDLE),
    "strongest": ("o", 5, _USER),
    "colliding": ("X", 8, _TROUBLE),
    "aim": ("+", 10, "black"),
    "lost": ("o", 11, "black"),
    "blocked": ("s", 11, "black"),
    _PATH: ("_", 10, _USER),
}
# Where a label may stand, in pixels from its point: 28 rings, the nearest and the diagonals first.
_ANGLES = np.radians([45, 135, 315, 225, 90, 0, 180, 270, 22, 68, 112, 158, 202, 248, 292, 338])
_PLACES = np.outer(range(14, 180, 6), np.exp(1j * _ANGLES)).view(float).reshape(-1, 2)


_Labels = list[tuple[np.ndarray, str]]
"""The centres of some labels, in pixels from the lower left corner, and their texts."""


class _Layout(NamedTuple):
    """All that the axes and the legends depend on."""

    reach: float
    users: int
    codebook: tuple[int, int]
    sinrs_db: tuple[float, float]
    map_legend: tuple[str, ...]
    beam_legend: tuple[str, ...]


def draw_picture(view: "FrameView") -> np.ndarray:
    """Return the map, the beamspace and the SINRs as a uint8 array (height, width, 3)."""
    figure, background = _background(_layout(view), threading.get_ident())
    for line in [line for axes in figure.axes for line in axes.lines]:  # Those of the last frame.
        line.remove()
    _pixels(figure)[:] = background
    ground, beams, sinrs = figure.axes
    labels = _map(ground, view) + _beamspace(beams, view)
    _sinrs(sinrs, view)
    for axes in figure.axes:
        for line in axes.lines:
            axes.draw_artist(line)

    picture = Image.fromarray(_pixels(figure)).convert("RGB")
    write = ImageDraw.Draw(picture).text  # An anchor is left, middle or right; then the baseline.
    colour = _TROUBLE if view.info and view.info["outage"] else "black"
    write((19, 26), view.situation, "black", _font(16), "ls")
    write((945, 26), view.decision, colour, _font(16, "bold"), "rs")
    write((251, 60), f"UAV: {view.flying}", "black", _font(12), "ms")
    write((945, 281), view.sweep, "black", _font(11), "rs")
    for (x, y), text in labels:
        write((x, picture.height - y), text, "black", _font(11), "mm")
    return np.array(picture)


@cache
def _font(pixels: int, weight: str = "normal") -> ImageFont.FreeTypeFont:
    file = findfont(FontProperties(family="DejaVu Sans", weight=weight))  # Matplotlib has it.
    return ImageFont.truetype(str(file), pixels, layout_engine=ImageFont.Layout.BASIC)


def _pixels(figure: Any) -> np.ndarray:
    """Return the canvas itself, shape (height, width, 4)."""
    return np.asarray(figure.canvas.buffer_rgba())


def _layout(view: "FrameView") -> _Layout:
    config = view.config
    best_db = config.snr_db + 10 * np.log10(config.num_antennas * peak_gain(config))
    threshold = round(config.sinr_threshold_db, -1)  # Rounded, so that episodes share a layout.
    on_map = {_PATH: config.users_move, "blocked": config.blockage_rate_hz}
    on_beams = dict.fromkeys(("probed", "chosen", "reported", "strongest", "colliding"), True)
    on_beams |= {"probed": view.probed is not None, "aim": view.aims is not None}
    on_beams["lost"] = config.report_loss > 0
    return _Layout(
        view.reach,
        len(view.users),
        view.codebook_shape,
        (threshold - 20, max(threshold + 20, round(best_db + 15, -1))),
        tuple(filter(on_map.get, on_map)),
        tuple(filter(on_beams.get, on_beams)),
    )


@lru_cache(maxsize=16)
@style.context("default")  # `_paint` needs white axes, whatever style the user has chosen.
def _background(layout: _Layout, thread: int) -> tuple[Figure, np.ndarray]:
    """Return a figure without a frame, and its pixels. Each thread has figures of its own."""
    figure = Figure(figsize=(12, 6), dpi=80, facecolor="white")
    canvas, (along, across) = FigureCanvasAgg(figure), layout.codebook
    ground = figure.add_axes((0.07, 0.09, _MAP_PIXELS / 960, _MAP_PIXELS / 480))
    edges, users = (-layout.reach, layout.reach), (-0.5, layout.users - 0.5)
    ground.set(xlim=edges, ylim=edges, xlabel="East of the UAV (m)", ylabel="North of the UAV (m)")
    if names := layout.map_legend:
        ground.legend(map(_mark, names), names, ncols=2, loc="lower left", frameon=False, **_LEGEND)

    # A line of beams is drawn against the UEs, and a plane as it looks from above.
    beams = figure.add_axes((0.53, 0.48, 0.455, 0.377), xlim=(-0.5, along - 0.5), ylim=users)
    beams.set_xlabel("Beam" if across == 1 else "Beam along the nose", loc="left")
    beams.set_ylabel("UE")
    if across > 1:
        beams.set(ylim=(across - 0.5, -0.5), ylabel="Beam across it")
    names = layout.beam_legend
    place: Any = {"loc": "lower center", "bbox_to_anchor": (0.49, 0.98), "frameon": False}
    size = 10 if len(names) < 7 else 8.5
    beams.legend(map(_mark, names), names, ncols=len(names), fontsize=size, **place, **_LEGEND)
    beams.locator_params(integer=True, min_n_ticks=1)

    sinrs = figure.add_axes((0.53, 0.09, 0.455, 0.28), xlim=users, ylim=layout.sinrs_db)
    sinrs.set(xlabel="UE (dashed: outage threshold)", ylabel="SINR (dB)")
    sinrs.locator_params(axis="x", integer=True, min_n_ticks=1)
    canvas.draw()
    return figure, _pixels(figure).copy()


def _mark(name: str, x: Any = (), y: Any = ()) -> Line2D:
    """Return one kind of marker at some points; without points, for a legend."""
    marker, size, colour = _MARKS[name]
    fill: Any = "none" if colour == "black" else "full"
    return Line2D(
        x, y, ls="", color=colour, marker=marker, ms=size, fillstyle=fill, label=name, clip_on=False
    )


def _paint(axes: Axes, cells: np.ndarray, colour: str) -> None:
    """Colour the marked cells of a grid that fills the axes. Row 0 is at the top.

    A pixel shows every cell that it holds. What the background has there, such as a legend, stays.
    """
    left, bottom, right, top = np.rint(axes.bbox.extents).astype(int)
    inside = _pixels(axes.figure).view(np.uint32)[-top:-bottom, left:right, 0]
    for axis, size in enumerate(inside.shape):
        if cells.shape[axis] > size:
            cells = np.logical_or.reduceat(cells, np.arange(size) * cells.shape[axis] // size, axis)
        cells = cells.take(np.arange(size) * cells.shape[axis] // size, axis)
    packed = np.rint(255 * np.array(to_rgba(colour))).astype(np.uint8).view(np.uint32)
    np.copyto(inside, packed, where=cells & (inside == 0xFFFFFFFF))


def _map(axes: Axes, view: "FrameView") -> _Labels:
    offsets = view.offsets
    ends = offsets + _PATH_AHEAD_S * view.velocities
    _paint(axes, view.footprints(_MAP_PIXELS, _MAP_PIXELS), _BEAM)
    if view.config.users_move:
        paths = np.hstack((offsets, ends, np.nan * ends)).reshape(-1, 2)
        axes.plot(*paths.T, color=_USER, lw=1)
    colours = np.full(len(offsets), _IDLE)
    colours[view.scheduled] = _USER
    colours[view.sinr_db < view.config.sinr_threshold_db] = _TROUBLE
    for colour in (_IDLE, _USER, _TROUBLE):
        axes.plot(*offsets[colours == colour].T, "o", color=colour, ms=7.5, mec="white")
    axes.add_artist(_mark("blocked", *offsets[view.blocked].T))
    heading = np.degrees(np.arctan2(view.pose[AXIS_Y], view.pose[AXIS_X]))
    axes.plot(0, 0, "k", marker=MarkerStyle(_ARROWHEAD).rotated(deg=heading), markersize=18)
    return _labels(axes, np.arange(len(offsets)), offsets, (0, 0), (offsets + ends) / 2, ends)


def _beamspace(axes: Axes, view: "FrameView") -> _Labels:
    beams, rows, aims = view.reported[view.scheduled], view.config.array_rows, view.aims
    _paint(axes, view.grid(view.chosen), _BEAM)
    if view.probed is not None:
        _paint(axes, view.grid(view.probed), _PROBED)
    x, y = np.divmod(beams, rows)
    if rows == 1:
        y += view.scheduled[:, None]
    clash = np.isin(beams[:, 0], view.colliding)
    axes.add_artist(_mark("reported", x[:, 1:].ravel(), y[:, 1:].ravel()))
    lost = view.lost[view.scheduled]
    for name, shown in (("strongest", ~clash), ("colliding", clash), ("lost", lost)):
        axes.add_artist(_mark(name, x[shown, 0], y[shown, 0]))
    if aims is not None:
        axes.add_artist(_mark("aim", aims[:, 0], range(len(aims)) if rows == 1 else aims[:, 1]))
    if rows == 1:
        return []
    strongest = np.column_stack((x[:, 0], y[:, 0]))
    if aims is None:
        return _labels(axes, view.scheduled, strongest)
    return _labels(axes, np.arange(len(aims)), aims, strongest)


def _sinrs(axes: Axes, view: "FrameView") -> None:
    (floor, top), threshold = axes.get_ylim(), view.config.sinr_threshold_db
    sinrs = np.outer(view.sinr_db, [np.nan, *[1] * 8, np.nan]).ravel()  # with gaps between the bars
    bars = np.linspace(top, floor, round(axes.bbox.height))[:, None] <= np.maximum(sinrs, floor + 1)
    _paint(axes, bars & (sinrs < threshold), _TROUBLE)
    _paint(axes, bars, _USER)
    axes.plot(axes.get_xlim(), [threshold] * 2, "k--", lw=1)


def _labels(axes: Axes, users: np.ndarray, points: np.ndarray, *others: ArrayLike) -> _Labels:
    """Give each UE's number the nearest free place. One that is far away gets a line to it.

    Labels keep clear of each other, and of the markers at `points` and `others`.
    """
    if len(users) > _MAX_LABELS:
        return []
    taken = pixels = axes.transData.transform(np.vstack((points, *others)))
    low, high = axes.bbox.padded(-_LABEL_PIXELS / 2).get_points()
    labels, lines = [], []
    for user, point in zip(users, pixels, strict=False):
        places = point + _PLACES
        free = np.abs(places[:, None] - taken).max(axis=2).min(axis=1) > _LABEL_PIXELS
        place = places[np.argmax(free & ((low < places) & (places < high)).all(axis=1))]
        taken = np.vstack((taken, place + _LABEL_ENDS))
        labels.append((place, str(user)))
        if (distance := np.hypot(*place - point)) > 1.2 * _LABEL_PIXELS:
            lines += [point, place + (point - place) * _LABEL_PIXELS / 2 / distance, (np.nan,) * 2]
    axes.plot(*axes.transData.inverted().transform(np.reshape(lines, (-1, 2))).T, "k", lw=0.5)
    return labels
