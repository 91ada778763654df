"""The true channel, for oracles and full-CSI schemes. No causal scheme is handed any of this."""

import numpy as np

from uav_beam_env.channel.paths import COSINE, IMAG, REAL, paths_at
from uav_beam_env.channel.topology import TRACK_COLUMNS, Topologies
from uav_beam_env.compiled.jit import entry


@entry
def _trace(
    scenes: Topologies, times: np.ndarray, wavelength: float, poses: np.ndarray, paths: np.ndarray
) -> None:
    for b in range(len(times)):
        paths_at(scenes, b, times[b], wavelength, poses[b], paths[b])


def true_paths(
    scenes: Topologies, times: np.ndarray, wavelength: float, num_paths: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the paths' gains and direction cosines, each (B, K, L), and the poses (B, 8)."""
    batch, users = scenes.gain.shape
    poses = np.zeros((batch, len(TRACK_COLUMNS)))
    paths = np.zeros((batch, 3, scenes.amplitude.shape[1]))
    _trace(scenes, times, wavelength, poses, paths)
    used = paths[:, :, : users * num_paths].reshape(batch, 3, users, num_paths)
    return used[:, REAL] + 1j * used[:, IMAG], used[:, COSINE], poses


@entry
def _sum_waves(gains: np.ndarray, steps: np.ndarray, channels: np.ndarray) -> None:
    for k in range(len(gains)):
        for path in range(gains.shape[1]):
            wave = gains[k, path]
            for antenna in range(channels.shape[1]):
                channels[k, antenna] += wave
                wave *= steps[k, path]


def antenna_channels(gains: np.ndarray, cosines: np.ndarray, num_antennas: int) -> np.ndarray:
    """`h[n] = sum over paths of gain * exp(j pi n cosine)`; the last axis goes from L to N_t."""
    flat = (-1, gains.shape[-1])
    channels = np.zeros((*gains.shape[:-1], num_antennas), np.complex128)
    steps = np.exp(1j * np.pi * cosines).reshape(flat).copy()
    _sum_waves(gains.reshape(flat).copy(), steps, channels.reshape(-1, num_antennas))
    return channels
