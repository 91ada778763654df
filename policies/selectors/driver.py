"""Selectors as schemes: the built-in assignments, and objects with `select` and perhaps `probe`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from uav_beam_env.config.errors import warn
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.knowledge import checked_beams, reports_of
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.selector_setting import PythonSelectors
from uav_beam_env.tasks.registry import task_of


class Matching(Scheme):
    """Each scheduled UE gets a beam of its own, with the largest sum of log gains."""

    _name = "matching"

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        frame = simulator.frame
        serve = simulator.program(*frame.select_beams[self._name], *frame.transmit)
        while True:
            serve(simulator.rows)
            yield simulator.out.copy()


class Sequential(Matching):
    """UEs choose in the scheduler's order; one whose beam is taken moves to its next."""

    _name = "sequential"


class ForeignSelector(Scheme):
    """Plays a selector. Unless it has `probe`, every frame has a full sweep."""

    effort = 10

    def __init__(self, selector: Any) -> None:
        self.selector = selector
        self.uses_attitude = bool(getattr(selector, "uses_attitude", False))

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        probing, rows = callable(getattr(self.selector, "probe", None)), simulator.rows
        if probing and task_of(simulator.config).sweeps_every_frame:
            probing, name = False, type(self.selector).__name__
            warn(
                f"{name}.probe is not asked: the paper's ids sweep all beams in every frame. Use "
                "a tracking id, such as UAVBeamTrack-v0."
            )
        simulator.sweeps_ahead = not probing
        selectors = PythonSelectors(simulator, self.selector)
        selectors.restart(rows)
        serve = simulator.program(*selectors.stages, *simulator.frame.transmit)
        while True:
            serve(rows)
            yield simulator.out.copy()
            if probing:
                probes = [np.empty(0, np.int64)] * simulator.batch
                asked = simulator.deciding(rows)
                reports = reports_of(simulator, asked, self.uses_attitude)
                for row, report in zip(asked, reports, strict=True):
                    if (answer := selectors.copies[row].probe(report)) is not None:
                        beams = checked_beams(answer, simulator.config, "probe's codewords")
                        probes[row] = np.unique(beams)  # A codeword is probed, and charged, once.
                simulator.sweep(probes)
