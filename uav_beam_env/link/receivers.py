"""How UEs with several antennas find their receive beams. `channel/paths.py` applies them."""

import numpy as np

from uav_beam_env.channel.paths import listen, paths_at
from uav_beam_env.channel.response import gather_codewords, path_factors, respond
from uav_beam_env.compiled.draws import USER_MOTION, stream, uniform
from uav_beam_env.compiled.jit import kernel, stage
from uav_beam_env.compiled.lanes import WIDTH, largest, maximum, splat, total
from uav_beam_env.link.costs import training_time
from uav_beam_env.link.state import Link, must_wait

_CLEARLY_STRONGER = 1 + 1e-9  # Rounding must not decide between beams that tie.


@stage
def start_receivers(link: Link, b: int) -> None:
    """Draw the way that each UE's array faces, and the sense in which it turns."""
    arrays, rate = link.world.arrays, link.world.propagation[b].ue_rotation
    for k in range(arrays.facing.shape[1]):
        draws = stream(link.clocks.keys[b], USER_MOTION, k)
        arrays.facing[b, k] = 2 * np.pi * uniform(draws, 2)
        arrays.turning[b, k] = rate if uniform(draws, 3) < 0.5 else -rate
        link.sweeps.receive_beams[b, k] = 0


@kernel
def _choose(
    link: Link, b: int, t: float, sent: np.ndarray, count: int, at_once: bool, chosen: np.ndarray
) -> None:
    """Write each UE's receive beam with the most power from `count` codewords at time `t`.

    `sent` holds their factors. Their powers add up if they are sent `at_once`. Otherwise they are
    probes, of which the strongest counts.
    """
    channel, world, trying = link.channel, link.world, link.channel.receive_beams
    paths_at(world, b, t, channel.pose, channel.paths, chosen)
    for beam in range(world.arrays.beams):
        for k in range(len(chosen)):
            trying[k] = beam
        listen(world, channel.paths, trying)
        path_factors(link.codebook, channel.paths, 0.0, channel.factors)
        for k in range(len(chosen)):
            first, powers = k * world.num_paths, splat(0.0)
            for m in range(0, count, WIDTH):
                real, imag = respond(
                    link.codebook, channel.factors, first, first + world.num_paths, sent, m
                )
                gains = real * real + imag * imag
                powers = powers + gains if at_once else maximum(powers, gains)
            power = total(powers) if at_once else largest(powers)
            if beam == 0 or power > channel.scores[k] * _CLEARLY_STRONGER:
                channel.scores[k], chosen[k] = power, beam


@stage
def search_receive_beams(link: Link, b: int) -> None:
    """Put each UE on its best beam for a planned sweep, if that is exhaustive or the first."""
    sweeps, timeline, frame = link.sweeps, link.timeline, link.clocks.frames[b]
    if not sweeps.due[b] or (frame > 0 and timeline.probe_symbols == 1):
        return
    size, probes = sweeps.size[b], link.codebook.factors
    if size < link.codebook.num_beams:
        probes, lanes = link.channel.chosen, min(size + -size % WIDTH, link.codebook.num_beams)
        for n in range(size, lanes):  # Spare lanes repeat a probe.
            sweeps.beams[b, n] = sweeps.beams[b, 0]
        gather_codewords(link.codebook, sweeps.beams[b], lanes, probes)
    t = frame * timeline.frame + size * timeline.probe / 2
    _choose(link, b, t, probes, size, False, sweeps.receive_beams[b])


@stage
def train_receive_beams(link: Link, b: int) -> None:
    """Set the beams on which UEs hear the payload. In a training frame they try all of theirs.

    That is measured when the pilots are, so `csi_age_us` ages it too.
    """
    chosen, frame = link.out.receive_beams[b], link.clocks.frames[b]
    for k in range(len(chosen)):
        chosen[k] = link.sweeps.receive_beams[b, k]
    if must_wait(link, b) or training_time(link.timeline, frame - link.clocks.waited[b]) == 0:
        return
    t = frame * link.timeline.frame + link.out.summary[b]["instant"] - link.constants[b].csi_age
    _choose(link, b, max(t, 0.0), link.precoding.chosen, link.out.beams.shape[1], True, chosen)


@stage
def keep_receive_beams(link: Link, b: int) -> None:
    """Leave each UE on the beam of the frame that was sent. One that was only tried leaves none."""
    for k in range(link.out.receive_beams.shape[1]):
        link.sweeps.receive_beams[b, k] = link.out.receive_beams[b, k]
