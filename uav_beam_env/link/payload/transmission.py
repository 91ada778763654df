"""The pilots and the payload of a frame, through the beams that were chosen for it.

The pilots give the UAV an estimate of the channel through those beams. `precoding.py` makes the
digital precoder from that estimate, and the rates follow from the true channel.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.channel.paths import paths_at
from uav_beam_env.channel.response import gather_codewords, path_factors, respond_all
from uav_beam_env.compiled.draws import MORE_PILOTS, PILOTS, stream, uniform
from uav_beam_env.compiled.jit import Packed, WithState, inline, kernel, stage
from uav_beam_env.compiled.lanes import WIDTH, load, splat, store
from uav_beam_env.compiled.vectorised import ANGLE, IMAG, REAL, SIZE, add_noise, log
from uav_beam_env.config.groups import MAX_BLOCKS, MAX_SUBBANDS
from uav_beam_env.config.model import Config
from uav_beam_env.link.costs import block_instant, payload_fraction
from uav_beam_env.link.payload.precoders import digital_precoder
from uav_beam_env.link.payload.precoding import precode, radiated_power, received_sinrs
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


@kernel
def _sample_block(link: Link, b: int, block: int) -> float:
    """Find the paths that a block's payload and its pilots meet. Return the pilots' time."""
    channel, timeline, age = link.channel, link.timeline, link.constants[b].csi_age
    instant = block_instant(timeline, link.out.summary[b]["instant"], block)
    t, receiving = link.clocks.frames[b] * timeline.frame + instant, link.out.receive_beams[b]
    paths_at(link.world, b, t, channel.pose, channel.paths, receiving)
    if age > 0:
        paths_at(link.world, b, max(t - age, 0.0), channel.pose, channel.earlier_paths, receiving)
    return max(t - age, 0.0)


@kernel
def _estimate_channel(link: Link, b: int, block: int, subband: int, pilot_time: float) -> None:
    """Leave the true effective channel and the pilots' estimate of it in `link.precoding`."""
    constants = link.constants[b]
    shift = link.subbands[subband] * constants.relative_bandwidth
    _effective_channels(link, b, shift, constants.csi_age > 0)
    add_pilot_noise(link, b, block, subband)
    if link.pilot_quantiser.enabled:
        quantise_estimate(link, b)
    if len(link.pilots.times) and subband == len(link.subbands) // 2:
        keep_estimate(link, b, pilot_time)


@kernel
def _send_payload(link: Link, b: int) -> None:
    """Add each stream's `ln(1 + SINR)` under the precoder in `link.precoding` to its sum."""
    scratch, streams = link.precoding, len(link.precoding.channel)
    power = radiated_power(link.out.beams[b], link.codebook, link.precoder.equal_power, scratch)
    # Scaling the precoder to a power of S is the same as scaling the noise the other way.
    received_sinrs(link.constants[b].noise * power / streams, scratch)
    for s in range(0, streams, WIDTH):
        store(scratch.nats, s, load(scratch.nats, s) + log(load(scratch.sinrs, s) + 1.0))


@stage
def transmit(link: Link, b: int) -> None:
    """Add up each stream's `ln(1 + SINR)` over the payload's blocks and the subbands.

    Each block and subband has its own pilots and its own precoder.
    """
    if must_wait(link, b):
        return
    for block in range(link.timeline.blocks):
        pilot_time = _sample_block(link, b, block)
        for subband in range(len(link.subbands)):
            _estimate_channel(link, b, block, subband, pilot_time)
            precode(link.precoder, link.constants[b].noise, link.precoding)
            _send_payload(link, b)


class Exchange(NamedTuple):
    """What `transmit` holds of each row while a user's precoder works on the whole batch."""

    part: np.ndarray  # (2,) the block and the subband
    matrices: np.ndarray  # (B, S, N_RF) complex: the estimate, and then F_BB^T
    channels: np.ndarray  # (B, S, N_RF) complex: the true effective channel
    nats: np.ndarray  # (B, S)


@stage
def hand_over_estimate(link: Link, b: int, exchange: Exchange) -> None:
    """Do the part of `transmit` that comes before the precoder."""
    scratch, block, chains = link.precoding, exchange.part[0], link.out.beams.shape[1]
    gather_codewords(link.codebook, link.out.beams[b], chains, scratch.chosen)
    _estimate_channel(link, b, block, exchange.part[1], _sample_block(link, b, block))
    estimate, channel = scratch.solution, scratch.channel
    for s in range(len(channel)):
        for n in range(chains):
            exchange.matrices[b, s, n] = complex(estimate[s, REAL, n], estimate[s, IMAG, n])
            exchange.channels[b, s, n] = complex(channel[s, REAL, n], channel[s, IMAG, n])


@stage
def take_back_precoder(link: Link, b: int, exchange: Exchange) -> None:
    """Do the part of `transmit` that comes after the precoder."""
    scratch = link.precoding
    for s in range(len(scratch.channel)):
        scratch.nats[s] = exchange.nats[b, s]
        for n in range(link.out.beams.shape[1]):
            weight, channel = exchange.matrices[b, s, n], exchange.channels[b, s, n]
            scratch.solution[s, REAL, n], scratch.solution[s, IMAG, n] = weight.real, -weight.imag
            scratch.channel[s, REAL, n], scratch.channel[s, IMAG, n] = channel.real, channel.imag
    _send_payload(link, b)
    for s in range(len(scratch.channel)):
        exchange.nats[b, s] = scratch.nats[s]


class UserPrecoder:
    """`transmit` with the function of the setting `precoder`, for the rows that send in a frame."""

    def __init__(self, simulator: Any) -> None:
        self._simulator, config = simulator, simulator.config
        config.precoder.load()
        shape = (simulator.batch, config.num_streams, config.num_rf_chains)
        self._exchange = Exchange(
            np.zeros(2, np.int64),
            np.zeros(shape, complex),
            np.zeros(shape, complex),
            np.zeros(shape[:2]),
        )
        packed = Packed(self._exchange)
        self._before = simulator.program(WithState(hand_over_estimate, packed))
        self._after = simulator.program(WithState(take_back_precoder, packed), compute_rates)

    def __call__(self, rows: np.ndarray) -> None:
        simulator, exchange, config = self._simulator, self._exchange, self._simulator.config
        if not simulator.sweeps_ahead:
            rows = rows[~simulator.out.summary["overrun"][rows]]
        exchange.nats[:] = 0
        for part in np.ndindex(config.payload_blocks, config.num_subcarriers) if len(rows) else ():
            exchange.part[:] = part
            self._before(rows)
            noise = simulator.constants["noise"][rows]
            exchange.matrices[rows] = digital_precoder(config, exchange.matrices[rows], noise).mT
            self._after(rows)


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
