"""The pilots and the payload of a frame, through the beams that were chosen for it.

The pilots give the UAV an estimate of the channel through those beams. `precoding.py` makes the
digital precoder from that estimate, and the rates follow from the true channel.
"""

import math
from typing import NamedTuple, Self

from uav_beam_env.channel.paths import paths_at
from uav_beam_env.channel.response import gather_codewords, path_factors, respond_all
from uav_beam_env.compiled.draws import MORE_PILOTS, PILOTS, stream, uniform
from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.compiled.lanes import WIDTH, load, splat, store
from uav_beam_env.compiled.vectorised import ANGLE, IMAG, REAL, SIZE, add_noise, log
from uav_beam_env.config.groups import MAX_BLOCKS, MAX_SUBBANDS
from uav_beam_env.config.model import Config
from uav_beam_env.link.costs import block_instant, payload_fraction
from uav_beam_env.link.payload.precoding import radiated_power, received_sinrs, zero_force
from uav_beam_env.link.sounding.report import sort_distinct
from uav_beam_env.link.state import Link, is_pending, must_wait, planned_instant, probes_now


class PilotQuantiser(NamedTuple):
    """The report's kind of quantiser, with half of `effective_csi_bits` for the amplitude."""

    enabled: bool
    last_step: float  # the number of amplitude steps down from the top
    gain_step: float  # the size of one, in ln(gain)
    phase_step: float  # radians

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the quantiser from a configuration."""
        amplitude_bits = max(config.effective_csi_bits // 2, 1)
        phase_bits, last_step = config.effective_csi_bits - amplitude_bits, 2.0**amplitude_bits - 1
        gain_step = config.amplitude_range_db * math.log(10) / 10 / last_step
        return cls(config.quantise_pilots, last_step, gain_step, math.tau / 2**phase_bits)


@inline
def add_pilot_noise(link: Link, b: int, block: int, subband: int) -> None:
    """Turn the effective channel in `precoding.solution` into its noisy estimate."""
    scratch, chains = link.precoding, link.out.beams.shape[1]
    purpose, item = PILOTS, link.clocks.frames[b]
    if block > 0 or subband > 0:
        purpose, item = MORE_PILOTS, (item * MAX_BLOCKS + block) * MAX_SUBBANDS + subband
    draws = stream(link.clocks.keys[b], purpose, item)
    for s in range(len(scratch.solution)):
        for n in range(chains):
            scratch.uniforms[s, SIZE, n] = uniform(draws, 2 * (s * chains + n))
            scratch.uniforms[s, ANGLE, n] = uniform(draws, 2 * (s * chains + n) + 1)
    for s in range(len(scratch.solution)):
        add_noise(scratch.uniforms[s], chains, link.constants[b].pilot_noise, scratch.solution[s])


@inline
def quantise_estimate(link: Link, b: int) -> None:
    """Round the estimate's amplitudes to steps in dB below the UE's top, and its phases evenly."""
    model, estimate = link.pilot_quantiser, link.precoding.solution
    for s in range(len(estimate)):
        gain = link.world.scenes.gain[b, link.reports.scheduled[b, s]]
        top = max(link.quantiser.top * gain, 1e-100)
        for n in range(link.out.beams.shape[1]):
            real, imag = estimate[s, REAL, n], estimate[s, IMAG, n]
            steps = math.log(top / (real * real + imag * imag)) / model.gain_step
            steps = math.floor(min(max(steps, 0.0), model.last_step) + 0.5)
            size = math.sqrt(top * math.exp(-steps * model.gain_step))
            phase = math.floor(math.atan2(imag, real) / model.phase_step + 0.5) * model.phase_step
            estimate[s, REAL, n], estimate[s, IMAG, n] = (
                size * math.cos(phase),
                size * math.sin(phase),
            )


@inline
def keep_estimate(link: Link, b: int, t: float) -> None:
    """Store the estimate that was measured at time `t`, for selectors and observations."""
    pilots, estimate = link.pilots, link.precoding.solution
    pilots.times[b] = t
    for n in range(pilots.beams.shape[1]):
        pilots.beams[b, n] = link.out.beams[b, n]
    for s in range(len(estimate)):
        k, power = link.reports.scheduled[b, s], 0.0
        for n in range(pilots.beams.shape[1]):
            real, imag = estimate[s, REAL, n], estimate[s, IMAG, n]
            pilots.estimates[b, s, n] = complex(real, imag)
            power += real * real + imag * imag
        pilots.users[b, s], link.out.received_power[b, k] = k, power


@stage
def start_payload(link: Link, b: int) -> None:
    """Work out when the payload starts, from the frame's probes and FLOPs, and set its beams."""
    summary, beams, scratch = link.out.summary[b], link.out.beams[b], link.precoding
    summary["probes"] = probes_now(link.sweeps, b)
    summary["instant"] = planned_instant(link, b, summary["flops"])
    if is_pending(link, b):  # The decision was paid for in the frame that began it.
        summary["instant"] = link.clocks.pending_instant[b]
        summary["flops"], summary["feedback_bits"] = 0.0, 0.0
    summary["overrun"] = summary["instant"] > link.timeline.frame
    sort_distinct(beams, scratch.unsorted)  # Equal subsets then meet equal pilot noise.
    gather_codewords(link.codebook, beams, len(beams), scratch.chosen)
    for s in range(0, len(scratch.nats), WIDTH):
        store(scratch.nats, s, splat(0.0))
        store(scratch.sinrs, s, splat(0.0))
    for k in range(link.out.received_power.shape[1]):
        link.out.received_power[b, k] = 0.0


