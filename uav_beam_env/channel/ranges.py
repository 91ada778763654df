"""Domain randomisation: each episode draws its own value of every setting that is a range."""

import zlib
from abc import ABC, abstractmethod
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from uav_beam_env.compiled.draws import RANGES, uniforms
from uav_beam_env.config.model import Config

_DRAWN_BY_KERNELS = ("speed_mps", "feedback_delay_ms", "user_speed_mps")


def drawn_ranges(config: Config) -> dict[str, tuple[float, float]]:
    """Return the ranges that `draw_settings` draws from: all but the three that kernels draw."""
    return {name: ends for name, ends in config.ranges().items() if name not in _DRAWN_BY_KERNELS}


def draw_settings(config: Config, keys: np.ndarray) -> dict[str, np.ndarray]:
    """Return the value of each of `drawn_ranges` in the episode of each key.

    A setting's name picks its random stream, so one range never changes another's draw.
    """
    return {
        name: low + (high - low) * uniforms(keys, RANGES, zlib.crc32(name.encode()), 1)[:, 0]
        for name, (low, high) in drawn_ranges(config).items()
    }


class EpisodeModel(ABC):
    """Numbers that follow from the settings. Kernels get them as one record for each episode."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._shared = None if drawn_ranges(config) else _as_records(self.formulas(config), 1)

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        return cls(config)

    @staticmethod
    @abstractmethod
    def formulas(settings: Any) -> dict[str, Any]:
        """Return the numbers by name. A setting is a number, or an array with each episode's."""

    def allocate(self, batch: int) -> np.ndarray:
        """Return a record for each row of a batch. Only ranges make them change afterwards."""
        first = np.zeros(1, np.int64)
        return np.repeat(self.records(np.zeros(1, np.uint64), first), batch)

    def records(self, keys: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a record for each of `keys[rows]`, or a single one if all episodes share it."""
        if self._shared is not None:
            return self._shared
        settings = SimpleNamespace(**vars(self.config) | draw_settings(self.config, keys[rows]))
        return _as_records(self.formulas(settings), len(rows))


def _as_records(columns: dict[str, Any], count: int) -> np.ndarray:
    records = np.empty(count, [(name, np.float64) for name in columns])
    for name, column in columns.items():
        records[name] = column
    return records
