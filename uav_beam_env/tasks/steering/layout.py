"""The steering observation: its entries, their bounds, and how to split it.

Directions and rates of turn are in beam steps, the distance between two neighbouring codewords.
Frames and decibels are counted in tens, so that every entry is of the order of one.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.tasks.base import BlockLayout

MAX_DRIFT = 3.0
"""The beam steps a frame by which an action of 1 moves an aim."""


class Entry(NamedTuple):
    """The shape of an entry of the observation, and the bounds to which it is clipped."""

    shape: tuple[int, ...]
    low: float
    high: float


SHARED_ENTRIES = {
    "yaw_rate": Entry((), -20, 20),
    "pitch_rate": Entry((), -20, 20),
    "roll_rate": Entry((), -20, 20),
    "speed": Entry((), 0, math.inf),  # This and the delay are bounded by `mobility_bounds`.
    "delay": Entry((), 0, math.inf),
    "since_sweep": Entry((), 0, 10),
    "se_ratio": Entry((), 0, 2),
    "frame": Entry((), 0, 2),
}
_STATUS_ENTRIES = {
    "since_report": Entry((), 0, 10),
    "served": Entry((), 0, 1),
    "scheduled": Entry((), 0, 1),
}


def num_axes(config: Config) -> int:
    """Return how many numbers a direction has: 1 on a linear array, and 2 on a planar one."""
    return 1 if config.array_rows == 1 else 2


class Layout(BlockLayout):
    """Where each entry stands: the shared entries come first, then one block for each UE.

    Attributes:
        shared: each shared entry's slice of the observation.
        user: each entry's slice of a UE's block.
        width: the length of a block.
    """

    shared_size = len(SHARED_ENTRIES)  # Also for the rules that release 0.3.0 pickled.

    def __init__(self, user_entries: Mapping[str, Entry]) -> None:
        self.user_entries = {**user_entries, **_STATUS_ENTRIES}
        self.shared, self.user = _slices(SHARED_ENTRIES), _slices(self.user_entries)
        super().__init__(len(self.shared), self.user["scheduled"].stop)

    @classmethod
    def of(cls, config: Config) -> Self:
        """Return the layout of a configuration's own form of action."""
        if config.action == "beams":
            return cls.for_beams(num_axes(config), config.report_size)
        return cls.for_drift(num_axes(config))

    @classmethod
    def for_drift(cls, axes: int) -> Self:
        """Return the layout under `action="drift"`."""
        steps, rates, length = Entry((axes,), -8, 8), Entry((3,), -20, 20), Entry((), 0, 10)
        return cls(
            {
                "aim": Entry((axes,), -1, 1),
                "offset": steps,
                "pilot_power": Entry((), -4, 4),
                "drift": Entry((axes,), -MAX_DRIFT, MAX_DRIFT),
                "correction": steps,
                "measured_drift": steps,
                "mean_rates": rates,
                "interval": length,
                "earlier_drift": steps,
                "earlier_rates": rates,
                "earlier_interval": length,
            }
        )

    @classmethod
    def for_beams(cls, axes: int, report_size: int) -> Self:
        """Return the layout under `action="beams"`."""
        return cls(
            {
                "beams": Entry((report_size, axes), -1, 1),
                "gains": Entry((report_size,), -6, 6),
                "serving_beam": Entry((axes,), -1, 1),
                "pilot_power": Entry((), -6, 6),
            }
        )

    def columns(self, names: Iterable[str]) -> list[int]:
        """Return where some entries start: in the shared part, or within a UE's block."""
        return [(self.shared | self.user)[name].start for name in names]

    def bounds(self, num_users: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and the highest value of each number of the observation."""
        entries = [*SHARED_ENTRIES.values(), *num_users * list(self.user_entries.values())]
        sizes = [math.prod(entry.shape) for entry in entries]
        low = np.repeat(np.array([entry.low for entry in entries], np.float32), sizes)
        high = np.repeat(np.array([entry.high for entry in entries], np.float32), sizes)
        return low, high


def _slices(entries: Mapping[str, Entry]) -> dict[str, slice]:
    slices, start = {}, 0
    for name, entry in entries.items():
        slices[name] = slice(start, start + math.prod(entry.shape))
        start = slices[name].stop
    return slices
