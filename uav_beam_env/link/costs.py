"""What beam management costs: floating-point operations (FLOPs), feedback bits and airtime.

Both engines use these formulas. Numbers in parentheses are those of the paper's equations. A
complex multiply-accumulate is eight FLOPs. Instants are in seconds from the frame's start.
"""

import math
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable

from uav_beam_env.config.model import Config, bounds

NUM_LEVELS = 4
BEAM_QUALITY_BITS = 6
_LATENCY_SETTINGS = ("latency_scale", "pipeline_latency_us", "processor_gflops")

Feedback = Literal["index", "compact", "beam_quality", "full_csi", "genie"]


def precoder_flops(config: Config) -> float:
    """Return the FLOPs of one digital precoder. The matched filter only normalises its power."""
    chains, streams = config.num_rf_chains, config.num_streams
    if config.precoder_flops is not None:
        return config.precoder_flops
    if config.precoder == "mrt":
        return 6 * streams * chains
    return 16 * streams**2 * chains + 8 / 3 * streams**3


def common_flops(config: Config) -> float:
    """Return C_com (55): greedy beams, the statistics, and each subband's estimate and precoder.

    The term 8 K M N_t is left out, since it is the UEs' work and does not delay the UAV.
    """
    users, chains, streams = config.num_users, config.num_rf_chains, config.num_streams
    greedy = 2 * users * streams + chains * config.num_beams
    statistics, bands = 6 * users + 2 * config.num_sectors, config.num_subcarriers
    effective_channel = 8 * streams * chains * config.num_pilots
    return greedy + statistics + bands * (effective_channel + precoder_flops(config))


def coarse_flops(config: Config) -> float:
    """Return C_cs, the FLOPs of the coarse score of one candidate."""
    chains, streams = config.num_rf_chains, config.num_streams
    scoring = streams * (3 * config.report_size + 4) + streams * math.log2(streams)
    return scoring + 2 * chains + chains * config.num_beams / 4


def exact_flops(config: Config) -> float:
    """Return C_ex, the FLOPs of the predicted utility of one promoted subset."""
    chains, streams = config.num_rf_chains, config.num_streams
    return streams * config.report_size * chains + 24 * streams**2 * chains + 20 / 3 * streams**3


def level_options(config: Config, level: int) -> int:
    """Return the most beams that a level offers one UE."""
    return min((1, 2, 2, 3)[level], config.report_size)


def level_candidates(config: Config, level: int) -> int:
    """Return the nominal size of a level's pool. Level 0 scores no candidate."""
    if level == 0:
        return 0
    return min(level_options(config, level) ** config.num_streams, config.max_candidates)


def level_promoted(config: Config, level: int) -> int:
    """Return how many subsets get a predicted rate: N_top, or the whole pool if it is smaller."""
    limits = (0, config.promoted_level_1, config.promoted_level_2, config.promoted_level_3)
    return min(limits[level], level_candidates(config, level))


def level_flops(config: Config, level: int) -> float:
    """Return C_com + N C_cs + N_top C_ex, the FLOPs of a frame at a level. Its mean is (56)."""
    coarse = level_candidates(config, level) * coarse_flops(config)
    return common_flops(config) + coarse + level_promoted(config, level) * exact_flops(config)


def fully_digital_flops(config: Config) -> float:
    """Return the FLOPs of regularised zero-forcing on all antennas, in each subband."""
    antennas, streams = config.num_antennas, config.num_streams
    one = 8 * antennas * streams**2 + 8 / 3 * streams**3 + 8 * antennas * streams
    return one * config.num_subcarriers


def omp_flops(config: Config) -> float:
    """Return the FLOPs of N_RF rounds of orthogonal matching pursuit, plus C_com."""
    chains = config.num_rf_chains
    rounds = 8 * chains * (config.num_beams + chains) * config.num_antennas * config.num_streams
    return rounds + common_flops(config)


def report_bits(config: Config, feedback: Feedback, entries: int | None = None) -> float:
    """Return the bits of one UE's beam report (19); NaN for a genie, which knows the channel."""
    index = (config.num_beams - 1).bit_length()
    sector = (config.num_sectors - 1).bit_length()
    coefficient = config.amplitude_bits + config.phase_bits
    return {
        "index": index,
        "compact": (entries or config.report_size) * (index + coefficient) + sector,
        "beam_quality": config.num_beams * BEAM_QUALITY_BITS,
        "full_csi": config.num_antennas * coefficient,
        "genie": math.nan,
    }[feedback]


def pilot_report_bits(config: Config) -> int:
    """Return the bits of the scheduled UEs' pilot estimates, of every block and subband."""
    estimates = config.num_streams * config.num_rf_chains * payload_parts(config)
    return estimates * config.effective_csi_bits


def payload_parts(config: Config) -> int:
    """Return the number of precoders in a frame: one for each block and subband."""
    return config.payload_blocks * config.num_subcarriers


def feedback_bits(config: Config, feedback: Feedback, entries: int | None = None) -> float:
    """Return the uplink bits of a frame with a sweep. Full CSI needs no pilot estimates."""
    reports = config.num_users * report_bits(config, feedback, entries)
    if feedback == "full_csi":
        return reports * payload_parts(config)
    return reports + pilot_report_bits(config)


def bits_by_entries(config: Config) -> np.ndarray:
    """Return a frame's uplink bits for each number of beams in a report, from 0 to L_r."""
    sent = [feedback_bits(config, "compact", size) for size in range(1, config.report_size + 1)]
    return np.array([pilot_report_bits(config), *sent], float)


