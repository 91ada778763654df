"""Plays a scheme on a shard of topologies, and keeps every frame as the arrays of a data set."""

from collections.abc import Collection

import numpy as np

from uav_beam_env.config.errors import warn
from uav_beam_env.eval.running.env_view import EnvView
from uav_beam_env.eval.running.functions import watched
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.link.user_functions import uav_motion
from uav_beam_env.policies.base import Scheme

Arrays = dict[str, np.ndarray]
_SUMMARY = ("net_se", "raw_se", "payload_fraction", "flops", "feedback_bits", "outage", "overrun")


def record(
    shard: Shard, label: str, scheme: Scheme, threads: int | None = 1, skipped: Collection[str] = ()
) -> Arrays:
    """Return a data set's arrays but the `skipped`. Most have the axes (topology, frame, ...)."""
    frames, arrays = shard.config.frames_per_episode, {}
    with watched(shard, label, scheme):
        simulator = shard.simulator(threads)
        view = EnvView(simulator, scheme, try_actions="noncausal_action_rewards" not in skipped)
        for frame, (outcome, values) in enumerate(view.play(label)):
            values |= _known(simulator) | _delivered(simulator, outcome)
            values |= _true_channel(simulator, outcome, skipped)
            for name, value in values.items():
                if name in skipped:
                    continue
                if frame == 0:
                    arrays[name] = np.empty((len(value), frames, *value.shape[1:]), value.dtype)
                arrays[name][:, frame] = value
        arrays["last_observations"] = view.observations()
    if view.overran:
        warn(
            "Decisions overrun the frame in this data set. The paper's payload share jumps there, "
            "so a slower action can be paid more."
            if shard.config.task == "refinement"
            else "Decisions overrun the frame in this data set. The array `overrun` marks them."
        )
    if view.undefined:
        undefined = ["noncausal_action_rewards"]
        if isinstance(shard.config.observation, str):
            undefined += ["observations", "last_observations"]
        for name in arrays.keys() & undefined:
            arrays[name][...] = np.nan
        warn(
            f"Policy {label!r} takes none of this env's actions, and its frames define none of "
            "this env's observations. The data set holds NaN or -1 in their place."
        )
    drawn = {f"drawn_{name}": values for name, values in simulator.drawn_settings().items()}
    return arrays | drawn | {"topology_keys": simulator.clocks.keys.copy()}


def _known(simulator: Simulator) -> Arrays:
    """Return what the frame's beams were chosen from: a selector's `Report`, with the pose."""
    link, beams = simulator.link, simulator.config.num_beams
    reports, sweeps = link.reports, link.sweeps
    listed = np.arange(beams) < sweeps.size[:, None]
    probed = np.zeros_like(listed)
    probed[listed.nonzero()[0], sweeps.beams[listed]] = True
    probed[sweeps.size == beams] = True
    return {
        "report_beams": reports.beams.astype(np.int16),
        "report_coefficients": reports.coefficients.astype(np.complex64),
        "report_age": sweeps.age.astype(np.int16),
        "report_probed": probed,
        "report_lost": sweeps.lost,
        "sweep_time_s": sweeps.times,
        "average_rates": reports.average_rates.astype(np.float32),
        "feedback_delay_ms": link.clocks.delays * 1e3,
        **uav_motion(simulator, simulator.rows, attitude=True),
    }


def _delivered(simulator: Simulator, outcome: Outcome) -> Arrays:
    """Return what was sent, and what came of it."""
    summary, pilots = outcome.summary, simulator.link.pilots.estimates
    arrays = {name: summary[name] for name in _SUMMARY} | {
        "probes": summary["probes"].astype(np.int16),
        "transmit_time_s": simulator.clocks.frames * simulator.timeline.frame + summary["instant"],
        "beams": outcome.beams.astype(np.int16),
        "scheduled": outcome.scheduled,
        "rates": outcome.rates.astype(np.float32),
        "sinr": outcome.sinr.astype(np.float32),
    }
    if len(pilots):
        arrays["pilots"] = pilots.astype(np.complex64)
        arrays["pilots"][(outcome.beams < 0).any(axis=1)] = np.nan
    if simulator.config.task == "steering":
        arrays["sweep"] = summary["sweep"]
        arrays["received_power"] = outcome.received_power.astype(np.float32)
    return arrays


def _true_channel(simulator: Simulator, outcome: Outcome, skipped: Collection[str]) -> Arrays:
    """Return the true channel and beam gains at the payload's start."""
    instants = outcome.summary["instant"]
    gains = simulator.true_beam_gains(instants)
    arrays = {
        "noncausal_beam_gains": gains.astype(np.float32),
        "noncausal_best_beams": gains.argmax(axis=2).astype(np.int16),
    }
    if "noncausal_channels" not in skipped:
        arrays["noncausal_channels"] = simulator.user_channels(instants).astype(np.complex64)
    return arrays
