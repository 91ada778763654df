"""Runs the paper's studies, and holds the results that the tables and figures show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.notes import overrun_warning
from uav_beam_env.eval.reports.paper import paper_data, paper_study
from uav_beam_env.eval.reproduction.design import MAIN_MULTIPLE, Design, study_grid
from uav_beam_env.eval.reproduction.measurements import RULE, Measurements, with_paper_thresholds
from uav_beam_env.eval.reproduction.probes import LEVEL_CELLS, levels_by_conflict
from uav_beam_env.eval.reproduction.quantities import Measurement, Quantity
from uav_beam_env.eval.reproduction.reproduced_values import reproduced_quantities
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.results.statistics import Estimate
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.runner import play
from uav_beam_env.eval.sweeps import tidy_rows
from uav_beam_env.policies.registry import PAPER_SCHEMES, built_in_name


@dataclass
class Findings:
    """The main point's result, and each study's tidy rows."""

    design: Design
    measurements: Measurements
    added: list[str]
    remarks: list[str]
    main: Result
    rows: dict[str, list[dict[str, Any]]]

    def estimates(self, quantities: Iterable[Quantity]) -> list[Estimate]:
        """Return quantities of the design."""
        return [self.measurements.estimate(quantity) for quantity in quantities]


def added_policies(policies: Sequence[str]) -> list[str]:
    """Return the policies that are not among the paper's schemes."""
    return [
        built_in_name(name) or name for name in policies if built_in_name(name) not in PAPER_SCHEMES
    ]


def run_studies(design: Design, measurements: Measurements, added: list[str]) -> Findings:
    """Run the studies, with `added` joining those that compare schemes."""
    everyone, remarks, policies = [*PAPER_SCHEMES, *added], [], {}
    grids = {key: study_grid(key, design.config) for key in paper_data("studies")}
    for name in added:
        _check_runs(measurements, name, [design.config])
    wanted = [design.main(name, "net_se") for name in everyone]
    wanted.append(_reference(design.config, MAIN_MULTIPLE * design.topologies))
    for key, grid in grids.items():
        names = policies[key] = list(paper_study(key)["policies"])
        for name in added if len(names) > 1 else []:
            try:
                _check_runs(measurements, name, grid.configs)
                names.append(name)
            except InputError as error:
                remarks.append(f"Left out of the study {key!r}. {error}")
                say(remarks[-1])
        wanted += [
            quantity for name in names for quantity in design.study(key).along("net_se", name)
        ]
        wanted += [_reference(config, design.topologies) for config in grid.configs]
    wanted.append(design.at(levels_by_conflict, LEVEL_CELLS[0]))
    measurements.measure([*wanted, *reproduced_quantities(design).values()])
    rows = {
        key: [
            row
            for config in grid.configs
            for row in tidy_rows(
                grid, measurements.result(config, policies[key], design.topologies)
            )
        ]
        for key, grid in grids.items()
    }
    main = measurements.result(design.config, everyone, MAIN_MULTIPLE * design.topologies)
    overruns = {"At the main point": [(name, main[name]["overrun"]) for name in main]}
    for key, study_rows in rows.items():
        overruns[f"In the study {key!r}"] = [(row["policy"], row["overrun"]) for row in study_rows]
    for place, shares in overruns.items():
        if warning := overrun_warning(shares, "up to "):
            remarks.append(f"{place}: {warning.partition(': ')[2]}")
    return Findings(design, measurements, added, remarks, main, rows)


def _reference(config: Config, topologies: int) -> Quantity:
    return Quantity.read(Measurement(RULE, with_paper_thresholds(config), topologies), "net_se")


def _check_runs(measurements: Measurements, name: str, configs: list[Config]) -> None:
    """Play one topology, so that a policy that cannot run says so before minutes are spent."""
    for config in configs:
        case = measurements.case(config, [name], 1)
        play(case.shards[0], name, case.entries[name].scheme)
