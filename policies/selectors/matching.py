"""`matching` and `sequential`: each scheduled UE gets its own reported beam. Not the paper's."""

from collections.abc import Iterator

from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import TRANSMIT, Simulator
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.selector_setting import COMPILED_SELECTORS, CompiledSelector


class Matching(Scheme):
    """The assignment with the largest sum of log gains, after a full sweep."""

    _name = "matching"

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        frame = simulator.script(*CompiledSelector(COMPILED_SELECTORS[self._name]).steps, *TRANSMIT)
        while True:
            frame(simulator.rows)
            yield simulator.link.out.copy()


class Sequential(Matching):
    """UEs choose in the scheduler's order; one whose beam is taken moves to its next."""

    _name = "sequential"
