"""Objects with a `select` method, and perhaps `probe`, as schemes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from uav_beam_env.config.errors import warn
from uav_beam_env.link.knowledge import checked_beams
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import TRANSMIT, Simulator
from uav_beam_env.link.user_functions import reports_of
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.choosers import PythonChooser
from uav_beam_env.tasks.registry import task_of


class ForeignSelector(Scheme):
    """Without `probe`, every frame has a full sweep. With it, only the first."""

    effort = 10

    def __init__(self, selector: Any) -> None:
        self.selector = selector
        self.uses_attitude = bool(getattr(selector, "uses_attitude", False))

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        probing, rows = callable(getattr(self.selector, "probe", None)), simulator.rows
        if probing and not task_of(simulator.config).decides_sweeps:
            probing, name = False, type(self.selector).__name__
            warn(
                f"{name}.probe is not asked: the paper's ids sweep all beams in every frame. Use "
                "a tracking id, such as UAVBeamTrack-v0."
            )
        simulator.sweeps_ahead = not probing
        chooser = PythonChooser(simulator, self.selector)
        chooser.restart(rows)
        serve = simulator.script(*chooser.steps, *TRANSMIT)
        while True:
            serve(rows)
            yield simulator.link.out.copy()
            if probing:
                pairs = zip(
                    chooser.copies, reports_of(simulator, rows, self.uses_attitude), strict=True
                )
                simulator.sweep([_probes(own.probe(report), simulator) for own, report in pairs])


def _probes(answer: Any, simulator: Simulator) -> np.ndarray:
    """A codeword that is named twice is probed, and charged, once."""
    if answer is None:
        return np.empty(0, np.int64)
    return np.unique(checked_beams(answer, simulator.config, "probe's codewords"))