class Timeline(NamedTuple):
    """The durations of a frame's parts: sweep, report, feedback, decision, pilots and payload."""

    frame: float
    symbol: float
    report_symbols: int
    pilot_symbols: int
    sweep_instant: float  # the middle of a full sweep
    pipeline_latency: float  # NaN, like the next, if the latency differs between episodes
    latency_per_flop: float
    min_delay: float
    max_delay: float
    blocks: int  # of the payload
    hold_waits: bool = False  # `hold_waits_for_feedback`
    probe_symbols: int = 1  # of one codeword: one for each receive beam, in exhaustive training
    probe: float = 0.0  # their duration
    training: float = 0.0  # the duration of the UEs' alternating training
    training_frames: int = 1  # from one such training to the next

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the timeline from a configuration."""
        symbol = config.symbol_us * 1e-6
        min_delay_ms, max_delay_ms = bounds(config.feedback_delay_ms)
        pipeline_latency = latency_per_flop = math.nan
        if not config.ranges().keys() & _LATENCY_SETTINGS:
            pipeline_latency, latency_per_flop = latency_terms(config)
        receive_beams = config.ue_beams if config.ue_antennas > 1 else 1
        repeats = receive_beams if config.ue_training == "exhaustive" else 1
        return cls(
            frame=config.frame_ms * 1e-3,
            symbol=symbol,
            report_symbols=config.num_users,
            pilot_symbols=config.num_pilots,
            sweep_instant=config.num_beams * repeats * symbol / 2,
            pipeline_latency=pipeline_latency,
            latency_per_flop=latency_per_flop,
            min_delay=min_delay_ms * 1e-3,
            max_delay=max_delay_ms * 1e-3,
            blocks=config.payload_blocks,
            hold_waits=config.hold_waits_for_feedback,
            probe_symbols=repeats,
            probe=repeats * symbol,
            training=receive_beams * symbol if receive_beams > repeats else 0.0,
            training_frames=config.ue_training_frames,
        )

    @classmethod
    def slowest(cls, config: Config) -> Self:
        """Return the timeline with the longest latency that any episode can draw."""
        slowest = {name: bounds(getattr(config, name))[1] for name in _LATENCY_SETTINGS}
        slowest["processor_gflops"] = bounds(config.processor_gflops)[0]
        return cls.of(config.model_copy(update=slowest))


def latency_terms(settings: Any) -> tuple[Any, Any]:
    """Return the fixed part of the processing latency and the part of each FLOP, in seconds."""
    scale = settings.latency_scale
    return scale * settings.pipeline_latency_us * 1e-6, scale / (settings.processor_gflops * 1e9)


# Kernels call these with numbers and NumPy code with arrays, so they hold no `if`.
_shared = register_jitable(_nrt=False, forceinline=True, error_model="numpy")


@_shared
def decision_latency(processor: Any, flops: Any) -> Any:
    """Return `tau_proc = latency_scale * (tau_pipe + FLOPs / Theta)`.

    `processor` is a `Timeline`, or an episode's record of `LinkConstants`.
    """
    return processor.pipeline_latency + processor.latency_per_flop * flops


@_shared
def training_time(timeline: Timeline, frame: Any) -> Any:
    """Return how long the UEs of a frame try their receive beams, before its pilots."""
    return timeline.training * (frame % timeline.training_frames == 0)


@_shared
def signalling_time(timeline: Timeline, delay: Any, probes: Any, frame: Any = 0) -> Any:
    """Return `(n + K + N_p) T_s + tau_fb`: the time of `n` probes, the reports and the pilots.

    Without a probe only the pilots remain, unless `hold_waits_for_feedback` is set.
    """
    reporting = (probes > 0) | timeline.hold_waits
    symbols = probes * timeline.probe_symbols + reporting * timeline.report_symbols
    waiting = reporting * delay + training_time(timeline, frame)
    return (symbols + timeline.pilot_symbols) * timeline.symbol + waiting


@_shared
def transmit_instant(
    timeline: Timeline, delay: Any, flops: Any, probes: Any, frame: Any = 0
) -> Any:
    """Return `t_tx` (13), when the payload starts: after the signalling and the processing."""
    return signalling_time(timeline, delay, probes, frame) + decision_latency(timeline, flops)


def total_delay(timeline: Timeline, delay: float, flops: float, beams: int, frame: int) -> float:
    """Return `tau_tot = t_tx - t_tr` (10), the age of a full sweep when the payload starts."""
    return transmit_instant(timeline, delay, flops, beams, frame) - timeline.sweep_instant


@_shared
def payload_end(timeline: Timeline, instant: Any) -> Any:
    """Return `N_w T_f`, the end of the frame in which a payload starts at `instant`."""
    return np.ceil(instant / timeline.frame) * timeline.frame


@_shared
def block_instant(timeline: Timeline, instant: Any, block: int) -> Any:
    """Return when a block starts, of a payload that starts at `instant`."""
    return instant + (payload_end(timeline, instant) - instant) * block / timeline.blocks


@_shared
def payload_fraction(timeline: Timeline, instant: Any) -> Any:
    """Return the share of the airtime that carries data (14).

    eta = max(1 - (t_tx + the pilots of later blocks) / (N_w T_f), 0)
    """
    pilots = (timeline.blocks - 1) * timeline.pilot_symbols * timeline.symbol
    share = 1 - (instant + pilots) / timeline.frame / np.ceil(instant / timeline.frame)
    return np.maximum(share, 0.0)
