"""The beam sweep: what each UE measures on the probed codewords, and which are its strongest."""

import math

import numpy as np

from uav_beam_env.channel.motion import pose_at
from uav_beam_env.channel.paths import COSINE, paths_at
from uav_beam_env.channel.response import (
    bound_outside_window,
    gather_codewords,
    path_factors,
    respond,
    respond_all,
    respond_plane,
)
from uav_beam_env.channel.topology import SPEED
from uav_beam_env.compiled.draws import SWEEP_NOISE, stream, uniform
from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.compiled.lanes import WIDTH, load, store, untag
from uav_beam_env.compiled.vectorised import (
    ANGLE,
    IMAG,
    REAL,
    SIZE,
    add_noise,
    next_best,
    prepare_ranking,
)
from uav_beam_env.config.groups import MAX_USERS
from uav_beam_env.link.sensors import sensed_time
from uav_beam_env.link.state import Link, is_pending

_SILENCE = 1e-290  # Codewords that bring nothing tie, and then the first of the codebook win.


@stage
def probe_all(link: Link, b: int) -> None:
    """Plan a full sweep in the current frame."""
    sweeps = link.sweeps
    if not is_pending(link, b):
        sweeps.due[b], sweeps.age[b], sweeps.size[b] = True, 0, link.codebook.num_beams


@stage
def sample_channel(link: Link, b: int) -> None:
    """Find the paths at the middle of a planned sweep, `n T_s / 2` into the frame."""
    sweeps, channel, timeline = link.sweeps, link.channel, link.timeline
    if sweeps.due[b]:
        t = link.clocks.frames[b] * timeline.frame + sweeps.size[b] * timeline.probe / 2
        pose, scenes = sweeps.poses[b], link.world.scenes
        paths_at(link.world, b, t, pose, channel.paths, sweeps.receive_beams[b])
        path_factors(link.codebook, channel.paths, 0.0, channel.factors)
        if link.constants[b].sensor_lag > 0:
            pose_at(scenes.motion[b], scenes.track[b], sensed_time(link, b, t), pose)
        sweeps.times[b], link.clocks.speeds[b] = t, pose[SPEED]


@inline
def _add_sweep_noise(link: Link, b: int, k: int) -> None:
    """Add noise that depends on the topology, frame, UE and codeword, whatever else is probed."""
    channel, sweeps, size = link.channel, link.sweeps, link.sweeps.size[b]
    draws = stream(link.clocks.keys[b], SWEEP_NOISE, link.clocks.frames[b] * MAX_USERS + k)
    for n in range(size):
        beam = n if size == link.codebook.num_beams else int(sweeps.beams[b, n])
        channel.uniforms[SIZE, n] = uniform(draws, 2 * beam)
        channel.uniforms[ANGLE, n] = uniform(draws, 2 * beam + 1)
    add_noise(channel.uniforms, size, link.constants[b].sweep_noise, channel.sweep)


@inline
def _rank_beams(link: Link, b: int, k: int, low: int, size: int) -> float:
    """Hand UE `k`'s strongest of `size` responses to `quantise`, and return the last one's gain.

    With fewer probes than a report has entries, the last one stands again with no gain.
    """
    sweeps, channel = link.sweeps, link.channel
    measured, entries = link.measured, link.reports.beams.shape[2]
    prepare_ranking(channel.scores, size)
    best, full = math.inf, sweeps.size[b] == link.codebook.num_beams
    for rank in range(entries):
        if rank < size:
            best = next_best(channel.scores, size, best)
        n, entry = np.uint64(untag(best)), np.uint64(k * entries + rank)
        measured.beams[entry] = low + np.int64(n) if full else sweeps.beams[b, n]
        measured.values[REAL, entry] = channel.sweep[REAL, n]
        measured.values[IMAG, entry] = channel.sweep[IMAG, n]
    return best


@stage
def sweep(link: Link, b: int) -> None:
    """Rank the probed codewords by `|h^H c|^2`, with noise if there is any, for each UE."""
    sweeps, channel, codebook = link.sweeps, link.channel, link.codebook
    if not sweeps.due[b]:
        return
    size, paths, factors = sweeps.size[b], link.world.num_paths, codebook.factors
    if size < codebook.num_beams:
        factors = channel.chosen
        gather_codewords(codebook, sweeps.beams[b], size, factors)
    for k in range(link.reports.beams.shape[1]):
        first, last = k * paths, (k + 1) * paths
        if codebook.rows > 1 and not codebook.tabulated and size == codebook.num_beams:
            respond_plane(codebook, channel.factors, first, last, channel.lines, channel.sweep)
        else:
            respond_all(codebook, channel.factors, first, last, factors, size, channel.sweep)
        if link.constants[b].sweep_noise > 0:
            _add_sweep_noise(link, b, k)
        for n in range(0, size, WIDTH):
            real, imag = load(channel.sweep, (REAL, n)), load(channel.sweep, (IMAG, n))
            store(channel.scores, n, real * real + imag * imag)
        _rank_beams(link, b, k, 0, size)


@stage
def sweep_near_paths(link: Link, b: int) -> None:
    """Give the result of a full, noiseless `sweep` of a linear array, but faster.

    Only a window of codewords around the UE's paths is computed.
    It grows until a bound shows that no codeword outside it belongs in the report.
    """
    channel, codebook, paths = link.channel, link.codebook, link.world.num_paths
    beams, end = codebook.num_beams, codebook.factors.shape[1]
    if not link.sweeps.due[b]:
        return
    for k in range(link.reports.beams.shape[1]):
        first, last, least, most = k * paths, (k + 1) * paths, 1.0, -1.0
        for p in range(np.uint64(first), np.uint64(last)):
            least, most = min(least, channel.paths[COSINE, p]), max(most, channel.paths[COSINE, p])
        left, right = int((least + 1) * beams / 2), int((most + 1) * beams / 2) + 1
        margin = link.reports.beams.shape[2]
        while True:
            needed = right - left + 2 * margin
            size = min((needed + WIDTH - 1) // WIDTH * WIDTH, end)
            low = min(max(left - margin - (size - needed) // 2, 0), end - size)
            for n in range(0, size, WIDTH):
                real, imag = respond(
                    codebook, channel.factors, first, last, codebook.factors, low + n
                )
                store(channel.sweep, (REAL, n), real)
                store(channel.sweep, (IMAG, n), imag)
                store(channel.scores, n, real * real + imag * imag)
            high = min(low + size, beams)
            bound = bound_outside_window(codebook, channel.factors, first, last, low, high)
            if bound * bound + _SILENCE < _rank_beams(link, b, k, low, high - low) or size == end:
                break
            margin *= 3
