"""All that a rendering shows of one frame, and that frame as text of at most 80 columns.

A step leaves the engine at the next frame, so a `Viewer` keeps what `render()` needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pkgutil import resolve_name
from typing import Any

import gymnasium
import numpy as np

from uav_beam_env.channel.codebook import beam_directions
from uav_beam_env.channel.topology import AXIS, SIDE, SPEED, Z
from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.knowledge import probed_beams, report_instants
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.tasks.registry import TASKS, task_of
from uav_beam_env.tasks.rewards import info_columns, info_rows

_REACH_STEP_M = 50
_COLUMNS, _MAP_ROWS, _MAX_BEAM_ROWS, _MAX_BAR, _AIM_WIDTH = 64, 15, 16, 36, 7
_LABELS = "0123456789abcdefghijklmnopqrstuvwxyz"


@dataclass
class FrameView:
    """A frame's report and, once it is served, its outcome."""

    config: Config
    frame: int
    pose: np.ndarray  # TRACK_COLUMNS, at the payload's start; before the decision, at the sweep
    users: np.ndarray  # (K, 3) at that instant
    velocities: np.ndarray  # (K, 2) m/s
    blocked: np.ndarray  # (K,) bool
    lost: np.ndarray  # (K,) whether the UE's report of the last sweep was lost
    reported: np.ndarray  # (K, L_r) beams
    scheduled: np.ndarray  # (S,) UEs
    probed: np.ndarray | None  # the beams swept in this frame; None in a task that sweeps all
    age: int  # frames since the last sweep
    summary: str  # what the agent saw, in a few words
    choice: str  # what it chose
    info: dict[str, Any] | None = None
    aims: np.ndarray | None = None  # (K, axes) in beam steps at the payload's start, if it has aims

    @property
    def colliding(self) -> np.ndarray:
        """The beams that are the strongest of more than one scheduled UE."""
        beams, counts = np.unique(self.reported[self.scheduled, 0], return_counts=True)
        return beams[counts > 1]

    @property
    def chosen(self) -> np.ndarray:
        """The beams of the RF chains; none before the decision, or with no analog stage."""
        return self.info["beams"][self.info["beams"] >= 0] if self.info else np.zeros(0, np.int64)

    @property
    def aimed_beams(self) -> np.ndarray | None:
        """The codeword nearest to each UE's aim."""
        if self.aims is None:
            return None
        nearest = np.floor(self.aims + 0.5).astype(np.int64).T
        return np.ravel_multi_index(tuple(nearest), self.codebook_shape[: len(nearest)], "wrap")

    @property
    def codebook_shape(self) -> tuple[int, int]:
        """The beams along the nose, and those across it."""
        return self.config.num_beams // self.config.array_rows, self.config.array_rows

    @property
    def sinr_db(self) -> np.ndarray:
        """Each UE's SINR; NaN for one that was not served."""
        if self.info is None:
            return np.full(len(self.users), np.nan)
        decibels = 10 * np.log10(np.maximum(self.info["sinr"], 1e-10))
        return np.where(self.info["scheduled"], decibels, np.nan)

    @property
    def height(self) -> float:
        """Metres above the median UE, whose height stands for the ground's."""
        return float(self.pose[Z] - np.median(self.users[:, Z]))

    @property
    def situation(self) -> str:
        """The frame and what the agent saw before it, in a line."""
        return f"Frame {self.frame}: {self.summary}" if self.summary else f"Frame {self.frame}"

    @property
    def decision(self) -> str:
        """The choice and what it delivered, in a line."""
        if self.info is None:
            return self.choice
        line = f"{self.choice}: {self.info['net_se']:.1f} bps/Hz"
        if self.info["overrun"]:
            return f"{line}, OVERRUN"
        return f"{line}, OUTAGE" if self.info["outage"] else line

    @property
    def flying(self) -> str:
        """The UAV's state, in a line. Nose up and right wing down are positive."""
        nose, wing = self.pose[AXIS], self.pose[SIDE]
        pitch = np.arctan2(nose[Z], np.hypot(*nose[:2]))
        roll = np.arctan2(-wing[Z], np.cross(wing, nose)[Z])
        return (
            f"{self.pose[SPEED]:.0f} m/s, {self.height:z.0f} m up, "
            f"pitch {np.degrees(pitch):z.1f} deg, roll {np.degrees(roll):z.1f} deg"
        )

    @property
    def sweep(self) -> str:
        """What was probed, in a few words; none in a task that sweeps all."""
        if self.probed is None:
            return ""
        if self.age:
            frames = "1 frame" if self.age == 1 else f"{self.age} frames"
            return f"none probed, last sweep {frames} ago"
        return f"{len(self.probed)} of {self.config.num_beams} probed"

    @property
    def offsets(self) -> np.ndarray:
        """The UEs' metres east and north of the UAV, shape (K, 2)."""
        return self.users[:, :2] - self.pose[:2]

    @property
    def reach(self) -> float:
        """The metres from the UAV to the map's edge, in steps so that a film keeps its scale."""
        cell = self.config.cell_radius_m if self.config.trace is None else 0.0
        furthest = max(1.2 * cell, 1.05 * np.abs(self.offsets).max(), 1)
        return _REACH_STEP_M * float(np.ceil(furthest / _REACH_STEP_M))

    def grid(self, beams: np.ndarray) -> np.ndarray:
        """Mark some beams in the codebook, shape (across, along)."""
        return np.isin(np.arange(self.config.num_beams), beams).reshape(self.codebook_shape).T

    def footprints(self, rows: int, columns: int) -> np.ndarray:
        """Mark the cells of the map that a chosen beam touches. Row 0 is the northernmost.

        A beam of N elements spans 2 / N in the direction cosine of each axis, which ends at about
        -4 dB. A line of elements therefore draws a hyperbola, and a plane a patch.
        """
        config, edge, height = self.config, self.reach, self.height
        east = np.linspace(-edge, edge, columns + 1, dtype=np.float32)
        north = np.linspace(edge, -edge, rows + 1, dtype=np.float32)[:, None]
        distances = np.sqrt(east**2 + (north**2 + height**2 + 1e-9))
        directions = beam_directions(config.num_beams, config.array_rows)[self.chosen]
        touched = np.ones((len(directions), rows, columns), np.bool_)
        sizes = (config.num_antennas // config.array_rows, config.array_rows)
        for axis, elements, centres in zip((AXIS, SIDE), sizes, directions.T, strict=True):
            if elements > 1:
                x, y, z = self.pose[axis].tolist()
                cosines = (x * east + (y * north - z * height)) / distances
                corners = [cosines[1:, 1:], cosines[1:, :-1], cosines[:-1, 1:], cosines[:-1, :-1]]
                centres = centres[:, None, None].astype(np.float32)
                touched &= reduce(np.minimum, corners) <= centres + 1 / elements
                touched &= reduce(np.maximum, corners) >= centres - 1 / elements
        return np.logical_or.reduce(touched)


class Viewer:
    """The last captured frame of each row of an engine, or its episode in a `Task.picture`."""

    def __init__(self, simulator: Engine, mode: str | None) -> None:
        self._simulator, self.mode = simulator, mode
        self.views: dict[int, Any] = {}
        self._own_picture = task_of(simulator.config).picture

    def capture(
        self, rows: np.ndarray, situations: Sequence[str], outcome: Outcome | None = None
    ) -> None:
        """Note the current frame of some rows, before the simulator advances."""
        simulator = self._simulator
        if self._own_picture:
            infos = info_rows(info_columns(simulator, outcome or simulator.blank_outcome()))
            for row in rows.tolist():
                if outcome is None:
                    self.views[row] = resolve_name(self._own_picture)(simulator, row)
                self.views[row].infos.append(infos[row])
            return
        config, sweeps, users = simulator.config, simulator.sweeps, simulator.users()
        columns = None if outcome is None else outcome.columns()
        instants = report_instants(simulator) if columns is None else columns["instant"]
        poses = simulator.poses(instants)
        places = users.starts + users.velocities * simulator.times(instants)[:, None, None]
        for row, situation in zip(rows.tolist(), situations, strict=True):
            frame, age = int(simulator.clocks.frames[row]), int(sweeps.age[row])
            info = None if columns is None else {key: columns[key][row] for key in columns}
            probed = probed_beams(simulator, row) if age == 0 else np.zeros(0, np.int64)
            self.views[row] = FrameView(
                config=simulator.episode_config(row),
                frame=frame,
                pose=poses[row],
                users=places[row],
                velocities=users.velocities[row, :, :2].copy(),
                blocked=users.blocked[row].copy(),
                lost=sweeps.lost[row].copy(),
                reported=simulator.reports.beams[row].copy(),
                scheduled=simulator.reports.scheduled[row].copy(),
                probed=None if task_of(config).sweeps_every_frame else probed,
                age=age,
                summary=situation,
                choice=self._choice(info),
                info=info,
                aims=None if outcome is None else self._aims(outcome.aims[row]),
            )

    def _aims(self, aims: np.ndarray) -> np.ndarray | None:
        """Return aims wrapped into the codebook, or None if the policy kept none."""
        if np.isnan(aims).any():
            return None
        config = self._simulator.config
        codewords = (config.num_beams // config.array_rows, config.array_rows)[: aims.shape[1]]
        return (aims + 0.5) % codewords - 0.5

    def _choice(self, info: dict[str, Any] | None) -> str:
        if info is None:
            by_level = task_of(self._simulator.config).action_key == "level"
            return "Waiting for a level" if by_level else "Waiting for an action"
        for task in TASKS.values():  # A scheme of one task may run on the ids of another.
            if (action := info[task.action_key]) >= 0:
                return f"{task.action_key.title()} {action} ({task.action_names[action]})"
        return "Own beam choice" if (info["beams"] >= 0).any() else "No analog beams"

    def render(self, row: int) -> Any:
        """Return a row's picture or text."""
        if self.mode is None:
            gymnasium.logger.warn("render() needs an env made with render_mode=...")
            return None
        if row not in self.views:
            raise gymnasium.error.ResetNeeded("Call reset() before render().")
        if self._own_picture:
            return self.views[row].text() if self.mode == "ansi" else self.views[row].picture()
        if self.mode == "ansi":
            return draw_text(self.views[row])
        # Matplotlib is slow to import.
        from uav_beam_env.envs.rendering.picture import draw_picture

        return draw_picture(self.views[row])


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
