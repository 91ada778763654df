"""The pilots and the payload of a frame, through the beams that were chosen for it."""

import math

import numpy as np

from uav_beam_env.channel.paths import paths_at
from uav_beam_env.channel.response import gather, path_factors, respond_all
from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.compiled.lanes import WIDTH, load, splat, store
from uav_beam_env.compiled.vectorised import IMAG, REAL, log
from uav_beam_env.link.payload.pilots import add_pilot_noise, keep_estimate, quantise_estimate
from uav_beam_env.link.payload.precoding import radiated_power, received_sinrs, zero_force
from uav_beam_env.link.sounding.scheduler import sort_distinct
from uav_beam_env.link.state import Link, is_pending, must_wait, planned_instant, probes_now
from uav_beam_env.link.timeline import block_instant, payload_fraction


@stage
def start_payload(link: Link, b: int) -> None:
    """Work out when the payload starts, from the frame's probes and FLOPs, and set its beams."""
    summary, beams, work = link.out.summary[b], link.out.beams[b], link.work
    summary["probes"] = probes_now(link.sweeps, b)
    summary["instant"] = planned_instant(link, b, summary["flops"])
    if is_pending(link, b):  # The decision was paid for in the frame that began it.
        summary["instant"] = link.clocks.pending_instant[b]
        summary["flops"], summary["feedback_bits"] = 0.0, 0.0
    summary["overrun"] = summary["instant"] > link.timeline.frame
    sort_distinct(beams, work.unsorted)  # Equal subsets then meet equal pilot noise.
    gather(link.codebook, beams, len(beams), work.chosen)
    for s in range(0, len(work.nats), WIDTH):
        store(work.nats, s, splat(0.0))
        store(work.sinrs, s, splat(0.0))
    for k in range(link.out.received_power.shape[1] if len(link.pilots.times) else 0):
        link.out.received_power[b, k] = 0.0


@inline
def _effective_channels(link: Link, b: int, shift: float, aged: bool) -> None:
    """Write `H F_RF` of the scheduled UEs twice: as the payload meets it, and as the pilots do."""
    air, work, codebook, scheduled = link.air, link.work, link.codebook, link.reports.scheduled[b]
    num_paths, chains = link.world.num_paths, link.out.beams.shape[1]
    for turn in range(2 if aged else 1):
        paths: np.ndarray = air.earlier_paths if turn else air.paths
        path_factors(codebook, paths, shift, air.factors)
        for s in range(len(scheduled)):
            first, row = scheduled[s] * num_paths, work.solution[s]
            respond_all(codebook, air.factors, first, first + num_paths, work.chosen, chains, row)
            for n in range(0, 0 if turn else chains, WIDTH):
                store(work.channel, (s, REAL, n), load(row, (REAL, n)))
                store(work.channel, (s, IMAG, n), load(row, (IMAG, n)))


@stage
def transmit(link: Link, b: int) -> None:
    """Add up each stream's `ln(1 + SINR)` over the payload's blocks and the subbands.

    Each block and subband has its own pilots and its own regularised zero-forcing precoder.
    """
    if must_wait(link, b):
        return
    air, work, codebook, constants = link.air, link.work, link.codebook, link.constants[b]
    timeline, streams, aged = link.timeline, len(work.channel), constants.csi_age > 0
    frame_start, instant = link.clocks.frames[b] * timeline.frame, link.out.summary[b]["instant"]
    for block in range(timeline.blocks):
        t = frame_start + block_instant(timeline, instant, block)
        pilot_time = max(t - constants.csi_age, 0.0)
        paths_at(link.world, b, t, air.pose, air.paths)
        if aged:
            paths_at(link.world, b, pilot_time, air.pose, air.earlier_paths)
        for subband in range(len(link.subbands)):
            _effective_channels(
                link, b, link.subbands[subband] * constants.relative_bandwidth, aged
            )
            add_pilot_noise(link, b, block, subband)
            if link.pilot_quantiser.enabled:
                quantise_estimate(link, b)
            if len(link.pilots.times) and subband == len(link.subbands) // 2:
                keep_estimate(link, b, pilot_time)
            zero_force(streams * constants.noise, work)
            # Scaling the precoder to a power of S is the same as scaling the noise the other way.
            power = radiated_power(link.out.beams[b], codebook.orthogonal, codebook.overlap, work)
            received_sinrs(constants.noise * power / streams, work)
            for s in range(0, streams, WIDTH):
                store(work.nats, s, load(work.nats, s) + log(load(work.sinrs, s) + 1.0))


@stage
def compute_rates(link: Link, b: int) -> None:
    """Write the outcome from `transmit`'s sums: `net rate = eta * min(log2(1 + SINR), cap)`.

    Over several blocks or subbands, a UE's SINR is the one that would give its mean rate.
    """
    out, work, scheduled = link.out, link.work, link.reports.scheduled[b]
    summary, constants = out.summary[b], link.constants[b]
    parts = link.timeline.blocks * len(link.subbands)
    payload = 0.0 if must_wait(link, b) else payload_fraction(link.timeline, summary["instant"])
    raw_se, outage = 0.0, False
    for k in range(out.rates.shape[1]):
        out.rates[b, k], out.sinr[b, k], out.scheduled[b, k] = 0.0, 0.0, False
    for s in range(len(scheduled)):
        k, rate = scheduled[s], min(work.nats[s] / (parts * math.log(2)), constants.max_rate)
        sinr = work.sinrs[s] if parts == 1 else math.expm1(work.nats[s] / parts)
        out.rates[b, k], out.sinr[b, k], out.scheduled[b, k] = payload * rate, sinr, True
        raw_se += rate
        outage |= sinr < constants.sinr_threshold
    summary["raw_se"], summary["net_se"] = raw_se, payload * raw_se
    summary["payload_fraction"], summary["outage"] = payload, outage
