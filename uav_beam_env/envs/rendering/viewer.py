"""Keeps what `render()` needs, since a step leaves the simulator at the next frame."""

from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

import gymnasium
import numpy as np

from uav_beam_env.envs.rendering.text import draw_text
from uav_beam_env.envs.rendering.view import FrameView
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.knowledge import probed_beams, report_instants
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.tasks.registry import TASKS, task_of
from uav_beam_env.tasks.rewards import info_columns, info_rows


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
