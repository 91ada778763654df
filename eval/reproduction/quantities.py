"""Numbers that know which simulations they need, so that a rerun plays only those."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.eval.reproduction.probes import Probe
from uav_beam_env.eval.results.statistics import Estimate


class Measurement(NamedTuple):
    """A policy, by its name, or a probe, on the first topologies of one configuration."""

    what: str | Probe
    config: Config
    topologies: int


Measured: TypeAlias = Mapping[Measurement, Mapping[str, Estimate]]


@dataclass(frozen=True, eq=False)
class Quantity:
    """An `Estimate` that is yet to be measured, with the same arithmetic."""

    needs: tuple[Measurement, ...]
    estimate: Callable[[Measured], Estimate]

    @classmethod
    def read(cls, measurement: Measurement, key: str) -> Self:
        """One of a measurement's estimates."""
        return cls((measurement,), lambda measured: measured[measurement][key])

    @classmethod
    def exact(cls, value: float) -> Self:
        """A value that needs no simulation."""
        return cls((), lambda _: Estimate.exact(value))

    @classmethod
    def of(cls, function: Callable[[np.ndarray], Any], parts: Iterable["Quantity | float"]) -> Self:
        """Apply a function that reduces the first axis of an array, along which `parts` lie."""
        quantities = [part if isinstance(part, Quantity) else cls.exact(part) for part in parts]
        return cls(
            tuple(need for part in quantities for need in part.needs),
            lambda measured: Estimate.of(
                function, [part.estimate(measured) for part in quantities]
            ),
        )

    def __add__(self, other: "Quantity | float") -> Self:
        return self.of(np.add.reduce, (self, other))

    def __sub__(self, other: "Quantity | float") -> Self:
        return self.of(np.subtract.reduce, (self, other))

    def __mul__(self, other: "Quantity | float") -> Self:
        return self.of(np.multiply.reduce, (self, other))

    def __truediv__(self, other: "Quantity | float") -> Self:
        return self.of(np.divide.reduce, (self, other))
