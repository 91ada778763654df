"""FLOPs and feedback bits, by the paper's conventions.

A complex multiply-accumulate is eight FLOPs. The UEs' own correlation work is not the UAV's, and is
not counted.
"""

import math
from typing import Literal

import numpy as np

from uav_beam_env.config.model import Config

NUM_LEVELS = 4
BEAM_QUALITY_BITS = 6

Feedback = Literal["index", "compact", "beam_quality", "full_csi", "genie"]


def common_flops(config: Config) -> float:
    """Return C_com: greedy beams, the two statistics, and each subband's estimate and precoder."""
    users, chains, streams = config.num_users, config.num_rf_chains, config.num_streams
    greedy = 2 * users * streams + chains * config.num_beams
    statistics, bands = 6 * users + 2 * config.num_sectors, config.num_subcarriers
    effective_channel = 8 * streams * chains * config.num_pilots
    products = bands * (effective_channel + 16 * streams**2 * chains)
    return greedy + statistics + products + 8 / 3 * streams**3 * bands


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
    """Return all the FLOPs of a frame at one refinement level."""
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
    """Return the bits of one UE's beam report; NaN for a genie, which knows the true channel."""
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
