"""Which core each env of a vector plays in.

There is one, except after `configure`: an env then stays in the old core until its episode ends.
If the arenas differ in their numbers of UEs or RF chains, infos are padded with zeros to the most.
"""

from typing import Any

import numpy as np

from uav_beam_env.envs.core import EnvCore
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.tasks.rewards import peek


class ConfigGroups:
    """Drives the arenas as one batch."""

    def __init__(self, core: EnvCore) -> None:
        self._rows: dict[EnvCore, np.ndarray] = {core: core.simulator.rows}
        self._batch, self.started = core.simulator.batch, False

    def core(self, row: int) -> EnvCore:
        """Return the core of one env."""
        return next(core for core, rows in self._rows.items() if row in rows)

    def restart(self, core: EnvCore, keys: list[int], rows: np.ndarray) -> None:
        """Start episodes in `core`. An core that no env is left in is dropped."""
        core.reset(keys, rows)
        if list(self._rows) != [core]:
            seats = {own: np.setdiff1d(held, rows) for own, held in self._rows.items()}
            seats[core] = np.union1d(seats.get(core, rows), rows)
            self._rows = {own: held for own, held in seats.items() if len(held)}
        self.started = True

    def over(self) -> np.ndarray:
        """Mark the envs whose episode has ended."""
        return self._merge(
            [own.simulator.clocks.frames >= own.config.frames_per_episode for own in self._rows]
        )

    def observe(self) -> np.ndarray:
        """Return every env's observation."""
        return self._merge([core.observe(rows) for core, rows in self._rows.items()])

    def peek(self) -> dict[str, np.ndarray]:
        """Noncausal: what each action would give in each env."""
        looks = [peek(core.task, rows) for core, rows in self._rows.items()]
        return {key: self._merge([look[key] for look in looks]) for key in looks[0]}

    def step(self, actions: np.ndarray, mask: np.ndarray | None) -> tuple[Outcome, np.ndarray]:
        """Serve all envs, or those of `mask`. The outcome holds until the next call."""
        steps = [
            core.step(actions, rows if mask is None else rows[mask[rows]])
            for core, rows in self._rows.items()
        ]
        outcome = self._join([own for own, _ in steps])
        rewards = self._merge([paid for _, paid in steps])
        if mask is None:
            return outcome, rewards.copy()
        return self.only(mask, outcome), np.where(mask, rewards, 0.0)

    def blank(self) -> Outcome:
        """Return the outcome that a reset has."""
        return self._join([core.simulator.blank_outcome() for core in self._rows])

    def only(self, mask: np.ndarray, outcome: Outcome) -> Outcome:
        """Return `outcome` for the envs of `mask`, and a reset's for the others."""
        if not mask.any():
            return self.blank()
        seats = [np.flatnonzero(~mask), np.flatnonzero(mask)]
        return Outcome(*(_merge(own, seats) for own in zip(self.blank(), outcome, strict=True)))

    def _join(self, outcomes: list[Outcome]) -> Outcome:
        if len(outcomes) == 1:
            return outcomes[0]
        return Outcome(*(self._merge(list(own)) for own in zip(*outcomes, strict=True)))

    def _merge(self, arrays: list[np.ndarray]) -> np.ndarray:
        return arrays[0] if len(arrays) == 1 else _merge(arrays, list(self._rows.values()))


def _merge(arrays: Any, seats: list[np.ndarray]) -> np.ndarray:
    """Take each array's own rows."""
    merged = np.zeros(np.max([array.shape for array in arrays], axis=0), arrays[0].dtype)
    for array, rows in zip(arrays, seats, strict=True):
        merged[tuple(map(slice, array.shape))][rows] = array[rows]
    return merged
