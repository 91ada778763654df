"""The numbers of the link that may differ from episode to episode, in seconds and linear units."""

import math
from typing import Any

import numpy as np

from uav_beam_env.channel.topology import EpisodeModel
from uav_beam_env.config.budget import LIGHT_M_PER_NS
from uav_beam_env.link.costs import latency_terms


class LinkConstants(EpisodeModel):
    """Stages read these as `link.constants[b]`, and Python code as `simulator.constants`."""

    @staticmethod
    def formulas(settings: Any) -> dict[str, Any]:
        noise = 10 ** (-settings.snr_db / 10)  # The SNR is per stream, and a stream has power 1.
        pipeline_latency, latency_per_flop = latency_terms(settings)
        return {
            "noise": noise,
            "pilot_noise": noise / (settings.pilot_boost * settings.num_pilots),
            "sweep_noise": noise / settings.pilot_boost if settings.sweep_noise else 0.0,
            "sinr_threshold": 10 ** (settings.sinr_threshold_db / 10),
            "max_rate": math.inf if settings.max_se_per_user is None else settings.max_se_per_user,
            "wavelength": LIGHT_M_PER_NS / settings.carrier_ghz,
            "relative_bandwidth": settings.bandwidth_mhz / (1e3 * settings.carrier_ghz),
            "report_loss": settings.report_loss,
            "pipeline_latency": pipeline_latency,
            "latency_per_flop": latency_per_flop,
            "csi_age": settings.csi_age_us * 1e-6,
            "sensor_lag": settings.sensor_lag_ms * 1e-3,
            "gyro_noise": np.radians(settings.gyro_noise_deg_s),
        }
