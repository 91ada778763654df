"""What follows a sweep: each UE's compact report, the scheduler, and the report's statistics.

The scheduler is proportionally fair, and runs only if there are more UEs than RF chains. The two
statistics, the conflict score and the aging severity, are what MLR-TG decides on.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.paths import peak_gain
from uav_beam_env.compiled.draws import REPORT_LOSS, stream, uniform
from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.compiled.lanes import WIDTH, load, maximum, minimum, padded, store, untag
from uav_beam_env.compiled.vectorised import (
    ANGLE,
    IMAG,
    REAL,
    SIZE,
    angle,
    log,
    next_best,
    prepare_ranking,
)
from uav_beam_env.config.model import Config
from uav_beam_env.link.state import FEATURES, Link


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


MIN_AVERAGE_RATE = 1e-12
"""Keeps the metric and its logarithm finite for a UE that never gets a rate."""


class SchedulerModel(NamedTuple):
    """How the average rates start and move."""

    forgetting: float
    initial_rate: float

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        return cls(config.pf_forgetting, config.pf_initial_rate)


@inline
def sort_distinct(values: np.ndarray, spare: np.ndarray) -> None:
    """Sort a few distinct values by counting the smaller ones, which needs no branch."""
    for i in range(len(values)):
        spare[i] = values[i]
    for i in range(len(values)):
        place = 0
        for j in range(len(values)):
            place += spare[j] < spare[i]
        values[place] = spare[i]


@stage
def schedule(link: Link, b: int) -> None:
    """After a sweep, admit the UEs with the largest `log2(1 + strongest gain) / average rate`."""
    if not link.sweeps.due[b]:
        return
    reports, scores = link.reports, link.channel.scores
    averages, scheduled = reports.average_rates[b], reports.scheduled[b]
    for k in range(len(averages)):
        scores[k] = math.log1p(reports.gains[b, k, 0]) / averages[k]
    prepare_ranking(scores, len(averages))
    best = math.inf
    for s in range(len(scheduled)):
        best = next_best(scores, len(averages), best)
        scheduled[s] = untag(best)
    sort_distinct(scheduled, link.precoding.unsorted)


CONFLICT, AGING, SECTORS, COLLISIONS, AMBIGUITY, FILL, SPEED, DELAY = range(len(FEATURES))


class ConflictModel(NamedTuple):
    """The weights and references of the two statistics."""

    weights: np.ndarray  # of the four counts; they sum to one
    reference_speed: float
    reference_delay: float
    speed_weight: float
    delay_weight: float

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        return cls(
            np.array(config.conflict_weights) / sum(config.conflict_weights),
            config.reference_speed_mps,
            config.reference_delay_ms * 1e-3,
            config.aging_speed_weight,
            config.aging_delay_weight,
        )


@stage
def compute_statistics(link: Link, b: int) -> None:
    """Compute the conflict score and the aging severity of a new report, which ends the sweep.

    The conflict score is a weighted mean of four shares: pairs of UEs in one sector, pairs on one
    beam, ambiguous reports, and spare RF chains. The aging severity is
    `A = alpha_v v / v_ref + alpha_tau tau_fb / tau_ref`.
    """
    if not link.sweeps.due[b]:
        return
    link.sweeps.due[b] = False
    model, reports, features = link.conflict, link.reports, link.clocks.features[b]
    scheduled, strongest = reports.scheduled[b], link.precoding.unsorted
    sectors = link.search.wanted
    same_sector = same_beam = ambiguous = distinct = 0
    for s in range(len(scheduled)):
        strongest[s] = beam = reports.beams[b, scheduled[s], 0]
        sectors[s] = sector = link.codebook.sectors[beam]
        sharing = 0
        for earlier in range(s):
            same_sector += sectors[earlier] == sector
            sharing += strongest[earlier] == beam
        same_beam += sharing
        distinct += sharing == 0
        ambiguous += reports.ambiguous[b, scheduled[s]]
    pairs = max(len(scheduled) * (len(scheduled) - 1) // 2, 1)
    features[SECTORS] = (same_sector - same_beam) / pairs
    features[COLLISIONS] = same_beam / pairs
    features[AMBIGUITY] = ambiguous / len(scheduled)
    features[FILL] = 1 - distinct / link.out.beams.shape[1]
    features[CONFLICT] = 0.0
    for term in range(len(model.weights)):
        features[CONFLICT] += model.weights[term] * features[SECTORS + term]
    features[SPEED] = link.clocks.speeds[b] / model.reference_speed
    features[DELAY] = link.clocks.delays[b] / model.reference_delay
    features[AGING] = model.speed_weight * features[SPEED] + model.delay_weight * features[DELAY]
