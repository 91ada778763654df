"""The antenna array: its response, the channel vectors that it sees, and its codebook.

The paper's array is one row of elements along the nose, half a wavelength apart. A planar array
has `array_rows` such rows side by side. Elements and codewords are then both numbered
`along * array_rows + across`.
"""

from typing import Any

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference.draws import Purpose, uniform
from uav_beam_env.reference.scene import LIGHT_MPS, Paths

ELEMENT_PEAK_DB = {"isotropic": 0.0, "3gpp": 8.0}


def direction_cosines(directions: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the cosines of directions with the nose, the right wing and the underside (6).

        Omega = u_a^T (q - p_U) / d

    `directions` (..., 3) are unit vectors, and `axes` (3, 3) has the airframe's axes as its rows.
    The result has the shape (..., 3), and its first entry is the paper's Omega.
    """
    return np.clip(directions @ axes.T, -1, 1)


def array_response(config: Config, cosines: np.ndarray) -> np.ndarray:
    """Return the unit-norm response (..., N_t) to direction cosines (..., 2 or 3) (7).

    a(Omega) = [1, exp(j pi Omega), ..., exp(j pi (N_t - 1) Omega)]^T / sqrt(N_t)
    """
    along, across = np.divmod(np.arange(config.num_antennas), config.array_rows)
    phases = np.pi * (along * cosines[..., 0, None] + across * cosines[..., 1, None])
    return np.exp(1j * phases) / np.sqrt(config.num_antennas)


def element_gain(config: Config, cosines: np.ndarray) -> np.ndarray:
    """Return one element's power gain (...) towards direction cosines (..., 3).

    The paper's elements are isotropic. The other is that of 3GPP TR 38.901, table 7.3-1, facing
    down: 8 dBi at its peak, 65 degrees wide, and at most 30 dB weaker.
    """
    if config.element_pattern == "isotropic":
        return np.ones(cosines.shape[:-1])
    forward_deg = np.degrees(np.arctan2(cosines[..., 0], cosines[..., 2]))
    sideways_deg = np.degrees(np.arcsin(cosines[..., 1]))
    loss_db = np.minimum(12 * (forward_deg / 65) ** 2 + 12 * (sideways_deg / 65) ** 2, 30)
    return 10 ** ((ELEMENT_PEAK_DB["3gpp"] - loss_db) / 10)


def user_axes(config: Config, key: int, t: float) -> np.ndarray:
    """Return the level directions (K, 3) of the UEs' arrays, which turn in random senses."""
    draws = np.array([uniform(key, Purpose.USER_MOTION, k, 4) for k in range(config.num_users)])
    turned = np.where(draws[:, 3] < 0.5, 1, -1) * np.radians(config.ue_rotation_deg_s) * t
    angles = 2 * np.pi * draws[:, 2] + turned
    return np.column_stack((np.cos(angles), np.sin(angles), np.zeros_like(angles)))


def receive_gains(config: Config, arrivals: np.ndarray, axes: np.ndarray, beams: Any) -> np.ndarray:
    """Return the factor (K, L) by which the UEs' receive beams (K,) scale each path's amplitude.

    It is sqrt(N_r) w^H a(arrival), with responses and codewords built like the UAV's.
    """
    pointing = -1 + (2 * np.reshape(beams, (-1, 1)) + 1) / config.ue_beams
    offsets = (arrivals * axes[:, None]).sum(axis=2) - pointing
    waves = np.exp(1j * np.pi * offsets[..., None] * np.arange(config.ue_antennas))
    return waves.sum(axis=2) / np.sqrt(config.ue_antennas)


def channel_vectors(config: Config, paths: Paths, axes: np.ndarray, offset_hz: float) -> np.ndarray:
    """Return the channel h_k of every UE, as the rows of a (K, N_t) matrix (9).

        h_k = sqrt(N_t) * sum_l gain_l * a(Omega_l)

    The factor sqrt(N_t) is the array gain. At `offset_hz` from the carrier, each path is turned in
    phase by its delay, and the beams squint because the spacing is no longer half a wavelength.
    """
    cosines = direction_cosines(paths.directions, axes)
    gains = paths.gains * np.sqrt(element_gain(config, cosines))
    gains = gains * np.exp(-2j * np.pi * offset_hz * paths.lengths_m / LIGHT_MPS)
    responses = array_response(config, cosines * (1 + offset_hz / (config.carrier_ghz * 1e9)))
    return np.sqrt(config.num_antennas) * (gains[..., None] * responses).sum(axis=1)


def subband_offsets_hz(config: Config) -> np.ndarray:
    """Return how far the centre of each subband is from the carrier. The paper has one, at 0."""
    centres = (np.arange(config.num_subcarriers) + 0.5) / config.num_subcarriers - 0.5
    return centres * config.bandwidth_mhz * 1e6


def codebook_shape(config: Config) -> np.ndarray:
    """Return how many codewords there are along the nose and across it, shape (2,)."""
    return np.array([config.num_beams // config.array_rows, config.array_rows])


def beam_indices(config: Config, beams: np.ndarray) -> np.ndarray:
    """Return the codewords' indices along the nose and across it, shape (..., 2)."""
    return np.stack(np.divmod(beams, config.array_rows), axis=-1)


def beam_cosines(config: Config, beams: np.ndarray) -> np.ndarray:
    """Return the direction cosines (..., 2) at which codewords point: -1 + (2 m + 1) / M."""
    return -1 + (2 * beam_indices(config, beams) + 1) / codebook_shape(config)


def dft_codebook(config: Config) -> np.ndarray:
    """Return the discrete Fourier transform (DFT) codebook, as the columns of (N_t, M) (16).

    c_m = a(-1 + (2 m + 1) / M)
    """
    return array_response(config, beam_cosines(config, np.arange(config.num_beams))).T


def sectors(config: Config, beams: np.ndarray) -> np.ndarray:
    """Return the sector of each codeword (17). Sectors are N_s equal runs of codewords.

    On a planar array they are equal tiles, with as nearly the same number on both axes as fits.
    """
    shape, count = codebook_shape(config), config.num_sectors
    splits = [(count // n, n) for n in range(1, min(count, shape[1]) + 1) if count % n == 0]
    tiles = min((split for split in splits if not (shape % split).any()), key=sum)
    tile = beam_indices(config, beams) // (shape // tiles)
    return tile[..., 0] * tiles[1] + tile[..., 1]


def steps_between(config: Config, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the steps between codewords, on the axis where they are further apart.

    Each axis wraps around, since the cosines -1 and 1 give the same response.
    """
    apart = np.abs(beam_indices(config, first) - beam_indices(config, second))
    return np.minimum(apart, codebook_shape(config) - apart).max(axis=-1)