@inline
def _effective_channels(link: Link, b: int, shift: float, aged: bool) -> None:
    """Write the scheduled UEs' effective channel `H F_RF` twice.

    `precoding.channel` is what the payload meets. `precoding.solution` is what the pilots meet,
    which is `csi_age_us` older if `aged`.
    """
    channel, scratch = link.channel, link.precoding
    codebook, scheduled = link.codebook, link.reports.scheduled[b]
    num_paths, chains = link.world.num_paths, link.out.beams.shape[1]
    for earlier in range(2 if aged else 1):
        paths = channel.earlier_paths if earlier else channel.paths
        path_factors(codebook, paths, shift, channel.factors)
        for s in range(len(scheduled)):
            first, row = scheduled[s] * num_paths, scratch.solution[s]
            respond_all(
                codebook, channel.factors, first, first + num_paths, scratch.chosen, chains, row
            )
            if earlier:
                continue
            for n in range(0, chains, WIDTH):
                store(scratch.channel, (s, REAL, n), load(row, (REAL, n)))
                store(scratch.channel, (s, IMAG, n), load(row, (IMAG, n)))


@stage
def transmit(link: Link, b: int) -> None:
    """Add up each stream's `ln(1 + SINR)` over the payload's blocks and the subbands.

    Each block and subband has its own pilots and its own regularised zero-forcing precoder.
    """
    if must_wait(link, b):
        return
    channel, scratch = link.channel, link.precoding
    codebook, constants = link.codebook, link.constants[b]
    timeline, streams, aged = link.timeline, len(scratch.channel), constants.csi_age > 0
    frame_start, instant = link.clocks.frames[b] * timeline.frame, link.out.summary[b]["instant"]
    for block in range(timeline.blocks):
        t = frame_start + block_instant(timeline, instant, block)
        pilot_time = max(t - constants.csi_age, 0.0)
        paths_at(link.world, b, t, channel.pose, channel.paths)
        if aged:
            paths_at(link.world, b, pilot_time, channel.pose, channel.earlier_paths)
        for subband in range(len(link.subbands)):
            shift = link.subbands[subband] * constants.relative_bandwidth
            _effective_channels(link, b, shift, aged)
            add_pilot_noise(link, b, block, subband)
            if link.pilot_quantiser.enabled:
                quantise_estimate(link, b)
            if len(link.pilots.times) and subband == len(link.subbands) // 2:
                keep_estimate(link, b, pilot_time)
            zero_force(streams * constants.noise, scratch)
            # Scaling the precoder to a power of S is the same as scaling the noise the other way.
            power = radiated_power(
                link.out.beams[b], codebook.orthogonal, codebook.overlap, scratch
            )
            received_sinrs(constants.noise * power / streams, scratch)
            for s in range(0, streams, WIDTH):
                store(scratch.nats, s, load(scratch.nats, s) + log(load(scratch.sinrs, s) + 1.0))


@stage
def compute_rates(link: Link, b: int) -> None:
    """Write the outcome from `transmit`'s sums: `net rate = eta * min(log2(1 + SINR), cap)`.

    Over several blocks or subbands, a UE's SINR is the one that would give its mean rate.
    """
    out, scratch, scheduled = link.out, link.precoding, link.reports.scheduled[b]
    summary, constants = out.summary[b], link.constants[b]
    parts = link.timeline.blocks * len(link.subbands)
    payload = 0.0 if must_wait(link, b) else payload_fraction(link.timeline, summary["instant"])
    raw_se, outage = 0.0, False
    for k in range(out.rates.shape[1]):
        out.rates[b, k], out.sinr[b, k], out.scheduled[b, k] = 0.0, 0.0, False
    for s in range(len(scheduled)):
        k, rate = scheduled[s], min(scratch.nats[s] / (parts * math.log(2)), constants.max_rate)
        sinr = scratch.sinrs[s] if parts == 1 else math.expm1(scratch.nats[s] / parts)
        out.rates[b, k], out.sinr[b, k], out.scheduled[b, k] = payload * rate, sinr, True
        raw_se += rate
        outage |= sinr < constants.sinr_threshold
    summary["raw_se"], summary["net_se"] = raw_se, payload * raw_se
    summary["payload_fraction"], summary["outage"] = payload, outage
