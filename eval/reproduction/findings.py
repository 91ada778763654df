"""Runs every study under the run's own settings, and holds what the tables and figures show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.notes import overrun_warning
from uav_beam_env.eval.reports.paper import paper_data, paper_study
from uav_beam_env.eval.reproduction.design import MAIN_MULTIPLE, Design, study_grid
from uav_beam_env.eval.reproduction.measurements import RULE, Lab, with_paper_thresholds
from uav_beam_env.eval.reproduction.probes import LEVEL_CELLS, levels_by_conflict
from uav_beam_env.eval.reproduction.quantities import Measurement, Quantity
from uav_beam_env.eval.reproduction.reproduced_values import our_quantities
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
    lab: Lab
    added: list[str]
    remarks: list[str]
    main: Result
    rows: dict[str, list[dict[str, Any]]]

    def estimates(self, quantities: Iterable[Quantity]) -> list[Estimate]:
        """Return quantities of the design."""
        return [self.lab.estimate(own) for own in quantities]


def added_policies(policies: Sequence[str]) -> list[str]:
    """Return those that are not the paper's."""
    return [
        built_in_name(name) or name for name in policies if built_in_name(name) not in PAPER_SCHEMES
    ]


def find(design: Design, lab: Lab, added: list[str]) -> Findings:
    """Run the studies, with `added` joining those that compare schemes."""
    everyone, remarks, lineups = [*PAPER_SCHEMES, *added], [], {}
    grids = {key: study_grid(key, design.config) for key in paper_data("studies")}
    for name in added:
        _try_out(lab, name, [design.config])
    wanted = [design.main(name, "net_se") for name in everyone]
    wanted.append(_reference(design.config, MAIN_MULTIPLE * design.topologies))
    for key, grid in grids.items():
        names = lineups[key] = list(paper_study(key)["policies"])
        for name in added if len(names) > 1 else []:
            try:
                _try_out(lab, name, grid.configs)
                names.append(name)
            except InputError as error:
                remarks.append(f"Left out of the study {key!r}. {error}")
                say(remarks[-1])
        wanted += [own for name in names for own in design.study(key).along("net_se", name)]
        wanted += [_reference(config, design.topologies) for config in grid.configs]
    wanted.append(design.at(levels_by_conflict, LEVEL_CELLS[0]))
    lab.measure([*wanted, *our_quantities(design).values()])
    rows = {
        key: [
            row
            for config in grid.configs
            for row in tidy_rows(grid, lab.result(config, lineups[key], design.topologies))
        ]
        for key, grid in grids.items()
    }
    main = lab.result(design.config, everyone, MAIN_MULTIPLE * design.topologies)
    overruns = {"At the main point": [(name, main[name]["overrun"]) for name in main]}
    for key, own in rows.items():
        overruns[f"In the study {key!r}"] = [(row["policy"], row["overrun"]) for row in own]
    for place, shares in overruns.items():
        if warning := overrun_warning(shares, "up to "):
            remarks.append(f"{place}: {warning.partition(': ')[2]}")
    return Findings(design, lab, added, remarks, main, rows)


def _reference(config: Config, topologies: int) -> Quantity:
    return Quantity.read(Measurement(RULE, with_paper_thresholds(config), topologies), "net_se")


def _try_out(lab: Lab, name: str, configs: list[Config]) -> None:
    """Play one topology, so that a policy that cannot run says so before minutes are spent."""
    for config in configs:
        case = lab.case(config, [name], 1)
        play(case.pieces[0], name, case.entrants[name].scheme)
