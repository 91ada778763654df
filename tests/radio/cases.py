"""The settings that the radio's tests turn on, alone and in drawn combinations."""

import numpy as np
from hypothesis import strategies as st

from uav_beam_env import Config
from uav_beam_env.config.groups import RANGE_SETTINGS

SOURCES = ("deployment", "flight", "trace")
SETTINGS = {
    "planar": {"array_rows": 8},
    "pattern": {"element_pattern": "3gpp"},
    "subbands": {"num_subcarriers": 3, "bandwidth_mhz": 800},
    "blocks": {"payload_blocks": 3},
    "moving": {"user_speed_mps": (2, 30)},
    "blockage": {"blockage_rate_hz": 20, "blockage_duration_s": 0.03},
    "loss": {"report_loss": 0.3},
    "noise": {"sweep_noise": True},
}
EVERYTHING = {name: value for fields in SETTINGS.values() for name, value in fields.items()}
ASSUMPTIONS = {
    "waiting hold": {"hold_waits_for_feedback": True},
    "old pilots": {"csi_age_us": 100},
    "quantised pilots": {"quantise_pilots": True, "effective_csi_bits": 7},
    "power only": {"phase_bits": 0},
    "sensors": {"gyro_noise_deg_s": 3, "sensor_lag_ms": 14},
    "cap": {"max_se_per_user": 5.55},
    "path loss": {"update_path_loss": True},
}
_RANGE_ENDS = {
    **{"speed_mps": 40, "feedback_delay_ms": 2, "user_speed_mps": 10, "blockage_rate_hz": 20},
    **{"csi_age_us": 50, "gyro_noise_deg_s": 3, "sensor_lag_ms": 14, "max_se_per_user": 6},
    **{"attitude_error_deg": 1, "tx_power_dbm": 40},
}
RANGES = {
    name: (0.7 * high, high)
    for name in RANGE_SETTINGS
    if name != "snr_db"
    for high in [_RANGE_ENDS.get(name, getattr(Config(), name))]
}


def on(source, fields):
    """Join a source's settings and others. A trace's UEs cannot move, and have their own paths."""
    refused = ("user_speed_mps", "num_paths") if "trace" in source else ()
    refused += ("speed_mps",) if "flight" in source else ()
    return source | {name: value for name, value in fields.items() if name not in refused}


def swaying_flight(t):
    """The columns of a log: a climbing curve at a changing speed, swaying about all three axes."""
    return {
        "time_s": t,
        "east_m": 15 * t + 4 * np.sin(t),
        "north_m": 40 * np.sin(0.3 * t),
        "height_m": 80 + 2 * t,
        "heading_deg": 70 + 8 * t + 10 * np.sin(3 * t),
        "pitch_deg": -8 + 5 * np.sin(4 * t),
        "roll_deg": 12 + 15 * np.sin(5 * t),
    }


@st.composite
def combinations(draw):
    """Any radio, on arrays and codebooks of awkward sizes, with more or fewer UEs than chains."""

    def one(*values):
        return draw(st.sampled_from(values))

    rows = one(1, 4, 2, 3, 8)
    along = one(16, 5, 32, 2) if rows > 1 else one(64, 128, 9)
    beams = rows * one(along, 2 * along, along + 3, max(along // 2, 2))
    chains = min(one(4, 8, 1, 3, 9), beams, rows * along)
    fields = {
        "array_rows": rows,
        "num_antennas": rows * along,
        "num_beams": beams,
        "num_sectors": one(*(n for n in (8, 4, 6, 2, 3, 1) if beams % n == 0)),
        "num_rf_chains": chains,
        "num_pilots": max(chains, 8),
        "num_users": one(chains, chains + 3, max(chains - 2, 1)),
        "report_size": min(one(5, 2, 7), beams),
        "num_paths": one(3, 1, 5),
        "snr_db": one(5, -10, 25),
        "speed_mps": one(40, (0, 80)),
        "feedback_delay_ms": one(1, (0, 5), 12),
        "element_pattern": one("isotropic", "3gpp"),
        "payload_blocks": one(1, 2, 4),
        "user_speed_mps": one(0, 15, (0, 30)),
        "report_loss": one(0, 0.3, 1),
        "sweep_noise": one(False, True),
        "max_candidates": 60,
        "predictor_power": one("per_stream", "total"),
        "subset_score": one("best", "first"),
        "coarse_score": one("leakage", "reported", "aged"),
    }
    if (bands := one(1, 2, 3)) > 1:
        fields |= {"num_subcarriers": bands, "bandwidth_mhz": one(400, 20, 8000)}
    if rate := one(0, 30):
        loss = {"blockage_loss_db": one(25, 6), "blockage_duration_s": one(0.03, 0.3)}
        fields |= {"blockage_rate_hz": rate, **loss}
    for assumption in ASSUMPTIONS.values():
        if one(False, False, True):
            fields |= assumption
    return fields
