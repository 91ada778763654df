"""Our value of a number of the paper, from its formula, for any settings and reading.

A formula is a Python expression in the package's own data files. `Design.terms` lists the names
that it may use. Its values are `Estimate`s, whose arithmetic keeps the intervals paired.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.notes import paper_data, paper_study, show_value
from uav_beam_env.eval.reproduction.measurements import RULE, Measurements, Need
from uav_beam_env.eval.results.statistics import Estimate
from uav_beam_env.eval.sweeps import Grid
from uav_beam_env.link import costs
from uav_beam_env.tasks.refinement import PAPER_SCHEMES

TOPOLOGIES = 1000
MAIN_MULTIPLE = 2
"""The main point and the calibration have this many times the topologies of a study's point."""
RIVALS = ("gs", "tg3-tr", "ag3", "kf-bt")
"""The other causal schemes that use a beam report."""


class Reading(NamedTuple):
    """Settings for an open detail. `reaches` names the policies and probes affected, or is None."""

    name: str
    meaning: str
    settings: Mapping[str, Any]
    reaches: list[str] | None = None

    @property
    def label(self) -> str:
        """The settings, as `--set` takes them."""
        return " ".join(f"{key}={show_value(value)}" for key, value in self.settings.items())


def base_reading(config: Config) -> Reading:
    """Return the reading that changes nothing."""
    if config.differences(Config()):
        return Reading("this run", "The settings that were given", {})
    return Reading("defaults", "Our choices", {})


def other_readings(config: Config) -> list[Reading]:
    """Return the readings that change a setting of `config`, with only the settings they change.

    If `config` already follows a listed reading, going back to the default counts as a reading.
    """
    data, defaults = paper_data("readings"), Config()
    listed = [
        Reading(
            name, entry["meaning"], entry["settings"], data["reaches"].get(entry.get("reaches"))
        )
        for name, entry in data["readings"].items()
    ]
    for other in list(listed):
        default = other._replace(settings={key: getattr(defaults, key) for key in other.settings})
        listed.append(default._replace(name=default.label, meaning="Our default"))
    found: dict[str, Reading] = {}
    for reading in listed:
        new = {
            key: value for key, value in reading.settings.items() if value != getattr(config, key)
        }
        if new:
            reading = reading._replace(settings=new)
            found.setdefault(reading.label, reading)
    return list(found.values())


def study_grid(name: str, config: Config) -> Grid:
    """Return a study's configurations."""
    try:
        return Grid(paper_study(name)["over"], config)
    except InputError as error:
        raise InputError(f"The study {name!r} cannot run with these settings: {error}") from None


@cache
def study_points(name: str) -> dict[tuple, dict[str, Any]]:
    """Return the settings that a study changes at each point, by the values of its axes."""
    grid = study_grid(name, Config())
    return dict(zip(grid.points, grid.columns, strict=True))


@cache
def _changed(config: Config, *settings: tuple[str, Any]) -> Config:
    return config.replace(**dict(settings))


def fall(new: Any, old: Any) -> Any:
    """Return by what share of `old` the value `new` is lower."""
    return (old - new) / old


@dataclass(frozen=True, eq=False)
class Design:
    """The paper's studies. Their values override the reading's settings, and those `config`."""

    config: Config
    topologies: int
    reading: Reading
    measurements: Measurements

    @property
    def caveat(self) -> str:
        """A warning if the sample is smaller than a full run's; else nothing."""
        if self.topologies >= TOPOLOGIES:
            return ""
        return "This is a quick run: its topologies are too few to cite any verdict."

    def value(self, formula: str) -> Estimate:
        """Return the value of a formula of the data files."""
        value = eval(formula, self.terms)
        return value if isinstance(value, Estimate) else Estimate.exact(value)

    @cached_property
    def terms(self) -> dict[str, Any]:
        """The names that a formula may use: the methods below, and these."""
        methods = (self.main, self.at, self.along, self.probe, self.cut, self.lead, self.latency_us)
        return {method.__name__: method for method in methods} | {
            "config": _changed(self.config, *self.reading.settings.items()),
            "costs": costs,
            "SCHEMES": PAPER_SCHEMES,
            "RIVALS": RIVALS,
            "log2": math.log2,
            "fall": fall,
            "rise": lambda new, old: new / old - 1,
            "size": lambda value: Estimate.of(lambda rows: np.abs(rows[0]), [value]),
            "steps": lambda values: [after - before for before, after in pairwise(values)],
            "least": partial(Estimate.of, np.minimum.reduce),
            "most": partial(Estimate.of, np.maximum.reduce),
            "total": partial(Estimate.of, np.add.reduce),
            # The range, as a share of the mean.
            "spread": partial(Estimate.of, lambda rows: np.ptp(rows, axis=0) / rows.mean(axis=0)),
        }

    def _read(self, name: str, key: str, multiple: int, point: Mapping[str, Any]) -> Estimate:
        reaches = self.reading.reaches
        settings = self.reading.settings if reaches is None or name in reaches else {}
        config = _changed(self.config, *{**settings, **point}.items())
        return self.measurements.read(Need(name, config, multiple * self.topologies), key)

    def main(self, metric: str, policy: str = RULE) -> Estimate:
        """Return a metric at the main operating point."""
        return self._read(policy, metric, MAIN_MULTIPLE, {})

    def at(self, study: str, value: float, metric: str, policy: str = RULE) -> Estimate:
        """Return a metric at one value of a study's only axis."""
        return self._read(policy, metric, 1, study_points(study)[value,])

    def along(self, study: str, metric: str, policy: str = RULE) -> list[Estimate]:
        """Return a metric at every point of a study."""
        return [self._read(policy, metric, 1, point) for point in study_points(study).values()]

    def probe(self, name: str, key: str, **point: Any) -> Estimate:
        """Return one of a probe's results."""
        return self._read(name, key, MAIN_MULTIPLE if name == "calibration" else 1, point)

    def cut(self, study: str, value: float) -> Estimate:
        """Return the share of GS's outage that MLR-TG removes, at one value of a study's axis."""
        return fall(self.at(study, value, "outage"), self.at(study, value, "outage", "gs"))

    def lead(self, study: str, metric: str, values: list[float] | None = None) -> Estimate:
        """Return MLR-TG's smallest lead over its rivals, at some or all points of a study."""
        sign = -1 if metric == "outage" else 1
        leads = [
            (self.at(study, x, metric) - self.at(study, x, metric, rival)) * sign
            for x in values or [x for (x,) in study_points(study)]
            for rival in RIVALS
        ]
        return Estimate.of(np.minimum.reduce, leads)

    def latency_us(self, policy: str) -> Estimate:
        """Return the time of a policy's mean FLOPs at the main operating point."""
        timeline, flops = costs.Timeline.of(self.terms["config"]), self.main("flops", policy)
        return Estimate.of(lambda rows: costs.decision_latency(timeline, rows[0]) * 1e6, [flops])
