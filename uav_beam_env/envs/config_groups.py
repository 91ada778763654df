"""The envs of a vector, grouped by the configuration that each one plays.

There is one group, except after `configure`: an env keeps its old settings until its episode ends.
If groups differ in their numbers of UEs or RF chains, arrays are padded with zeros to the largest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from uav_beam_env.envs.core import EnvCore
from uav_beam_env.tasks.base import Columns
from uav_beam_env.tasks.rewards import info_columns


class MaskedInfo(NamedTuple):
    """Arrays with a row for every env of the vector, which hold only for the envs of `mask`."""

    columns: Columns
    mask: np.ndarray


class ConfigGroups:
    """Drives one `EnvCore` for each group, as if they were one batch.

    Attributes:
        coming: the envs whose next episode starts in each core, as a mask.
    """

    def __init__(self, core: EnvCore) -> None:
        self._masks = self.coming = {core: np.ones(core.simulator.batch, np.bool_)}
        self.started = False

    def cores(self, coming: bool = False) -> list[EnvCore]:
        """Return the core in which each env plays, or will play its next episode."""
        groups = self.coming if coming else self._masks
        cores = list(groups)
        return [cores[index] for index in np.argmax(list(groups.values()), axis=0)]

    def restart(self, keys: list[int], mask: np.ndarray) -> None:
        """Start an episode for each env of `mask`, on the topology of its key."""
        for core, members in self.coming.items():
            if (starting := members & mask).any():
                core.reset(np.array(keys, np.uint64)[members[mask]], np.flatnonzero(starting))
                self._masks = regrouped(self._masks, core, starting)
        self.started = True

    def collect(self, ask: Callable[[EnvCore, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return `ask(core, its envs)`, with each env's row taken from its own core."""
        arrays = [ask(core, mask.nonzero()[0]) for core, mask in self._masks.items()]
        return arrays[0] if len(arrays) == 1 else _merge(arrays, list(self._masks.values()))

    def steps_left(self) -> np.ndarray:
        """Count the steps that each env's episode still has."""
        return self.collect(lambda core, _: core.episode_steps - core.steps_taken())

    def steps_taken(self) -> np.ndarray:
        """Count the steps that each env's episode has had."""
        return self.collect(lambda core, _: core.steps_taken())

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


def regrouped(
    groups: dict[EnvCore, np.ndarray], core: EnvCore, mask: np.ndarray
) -> dict[EnvCore, np.ndarray]:
    """Return the groups with the envs of `mask` moved to `core`. A core without envs is dropped."""
    if list(groups) == [core]:
        return groups
    masks = {other: members & ~mask for other, members in groups.items()}
    masks[core] = masks.get(core, mask) | mask
    return {other: members for other, members in masks.items() if members.any()}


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
