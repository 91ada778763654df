"""Plays a scheme on a piece, and keeps every frame as the arrays of a data set."""

from collections.abc import Collection

import numpy as np

from uav_beam_env.config.errors import blamed, warn
from uav_beam_env.eval.running.follower import Follower
from uav_beam_env.eval.running.functions import watched
from uav_beam_env.eval.running.keys import Keys
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.link.user_functions import own_motion
from uav_beam_env.policies.base import Scheme

Arrays = dict[str, np.ndarray]
_SUMMARY = ("net_se", "raw_se", "payload_fraction", "flops", "feedback_bits", "outage")


def record(
    piece: Shard, name: str, scheme: Scheme, threads: int | None = 1, skipped: Collection[str] = ()
) -> Arrays:
    """Return arrays with the axes (topology, frame, ...), and two with a row for each topology."""
    peek = "noncausal_action_rewards" not in skipped
    with watched(piece):
        simulator = piece.simulator(threads)
        follower, frames = Follower(simulator), piece.config.frames_per_episode
        outcomes, action = scheme.play(simulator), Keys.of(piece.config).action
        arrays: Arrays = {}
        for frame in range(frames):
            seen, possible = follower.observations(), follower.begin_frame(peek)
            with blamed(f"Policy {name!r}, frame {frame}"):
                outcome = next(outcomes)
            row = {"observations": seen, "actions": outcome.summary[action]}
            row |= {"rewards": follower.take_in(outcome), "noncausal_action_rewards": possible}
            row |= _known(simulator) | _delivered(simulator, outcome)
            for key, values in row.items():
                if key in skipped:
                    continue
                if not frame:
                    arrays[key] = np.empty((len(values), frames, *values.shape[1:]), values.dtype)
                arrays[key][:, frame] = values
            follower.advance(outcome)
        arrays["last_observations"] = follower.observations()
    if follower.overran:
        warn(
            "Decisions overrun the frame in this data set. The paper's payload share jumps there, "
            "so a slower action can be paid more."
        )
    if follower.blind:
        own = ["observations", "last_observations"] * isinstance(piece.config.observation, str)
        for key in arrays.keys() & {*own, "noncausal_action_rewards", "pilots"}:
            arrays[key][...] = np.nan
    return arrays | {"topology_keys": simulator.clocks.keys.copy()}


def _known(simulator: Simulator) -> Arrays:
    """What the frame's beams were chosen from: a selector's `Report`, with the pose."""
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
        **own_motion(simulator, simulator.rows, attitude=True),
    }


def _delivered(simulator: Simulator, outcome: Outcome) -> Arrays:
    """What was sent and what came of it, and the true gains at that instant."""
    summary, pilots = outcome.summary, simulator.link.pilots.estimates
    gains = simulator.true_beam_gains(summary["instant"])
    return {key: summary[key] for key in _SUMMARY} | {
        "overrun": summary["overrun"].astype(bool),
        "probes": summary["probes"].astype(np.int16),
        "transmit_time_s": simulator.clocks.frames * simulator.timeline.frame + summary["instant"],
        "beams": outcome.beams.astype(np.int16),
        "scheduled": outcome.scheduled,
        "rates": outcome.rates.astype(np.float32),
        "sinr": outcome.sinr.astype(np.float32),
        **({"pilots": pilots.astype(np.complex64)} if len(pilots) else {}),
        "noncausal_beam_gains": gains.astype(np.float32),
        "noncausal_best_beams": gains.argmax(axis=2).astype(np.int16),
    }
