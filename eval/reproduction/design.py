"""The paper's studies as quantities, for any settings and reading. Nothing is simulated here."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.paper import paper_study
from uav_beam_env.eval.reproduction.probes import Probe
from uav_beam_env.eval.reproduction.quantities import Measurement, Quantity
from uav_beam_env.eval.reproduction.readings import Reading
from uav_beam_env.eval.running.grid import Grid
from uav_beam_env.storage.resolving import MIXED_ENV

TOPOLOGIES = 1000
MAIN_MULTIPLE = 2
"""The main point and the calibration have this many times the topologies of a study's point."""
CALIBRATION_RANGES = ENV_PRESETS[MIXED_ENV]


@dataclass(frozen=True, eq=False)
class Design:
    """A study's values override the reading's settings, and those override `config`."""

    config: Config
    topologies: int
    reading: Reading

    def at(self, what: str | Probe, key: str, multiple: int = 1, /, **point: Any) -> Quantity:
        """Return a policy's metric, or one of a probe's results, at a point."""
        name, reaches = what if isinstance(what, str) else what.__name__, self.reading.reaches
        settings = self.reading.settings if reaches is None or name in reaches else {}
        config = self._config(*{**settings, **point}.items())
        return Quantity.read(Measurement(what, config, multiple * self.topologies), key)

    def main(self, policy: str, metric: str) -> Quantity:
        """Return a metric at the main operating point."""
        return self.at(policy, metric, MAIN_MULTIPLE)

    @property
    def main_config(self) -> Config:
        """The main operating point, under the reading."""
        return self._config(*self.reading.settings.items())

    @property
    def caveat(self) -> str:
        """A warning if the sample is smaller than a full run's; else nothing."""
        if self.topologies >= TOPOLOGIES:
            return ""
        return "This is a quick run: its topologies are too few to cite any verdict."

    def study(self, name: str) -> "Study":
        """Return one of the sweeps of `studies.toml`."""
        return Study(self, _points(name))

    @cached_property
    def _config(self) -> Any:
        return cache(lambda *fields: self.config.replace(**dict(fields)))


@dataclass(frozen=True)
class Study:
    """One sweep. `points` holds the fields that it sets, by the values of its axes."""

    design: Design
    points: Mapping[tuple, Mapping[str, Any]]

    def at(self, value: float, metric: str, policy: str = "mlr-tg") -> Quantity:
        """Return a metric at one value of the only axis."""
        return self.design.at(policy, metric, **self.points[value,])

    def along(self, metric: str, policy: str = "mlr-tg") -> list[Quantity]:
        """Return a metric at every point."""
        return [self.design.at(policy, metric, **point) for point in self.points.values()]

    @property
    def values(self) -> list[float]:
        """The values of the only axis."""
        return [value for (value,) in self.points]


@cache
def _points(name: str) -> dict[tuple, dict[str, Any]]:
    grid = study_grid(name, Config())
    return {
        point: {field: getattr(config, field) for field in grid.fields}
        for point, config in zip(grid.points, grid.configs, strict=True)
    }


def study_grid(name: str, config: Config) -> Grid:
    """Return a study's configurations."""
    try:
        return Grid(paper_study(name)["over"], config)
    except InputError as error:
        raise InputError(f"The study {name!r} cannot run with these settings: {error}") from None
