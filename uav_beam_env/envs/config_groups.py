"""The envs of a vector, grouped by the configuration that each one plays.

There is one group, except after `configure`: an env keeps its old settings until its episode ends.
If groups differ in their numbers of UEs or RF chains, arrays are padded with zeros to the largest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from uav_beam_env.envs.core import EnvCore
from uav_beam_env.tasks.info import Columns, info_columns


class MaskedInfo(NamedTuple):
    """Arrays with a row for every env of the vector, which hold only for the envs of `mask`."""

    columns: Columns
    mask: np.ndarray


class ConfigGroups:
    """Drives one `EnvCore` for each group, as if they were one batch."""

    def __init__(self, core: EnvCore) -> None:
        self._masks = {core: np.ones(core.simulator.batch, np.bool_)}
        self.started = False

    def core(self, env: int) -> EnvCore:
        """Return the core in which one env plays."""
        return next(core for core, mask in self._masks.items() if mask[env])

    def restart(self, core: EnvCore, keys: list[int], mask: np.ndarray) -> None:
        """Start episodes in `core` for the envs of `mask`. A core without envs is dropped."""
        core.reset(keys, np.flatnonzero(mask))
        if list(self._masks) != [core]:
            masks = {other: members & ~mask for other, members in self._masks.items()}
            masks[core] = masks.get(core, mask) | mask
            self._masks = {other: members for other, members in masks.items() if members.any()}
        self.started = True

    def collect(self, ask: Callable[[EnvCore, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return `ask(core, its envs)`, with each env's row taken from its own core."""
        arrays = [ask(core, mask.nonzero()[0]) for core, mask in self._masks.items()]
        return arrays[0] if len(arrays) == 1 else _merge(arrays, list(self._masks.values()))

    def ended(self) -> np.ndarray:
        """Mark the envs whose episode has ended."""
        return self.collect(
            lambda core, _: core.simulator.clocks.frames >= core.config.frames_per_episode
        )

    def observe(self) -> np.ndarray:
        """Return every env's observation."""
        return self.collect(lambda core, rows: core.observe(rows))

    def infos(
        self, ask: Callable[[EnvCore, np.ndarray], Columns], mask: np.ndarray
    ) -> list[MaskedInfo]:
        """Return `ask(core, its envs within the mask)` for each core."""
        groups = [(core, members & mask) for core, members in self._masks.items()]
        return [MaskedInfo(ask(core, chosen.nonzero()[0]), chosen) for core, chosen in groups]

    def reset_infos(self, mask: np.ndarray) -> list[MaskedInfo]:
        """Return the infos of the envs of `mask`, which were just reset."""
        return self.infos(lambda core, _: core.reset_info(), mask)

    def step(self, actions: np.ndarray, mask: np.ndarray) -> tuple[list[MaskedInfo], np.ndarray]:
        """Serve a frame in the envs of `mask`. Return their infos, and every env's reward."""
        rewards = np.zeros(len(mask))

        def serve(core: EnvCore, rows: np.ndarray) -> Columns:
            outcome, earned = core.step(actions, rows)
            rewards[rows] = earned[rows]
            return info_columns(core.simulator, outcome)

        return self.infos(serve, mask), rewards


def within(infos: Sequence[MaskedInfo], mask: np.ndarray) -> list[MaskedInfo]:
    """Return the infos of the envs of `mask` alone."""
    return [MaskedInfo(info.columns, info.mask & mask) for info in infos]


def vector_info(infos: Sequence[MaskedInfo]) -> Columns:
    """Join infos as Gymnasium does: `_key` marks the envs that have `key`, and others get zeros."""
    infos = [info for info in infos if info.mask.any()]
    if len(infos) == 1 and infos[0].mask.all():
        columns, mask = infos[0]
        return columns | {f"_{key}": mask.copy() for key in columns}
    joined = {}
    for key in dict.fromkeys(key for info in infos for key in info.columns):
        masks = [info.mask for info in infos if key in info.columns]
        joined[key] = _merge([info.columns[key] for info in infos if key in info.columns], masks)
        joined[f"_{key}"] = np.logical_or.reduce(masks)
    return joined


def _merge(arrays: Sequence[np.ndarray], masks: Sequence[np.ndarray]) -> np.ndarray:
    """Take from each array the rows of its mask."""
    merged = np.zeros(np.max([array.shape for array in arrays], axis=0), arrays[0].dtype)
    for array, mask in zip(arrays, masks, strict=True):
        merged[tuple(map(slice, array.shape))][mask] = array[mask]
    return merged
