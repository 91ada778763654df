"""The link budget: from the transmit power to the SNR at the cell's edge.

    snr_db = power of one stream - path loss to the edge - noise power

The simulation works relative to that SNR: a stream has power 1, a line of sight to the edge has
gain 1, and the noise has power `10 ** (-snr_db / 10)`. Every function here takes arrays.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

LIGHT_M_PER_NS = 0.299792458
THERMAL_NOISE_DBM_PER_HZ = -174.0
PAPER_SNR_DB = 5.0
_PAPER = {
    "carrier_ghz": 28.0,
    "cell_radius_m": 200.0,
    "altitude_m": 100.0,
    "los_exponent": 2.0,
    "bandwidth_mhz": 100.0,
    "noise_figure_db": 7.0,
}
"""Where the paper's SNR holds. The paper gives no bandwidth or noise figure, so those are ours."""


def path_loss_db(carrier_ghz: Any, distance_m: Any, exponent: Any) -> Any:
    """Return the loss of free space up to 1 m, and of `distance ** exponent` from there."""
    first_metre_db = 20 * np.log10(4 * np.pi * carrier_ghz / LIGHT_M_PER_NS)
    return first_metre_db + 10 * exponent * np.log10(distance_m)


def _edge_noise_dbm(settings: Any) -> Any:
    """Return the power that a stream needs for an SNR of 0 dB at the cell's edge."""
    edge_m = np.hypot(settings.cell_radius_m, settings.altitude_m)
    thermal_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * np.log10(1e6 * settings.bandwidth_mhz)
    loss_db = path_loss_db(settings.carrier_ghz, edge_m, settings.los_exponent)
    return thermal_dbm + settings.noise_figure_db + loss_db


_PAPER_EDGE_NOISE_DBM = _edge_noise_dbm(SimpleNamespace(**_PAPER))


def edge_snr_db(settings: Any) -> Any:
    """Return one stream's SNR. Without `tx_power_dbm`, the stream has the paper's 26.38 dBm."""
    if settings.tx_power_dbm is None:  # In this order, the paper's settings give exactly 5.
        return PAPER_SNR_DB + (_PAPER_EDGE_NOISE_DBM - _edge_noise_dbm(settings))
    return settings.tx_power_dbm - 10 * np.log10(settings.num_streams) - _edge_noise_dbm(settings)


def total_power_dbm(settings: Any) -> Any:
    """Return the power of all streams together."""
    if settings.tx_power_dbm is not None:
        return settings.tx_power_dbm
    stream_dbm = PAPER_SNR_DB + _PAPER_EDGE_NOISE_DBM
    if "snr_db" not in settings.following:
        stream_dbm = settings.snr_db + _edge_noise_dbm(settings)
    return stream_dbm + 10 * np.log10(settings.num_streams)
