"""The pilots and the payload of a frame, through the beams that were chosen for it."""

import math

from uav_beam_env.channel.paths import paths_at
from uav_beam_env.channel.response import gather, path_factors, respond_all
from uav_beam_env.compiled.draws import MORE_PILOTS, PILOTS, stream
from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.compiled.lanes import WIDTH, load, splat, store
from uav_beam_env.compiled.vectorised import IMAG, REAL, log
from uav_beam_env.link.payload.precoding import (
    estimate_channel,
    radiated_power,
    received_sinrs,
    zero_force,
)
from uav_beam_env.link.sounding.scheduler import sort_distinct
from uav_beam_env.link.state import Link, probes_now
from uav_beam_env.link.timeline import block_instant, payload_fraction, transmit_instant

MAX_BLOCKS, MAX_SUBBANDS = 64, 256


@inline
def _keep_pilots(link: Link, b: int, t: float) -> None:
    pilots, estimate = link.pilots, link.work.solution
    pilots.times[b] = t
    for n in range(pilots.beams.shape[1]):
        pilots.beams[b, n] = link.out.beams[b, n]
    for s in range(len(estimate)):
        pilots.users[b, s] = link.reports.scheduled[b, s]
        for n in range(pilots.beams.shape[1]):
            pilots.estimates[b, s, n] = complex(estimate[s, REAL, n], estimate[s, IMAG, n])


@stage
def transmit(link: Link, b: int) -> None:
    """Add up each stream's `ln(1 + SINR)` over the payload's blocks and the subbands.

    The payload starts at the instant that the row's probes and FLOPs allow. Each block and subband
    has its own pilots and its own RZF.
    """
    air, work, model, codebook = link.air, link.work, link.precoding, link.codebook
    timeline, clocks, paths = link.timeline, link.clocks, link.world.num_paths
    summary, beams, scheduled = link.out.summary[b], link.out.beams[b], link.reports.scheduled[b]
    streams, chains, frame, key = len(scheduled), len(beams), clocks.frames[b], clocks.keys[b]
    summary["probes"] = probes = probes_now(link.sweeps, b)
    instant = transmit_instant(timeline, clocks.delays[b], summary["flops"], probes)
    summary["instant"] = instant
    sort_distinct(beams, work.unsorted)  # Equal subsets then meet equal pilot noise.
    gather(codebook, beams, chains, work.chosen)
    for s in range(0, streams, WIDTH):
        store(work.nats, s, splat(0.0))
    for block in range(timeline.blocks):
        t = frame * timeline.frame + block_instant(timeline, instant, block)
        paths_at(link.world, b, t, air.pose, air.paths)
        for band in range(len(model.shifts)):
            path_factors(codebook, air.paths, model.shifts[band], air.factors)
            for s in range(streams):
                first, row = scheduled[s] * paths, work.channel[s]
                respond_all(codebook, air.factors, first, first + paths, work.chosen, chains, row)
            item = (frame * MAX_BLOCKS + block) * MAX_SUBBANDS + band
            draws = stream(key, MORE_PILOTS, item) if block + band else stream(key, PILOTS, frame)
            estimate_channel(chains, model.pilot_noise, draws, work)
            if len(link.pilots.times) and band == len(model.shifts) // 2:
                _keep_pilots(link, b, t)
            zero_force(streams * model.noise, work)
            # Scaling the precoder to a power of S is the same as scaling the noise the other way.
            power = radiated_power(beams, codebook.orthogonal, codebook.overlap, work)
            received_sinrs(model.noise * power / streams, work)
            for s in range(0, streams, WIDTH):
                store(work.nats, s, load(work.nats, s) + log(load(work.sinrs, s) + 1.0))


@stage
def settle(link: Link, b: int) -> None:
    """From `transmit`'s sums to the outcome: `net = eta * log2(1 + SINR)`.

    Over several blocks or subbands, a UE's SINR is the one that would give its mean rate.
    """
    out, work, scheduled = link.out, link.work, link.reports.scheduled[b]
    summary, parts = out.summary[b], link.timeline.blocks * len(link.precoding.shifts)
    payload, raw, outage = payload_fraction(link.timeline, summary["instant"]), 0.0, False
    for k in range(out.rates.shape[1]):
        out.rates[b, k], out.sinr[b, k], out.scheduled[b, k] = 0.0, 0.0, False
    for s in range(len(scheduled)):
        k, rate = scheduled[s], work.nats[s] / (parts * math.log(2))
        sinr = work.sinrs[s] if parts == 1 else math.expm1(work.nats[s] / parts)
        out.rates[b, k], out.sinr[b, k], out.scheduled[b, k] = payload * rate, sinr, True
        raw += rate
        outage |= sinr < link.precoding.sinr_threshold
    summary["raw_se"], summary["net_se"] = raw, payload * raw
    summary["payload_fraction"], summary["outage"] = payload, outage
    summary["overrun"] = summary["instant"] > link.timeline.frame
