"""What beam management costs: floating-point operations (FLOPs), feedback bits and air time.

A complex multiply-accumulate counts as eight FLOPs. Instants are seconds from the frame's start.
"""

import math

import numpy as np

from uav_beam_env.config.model import Config


def common_flops(config: Config) -> float:
    """Return C_com, which the UAV spends in every frame and at every level (55).

    The term 8 K M N_t is left out, since it is the UEs' work and does not delay the UAV.
    """
    users, streams, chains = config.num_users, config.num_streams, config.num_rf_chains
    greedy = 2 * users * streams + chains * config.num_beams
    statistics = 6 * users + 2 * config.num_sectors
    estimation = 8 * streams * chains * config.num_pilots
    precoding = 16 * streams**2 * chains + 8 / 3 * streams**3
    return greedy + statistics + config.num_subcarriers * (estimation + precoding)


def coarse_flops(config: Config) -> float:
    """Return C_cs, the cost of one candidate's coarse score."""
    streams, chains = config.num_streams, config.num_rf_chains
    scoring = streams * (3 * config.report_size + 4) + streams * math.log2(streams)
    return scoring + 2 * chains + chains * config.num_beams / 4


def exact_flops(config: Config) -> float:
    """Return C_ex, the cost of one promoted subset's predicted utility."""
    streams, chains = config.num_streams, config.num_rf_chains
    return streams * config.report_size * chains + 24 * streams**2 * chains + 20 / 3 * streams**3


def candidate_count(config: Config, level: int) -> int:
    """Return the nominal size of a level's pool: 2^S or 3^S, at most N_max. Level 0 has none."""
    if level == 0:
        return 0
    options = min(3 if level == 3 else 2, config.report_size)
    return min(options**config.num_streams, config.max_candidates)


def promoted_count(config: Config, level: int) -> int:
    """Return N_top, the number of subsets whose predicted utility a level evaluates."""
    limits = (0, config.promoted_level_1, config.promoted_level_2, config.promoted_level_3)
    return min(limits[level], candidate_count(config, level))


def level_flops(config: Config, level: int) -> float:
    """Return C_com + N C_cs + N_top C_ex, the cost of a frame at one level. Its mean is (56)."""
    coarse = candidate_count(config, level) * coarse_flops(config)
    return common_flops(config) + coarse + promoted_count(config, level) * exact_flops(config)


def digital_flops(config: Config) -> float:
    """Return the cost of fully digital regularised zero-forcing (FD-RZF) in every subband."""
    antennas, streams = config.num_antennas, config.num_streams
    subband = 8 * antennas * streams**2 + 8 / 3 * streams**3 + 8 * antennas * streams
    return config.num_subcarriers * subband


def pursuit_flops(config: Config) -> float:
    """Return the cost of N_RF rounds of orthogonal matching pursuit (OMP), without C_com."""
    chains = config.num_rf_chains
    return 8 * chains * (config.num_beams + chains) * config.num_antennas * config.num_streams


def full_channel_bits(config: Config) -> float:
    """Return K N_t (q_A + q_P), the bits in which all UEs report their whole channel vectors."""
    return config.num_users * config.num_antennas * (config.amplitude_bits + config.phase_bits)


def index_bits(config: Config) -> int:
    """Return the bits of one codeword's index, which is all that greedy beamforming needs."""
    return math.ceil(math.log2(config.num_beams))


def report_bits(config: Config, entries: int) -> int:
    """Return B_UE, the bits of one UE's report (19) with so many entries. The paper has L_r."""
    if entries == 0:
        return 0
    entry = index_bits(config) + config.amplitude_bits + config.phase_bits
    return entries * entry + math.ceil(math.log2(config.num_sectors))


def feedback_bits(config: Config, bits_per_report: int) -> float:
    """Return a frame's uplink bits: K beam reports, and every estimate of the effective channel."""
    precoders = config.payload_blocks * config.num_subcarriers
    estimates = precoders * config.num_streams * config.num_rf_chains
    return float(config.num_users * bits_per_report + estimates * config.effective_csi_bits)


def sweep_instant(config: Config, probes: int) -> float:
    """Return t_tr, the instant at which a sweep of so many codewords is measured: its middle."""
    return probes * config.symbol_us * 1e-6 / 2


def decision_latency(config: Config, flops: float) -> float:
    """Return tau_proc = kappa_proc (tau_pipe + FLOPs / Theta), in seconds."""
    computing = flops / (config.processor_gflops * 1e9)
    return config.latency_scale * (config.pipeline_latency_us * 1e-6 + computing)


def transmit_instant(config: Config, probes: int, delay_s: float, flops: float) -> float:
    """Return the instant at which the payload starts (13).

        t_tx = (M + K + N_p) T_s + tau_fb + tau_proc

    M is the number of probes. Without any there is no report to send or to wait for, unless
    `hold_waits_for_feedback` is set.
    """
    symbol = config.symbol_us * 1e-6
    instant = config.num_pilots * symbol + decision_latency(config, flops)
    if probes > 0 or config.hold_waits_for_feedback:
        instant += (probes + config.num_users) * symbol + delay_s
    return instant


def total_delay(config: Config, delay_s: float, flops: float) -> float:
    """Return tau_tot = t_tx - t_tr, the age of a full sweep when the payload starts (10)."""
    probes = config.num_beams
    return transmit_instant(config, probes, delay_s, flops) - sweep_instant(config, probes)


def payload_end(config: Config, instant: float) -> float:
    """Return N_w T_f, the end of the frame in which a payload starts, with N_w of (14)."""
    frame = config.frame_ms * 1e-3
    return math.ceil(instant / frame) * frame


def payload_fraction(config: Config, instant: float) -> float:
    """Return eta = (N_w T_f - t_tx) / (N_w T_f), the share of the time that carries data (14).

    Each block of the payload after the first loses the time of its own pilots as well.
    """
    end = payload_end(config, instant)
    more_pilots = (config.payload_blocks - 1) * config.num_pilots * config.symbol_us * 1e-6
    return max(end - instant - more_pilots, 0) / end


def block_instants(config: Config, instant: float) -> np.ndarray:
    """Return when each of the payload's equal blocks starts. The paper has one, at t_tx."""
    return np.linspace(instant, payload_end(config, instant), config.payload_blocks, endpoint=False)
