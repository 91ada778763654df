"""`pilot-tracker` as a scheme, which plays a whole batch of episodes with array operations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from uav_beam_env.channel.ranges import drawn_ranges
from uav_beam_env.config.model import Config
from uav_beam_env.link.accounting import common_flops
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import TRANSMIT, Simulator
from uav_beam_env.policies.interface import Report
from uav_beam_env.policies.selectors.driver import ForeignSelector
from uav_beam_env.policies.trackers.pilot_tracker import BatchPilotTracker, PilotTracker
from uav_beam_env.policies.tunable import TunedRule, settings_named


class PilotTracking(TunedRule, ForeignSelector):
    """Gives the same frames as its `selector` would, many times faster."""

    effort = 3
    setting_names = settings_named("pilot_tracker_")

    def __init__(self, config: Config) -> None:
        TunedRule.__init__(self, config)
        ForeignSelector.__init__(self, PilotTracker(self.settings))

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        if drawn_ranges(simulator.config):  # Each episode then has constants of its own.
            return ForeignSelector.play(self, simulator)
        return self._play_batch(simulator)

    def _play_batch(self, simulator: Simulator) -> Iterator[Outcome]:
        simulator.sweeps_ahead = False
        config, link = simulator.config, simulator.link
        tracker = BatchPilotTracker(_batch_report(simulator), self.settings)
        transmit = simulator.script(*TRANSMIT)
        while True:
            beams, flops = tracker.select(_batch_report(simulator))
            probes = np.where(link.sweeps.age == 0, link.sweeps.size, 0)
            bits = link.bits_by_entries[np.minimum(probes, config.report_size)]
            if len(rows := simulator.deciding(simulator.rows)):
                ready = beams[rows], common_flops(config) + flops[rows], bits[rows]
                simulator.enter_beams(rows, *ready)
            transmit(simulator.rows)
            yield link.out.copy()
            simulator.sweep(tracker.probe(_batch_report(simulator)))


def _batch_report(simulator: Simulator) -> Report:
    """Return what all the UAVs know, without their pose, as `BatchPilotTracker` takes it."""
    link = simulator.link
    reports, sweeps, pilots = link.reports, link.sweeps, link.pilots
    entries: dict[str, Any] = {
        "frame": link.clocks.frames,
        "beams": reports.beams,
        "coefficients": reports.coefficients,
        "scheduled": reports.scheduled,
        "average_rates": reports.average_rates,
        "speed_mps": link.clocks.speeds,
        "feedback_delay_ms": link.clocks.delays * 1e3,
        "age": sweeps.age,
        "probed": sweeps.size,
        "lost": sweeps.lost,
        "sweep_time_s": sweeps.times,
    }
    if link.clocks.frames[0] > 0:
        entries |= {"pilots": pilots.estimates, "pilot_users": pilots.users}
        entries |= {"pilot_beams": pilots.beams, "pilot_time_s": pilots.times}
    return Report(simulator.config, **entries)
