"""The pilots: the UAV's estimate of the channel through the beams that it has chosen."""

import math
from typing import NamedTuple, Self

from uav_beam_env.compiled.draws import MORE_PILOTS, PILOTS, stream, uniform
from uav_beam_env.compiled.jit import inline
from uav_beam_env.compiled.vectorised import ANGLE, IMAG, REAL, SIZE, add_noise
from uav_beam_env.config.groups import MAX_BLOCKS, MAX_SUBBANDS
from uav_beam_env.config.model import Config
from uav_beam_env.link.state import Link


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
