"""The compact report that each UE makes of a sweep."""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.element import peak_gain
from uav_beam_env.compiled.draws import REPORT_LOSS, stream, uniform
from uav_beam_env.compiled.jit import stage
from uav_beam_env.compiled.lanes import WIDTH, load, maximum, minimum, padded, store
from uav_beam_env.compiled.vectorised import ANGLE, IMAG, REAL, SIZE, angle, log
from uav_beam_env.config.model import Config
from uav_beam_env.link.state import Link


class Quantiser(NamedTuple):
    """Amplitudes in equal dB steps down from a UE's top (full-scale) gain; uniform phases."""

    top: float  # the top gain over the UE's large-scale gain
    steps_per_neper: float  # steps per unit of ln(gain)
    unambiguous_steps: int  # the smallest gap that is not ambiguous
    amplitudes: np.ndarray  # of each step, relative to the top
    phasors: np.ndarray  # of each phase step

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the quantiser from a configuration."""
        levels, phases = 2**config.amplitude_bits, 2**config.phase_bits
        step_db = config.amplitude_range_db / (levels - 1)
        return cls(
            top=config.num_antennas * 10 ** (config.amplitude_headroom_db / 10) * peak_gain(config),
            steps_per_neper=10 / math.log(10) / step_db,
            unambiguous_steps=math.ceil(config.ambiguity_gap_db / step_db - 1e-9),
            amplitudes=10 ** (-step_db * np.arange(levels) / 20),
            phasors=np.exp(2j * np.pi * np.arange(phases) / phases),
        )


class ReportBuffers(NamedTuple):
    """What the UAVs of a batch know from their last sweep."""

    beams: np.ndarray  # (B, K, L_r) codeword indices, strongest first
    coefficients: np.ndarray  # (B, K, L_r) quantised h^H c
    gains: np.ndarray  # (B, K, L_r) their squared magnitudes
    ambiguous: np.ndarray  # (B, K) whether the first two are closer than the threshold
    average_rates: np.ndarray  # (B, K) the scheduler's averages, bps/Hz
    scheduled: np.ndarray  # (B, S) UE indices, ascending

    @classmethod
    def empty(cls, batch: int, config: Config) -> Self:
        """Allocate a batch, with the first S UEs scheduled."""
        shape = (batch, config.num_users, config.report_size)
        return cls(
            beams=np.zeros(shape, np.int64),
            coefficients=np.zeros(shape, np.complex128),
            gains=np.zeros(shape),
            ambiguous=np.zeros(shape[:2], np.bool_),
            average_rates=np.zeros(shape[:2]),
            scheduled=np.tile(np.arange(config.num_streams, dtype=np.int64), (batch, 1)),
        )


class MeasuredBeams(NamedTuple):
    """One thread's sweep before it is quantised. UE `k`'s entries begin at `k * L_r`."""

    beams: np.ndarray  # (K L_r,) codeword indices
    values: np.ndarray  # (2, K L_r) exact h^H c
    tops: np.ndarray  # (K L_r,) the quantiser's top gain
    steps: np.ndarray  # (2, K L_r) of amplitude and of phase, plus a half

    @classmethod
    def of(cls, config: Config) -> Self:
        """Allocate."""
        size = padded(config.num_users * config.report_size)
        return cls(
            np.zeros(size, np.int64), np.zeros((2, size)), np.zeros(size), np.zeros((2, size))
        )


@stage
def quantise(link: Link, b: int) -> None:
    """Round the UEs' measurements into reports. A UE whose report is lost keeps its last one.

    The gap is compared in whole steps, so that exactly 3 dB is never ambiguous by rounding.
    """
    model, measured = link.quantiser, link.measured
    reports, frame = link.reports, link.clocks.frames[b]
    if not link.sweeps.due[b]:
        return
    users, entries = reports.beams.shape[1], reports.beams.shape[2]
    for k in range(users):
        top = model.top * link.world.scenes.gain[b, k]
        for rank in range(entries):
            measured.tops[k * entries + rank] = top
    for n in range(0, users * entries, WIDTH):
        real, imag = load(measured.values, (REAL, n)), load(measured.values, (IMAG, n))
        share = (real * real + imag * imag) / load(measured.tops, n)
        down = log(minimum(maximum(share, 1e-300), 1.0)) * -model.steps_per_neper
        store(measured.steps, (SIZE, n), minimum(down, len(model.amplitudes) - 1) + 0.5)
        store(measured.steps, (ANGLE, n), angle(real, imag) * len(model.phasors) + 0.5)
    draws = stream(link.clocks.keys[b], REPORT_LOSS, frame)
    loss = link.constants[b].report_loss if frame > 0 else 0.0
    for k in range(users):
        link.sweeps.lost[b, k] = lost = loss > 0 and uniform(draws, k) < loss
        if lost:
            continue
        first, root = k * entries, math.sqrt(measured.tops[k * entries])
        for rank in range(entries):
            step = np.uint64(int(measured.steps[SIZE, first + rank]))
            turn = np.uint64(int(measured.steps[ANGLE, first + rank]) & (len(model.phasors) - 1))
            amplitude = root * model.amplitudes[step] * (rank < link.sweeps.size[b])
            reports.beams[b, k, rank] = measured.beams[first + rank]
            reports.coefficients[b, k, rank] = amplitude * model.phasors[turn]
            reports.gains[b, k, rank] = amplitude * amplitude
        gap = int(measured.steps[SIZE, first + 1]) - int(measured.steps[SIZE, first])
        reports.ambiguous[b, k] = (gap < model.unambiguous_steps) & (link.sweeps.size[b] > 1)
