"""A frame as text, at most 80 columns wide."""

import numpy as np

from uav_beam_env.envs.rendering.view import FrameView

_COLUMNS, _MAP_ROWS, _MAX_BEAM_ROWS, _MAX_BAR, _AIM_WIDTH = 64, 15, 16, 36, 7
_LABELS = "0123456789abcdefghijklmnopqrstuvwxyz"


def draw_text(view: FrameView) -> str:
    """Return the map, the beamspace and each scheduled UE's SINR."""
    return "\n".join([view.situation, view.decision, *_map(view), *_beamspace(view), *_users(view)])


def _boxed(cells: np.ndarray) -> list[str]:
    return [f"|{''.join(row)}|" for row in cells]


def _map(view: FrameView) -> list[str]:
    reach = view.reach
    cells = np.where(view.footprints(_MAP_ROWS, _COLUMNS), ".", " ")
    marks = ["^", *(_LABELS[k] if k < len(_LABELS) else "*" for k in range(len(view.users)))]
    rows, columns = np.indices(cells.shape) + 0.5
    for mark, (east, north) in zip(marks, [(0.0, 0.0), *view.offsets], strict=True):
        row, column = (1 - north / reach) / 2 * _MAP_ROWS, (1 + east / reach) / 2 * _COLUMNS
        distances = np.hypot(2 * (rows - row), columns - column)  # A cell is twice as high as wide.
        if mark != "*":  # A label takes the nearest cell that has none.
            distances[~np.isin(cells, [".", " "])] = np.inf
        if cells.flat[distances.argmin()] in ". ":
            cells.flat[distances.argmin()] = mark
    edge = f"+{'-' * _COLUMNS}+"
    legend = f"^ UAV   0-9, a-z UEs   . beam footprints   {2 * reach:.0f} m across"
    return [edge, *_boxed(cells), edge, legend, f"UAV: {view.flying}"]


def _fitted(grid: np.ndarray) -> np.ndarray:
    """Stretch or squeeze a grid of beams to the page. A cell is marked if any of its beams is."""
    rows = min(len(grid), _MAX_BEAM_ROWS)
    grid = np.logical_or.reduceat(grid, np.arange(rows) * len(grid) // rows)
    return np.logical_or.reduceat(grid, np.arange(_COLUMNS) * grid.shape[1] // _COLUMNS, axis=1)


def _beamspace(view: FrameView) -> list[str]:
    """A line of beams has a row for each kind. A plane has one grid, where later kinds cover."""
    kinds = {
        "probed": (view.probed, "-"),
        "reported": (view.reported[view.scheduled], "o"),
        "aim": (view.aimed_beams, "+"),
        "chosen": (view.chosen, "#"),
        "colliding": (view.colliding, "X"),
    }
    layers = {
        name: (_fitted(view.grid(beams)), mark)
        for name, (beams, mark) in kinds.items()
        if beams is not None
    }
    lines = [f"Beams: {view.sweep}"] if view.sweep else []
    if view.config.array_rows == 1:
        for name, (grid, mark) in layers.items():
            lines.append(f"{_boxed(np.where(grid, mark, ' '))[0]} {name}")
        return lines
    grids, marks = zip(*reversed(layers.values()), strict=True)
    legend = "  ".join(f"{mark} {name}" for name, (_, mark) in layers.items())
    return [*lines, *_boxed(np.select(grids, marks, " ")), f"{legend} (nose right, left wing up)"]


def _users(view: FrameView) -> list[str]:
    threshold, sinrs = view.config.sinr_threshold_db, view.sinr_db
    aim_title = "" if view.aims is None else "aim".rjust(_AIM_WIDTH * view.aims.shape[1])
    lines = [f"  UE  beam{aim_title}  SINR (threshold {threshold:g} dB)"]
    for k in view.scheduled:
        line = f"{k:4d} {view.reported[k, 0]:5d}"
        if view.aims is not None:
            line += "".join(f"{aim:z{_AIM_WIDTH}.1f}" for aim in view.aims[k])
        if not np.isnan(sinrs[k]):
            bar = "=" * int(np.clip(sinrs[k] - threshold, 0, _MAX_BAR - len(aim_title)))
            line += f" {sinrs[k]:6.1f} dB |{bar if sinrs[k] >= threshold else ' below'}"
        flags = {"blocked": view.blocked[k], "report lost": view.lost[k]}
        notes = [note for note, holds in flags.items() if holds]
        lines.append(f"{line} {', '.join(notes)}".rstrip())
    return lines
