"""Hands the `Report` of the fast environments to users' selectors, schedulers and observations.

Importing this imports Numba, although nothing here is compiled. So it is imported only when needed.
"""

from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.link.knowledge import Report, checked_beams
from uav_beam_env.policies.interface import checked_selection
from uav_beam_env.policies.isolation.copies import copy_object as copy_object
from uav_beam_env.policies.selector_setting import selector_object as selector_object
from uav_beam_env.reference import costs, search
from uav_beam_env.reference.frames import Decision
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.sensors import with_attitude_error
from uav_beam_env.reference.sounding import BeamReport


class PlainReport(Report):
    """A `Report` whose `complete` uses no kernel."""

    def complete(self, wanted: Any) -> np.ndarray:
        chains, beams = self.config.num_rf_chains, checked_beams(wanted, self.config).tolist()
        if len(beams) > chains:
            raise InputError(f"complete() takes at most {chains} beams; got {len(beams)}.")
        report = BeamReport(self.beams, np.abs(self.coefficients), np.angle(self.coefficients))
        spare = search.spare_beams(self.config, report.of(self.scheduled))
        return np.array(list(dict.fromkeys(beams + spare))[:chains])


def known_to_uav(model: LinkModel, with_pose: bool = False, observations: Any = None) -> Report:
    """Return all that the UAV knows now: in the middle of this frame's sweep, or at its start."""
    config, age = model.scenario, model.frame - model.sweep_frame
    time_s = model.time(0) if age else model.sweep_time_s
    motion = model.motion_at(time_s)
    extras: dict[str, Any] = {}
    if with_pose:
        extras["turn_rates"] = motion.turn_rates
        motion = with_attitude_error(config, motion, model.key, model.frame)
        extras["array_axis"], extras["array_side"], _ = motion.axes
        extras["array_axis_rate"], extras["array_side_rate"], _ = motion.axis_rates
        extras["uav_position_m"], extras["uav_velocity_mps"] = motion.position, motion.velocity
    pilots = model.pilots
    if config.task != "refinement" and pilots is not None and pilots.time_s <= time_s:
        extras["pilots"], extras["pilot_time_s"] = pilots.estimate.copy(), float(pilots.time_s)
        extras["pilot_users"], extras["pilot_beams"] = pilots.users.copy(), pilots.beams.copy()
    return PlainReport(
        config=config,
        frame=model.frame,
        beams=model.reports.beams.copy(),
        coefficients=model.reports.coefficients,
        scheduled=model.scheduled.copy(),
        average_rates=model.average_rates.copy(),
        speed_mps=motion.speed,
        feedback_delay_ms=1e3 * model.delay_s,
        age=age,
        probed=model.probed.copy(),
        lost=model.lost.copy(),
        sweep_time_s=model.sweep_time_s,
        time_s=time_s,
        sinr=model.last_sinr.copy(),
        observations=observations,
        **extras,
    )


def _report_for(model: LinkModel, selector: Any) -> Report:
    return known_to_uav(model, with_pose=bool(getattr(selector, "uses_attitude", False)))


def ask_selector(model: LinkModel, selector: Any) -> Decision:
    """Return the decision of an object with `select`, charged with the costs that it states."""
    config = model.scenario
    beams, flops, size = checked_selection(selector.select(_report_for(model, selector)), config)
    if size == 1 and model.probes() > 0:
        bits = costs.index_bits(config)
    else:
        bits = costs.report_bits(config, min(size or config.report_size, model.probes()))
    return model.decision(tuple(sorted(beams.tolist())), model.level_flops(0) + flops, bits)


def ask_probes(model: LinkModel, selector: Any) -> np.ndarray:
    """Return the distinct codewords that a selector's method `probe` asks for, ascending."""
    answer = selector.probe(_report_for(model, selector))
    wanted = [] if answer is None else answer
    return np.unique(checked_beams(wanted, model.scenario, "probe's codewords"))
