"""The two statistics of a report, and the rules that pick a refinement level from them.

The reports here are those of the S scheduled UEs.
"""

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference.antennas import sectors
from uav_beam_env.reference.sounding import BeamReport


def colliding_pairs(choices: np.ndarray) -> int:
    """Return how many pairs of UEs chose the same sector (31) or the same beam (32).

    C = sum over the choices of n (n - 1) / 2, where n UEs made that choice
    """
    counts = np.bincount(choices)
    return int((counts * (counts - 1)).sum()) // 2


def ambiguous_users(config: Config, report: BeamReport) -> int:
    """Return C_amb, the UEs whose two strongest beams differ by less than Delta_th dB (33)."""
    ratio = 10 ** ((config.ambiguity_gap_db - 1e-9) / 20)  # A gap of exactly Delta_th is clear.
    return int((report.amplitudes[:, 0] <= ratio * report.amplitudes[:, 1]).sum())


def unclaimed_chains(config: Config, report: BeamReport) -> int:
    """Return C_fill, the RF chains that are left once each distinct strongest beam has one (34)."""
    return config.num_rf_chains - len(set(report.beams[:, 0]))


def conflict_terms(config: Config, report: BeamReport) -> np.ndarray:
    """Return the counts (31) to (34), each divided by its largest possible value. Shape (4,).

    A beam collision is also a sector collision, so it is taken out of that count.
    """
    strongest, streams = report.beams[:, 0], len(report.beams)
    pairs = max(streams * (streams - 1) // 2, 1)
    beam_collisions = colliding_pairs(strongest)
    sector_collisions = colliding_pairs(sectors(config, strongest))
    return np.array(
        [
            (sector_collisions - beam_collisions) / pairs,
            beam_collisions / pairs,
            ambiguous_users(config, report) / streams,
            unclaimed_chains(config, report) / config.num_rf_chains,
        ]
    )


def conflict_score(config: Config, report: BeamReport) -> float:
    """Return S_conf, the weighted mean of the four conflict terms, from 0 to 1 (35)."""
    return float(np.average(conflict_terms(config, report), weights=config.conflict_weights))


def aging_severity(config: Config, speed_mps: float, delay_ms: float) -> float:
    """Return A = alpha_v v / v_ref + alpha_tau tau_fb / tau_ref (36)."""
    speed_term = config.aging_speed_weight * speed_mps / config.reference_speed_mps
    return speed_term + config.aging_delay_weight * delay_ms / config.reference_delay_ms


def mlr_tg_level(config: Config, conflict: float, aging: float) -> int:
    """Return the level of multi-level refinement (MLR-TG), the map Psi(S_conf, A) (38), (39).

    The comparisons are in float32, like an observation, so that a statistic that equals a
    threshold meets it in either precision.
    """
    mild = np.float32(aging) < np.float32(config.aging_threshold_1)
    severe = np.float32(aging) >= np.float32(config.aging_threshold_2)
    if np.float32(conflict) < np.float32(config.conflict_threshold_1):
        return 0
    if np.float32(conflict) < np.float32(config.conflict_threshold_2):
        return 0 if severe else 1
    if np.float32(conflict) < np.float32(config.conflict_threshold_3):
        return 2 if mild else 1
    if mild:
        return 3
    return 1 if severe else 2


def tg3_tr_level(config: Config, conflict: float) -> int:
    """Return the level of triggered top-3 refinement (TG3-TR): 3 from tau_2 on, or else 0 (40)."""
    return 3 if np.float32(conflict) >= np.float32(config.conflict_threshold_2) else 0
