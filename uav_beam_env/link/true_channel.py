"""The true channel, for oracles, labels and metrics. No causal scheme is handed any of this."""

from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.motion import pose_at
from uav_beam_env.channel.paths import ACROSS, COSINE, PATH_ROWS, WAVES, paths_at
from uav_beam_env.channel.response import path_factors, respond
from uav_beam_env.channel.topology import TRACK_COLUMNS
from uav_beam_env.compiled.jit import entry, inline, stage
from uav_beam_env.compiled.lanes import WIDTH, largest, load, maximum, padded, splat, store
from uav_beam_env.compiled.vectorised import IMAG, REAL
from uav_beam_env.config.model import Config
from uav_beam_env.link.sensors import sense_motion
from uav_beam_env.link.state import Link

_MAX_LOSS = 1e10


class TrueChannelBuffer(NamedTuple):
    """The time at which to sample each row of a batch, with room for the result."""

    times: np.ndarray  # (B,) seconds of the episode
    poses: np.ndarray  # (B, TRACK_COLUMNS)
    receive_beams: np.ndarray  # (B, K) those of the UEs
    values: np.ndarray  # (B, rows, columns); each stage says what they are

    @classmethod
    def empty(cls, receive_beams: np.ndarray, rows: int, columns: int) -> Self:
        """Allocate."""
        batch = len(receive_beams)
        poses, values = (
            np.zeros((batch, len(TRACK_COLUMNS))),
            np.zeros((batch, rows, padded(columns))),
        )
        return cls(np.zeros(batch), poses, receive_beams.copy(), values)


@stage
def true_pose(link: Link, b: int, buffer: TrueChannelBuffer) -> None:
    """Write the exact pose."""
    pose_at(
        link.world.scenes.motion[b], link.world.scenes.track[b], buffer.times[b], buffer.poses[b]
    )


@stage
def read_sensors(link: Link, b: int, buffer: TrueChannelBuffer) -> None:
    """Write the pose as sensed, and its change per second."""
    sense_motion(
        link, b, buffer.times[b], link.clocks.frames[b], buffer.poses[b], buffer.values[b, 0]
    )


@stage
def true_paths(link: Link, b: int, buffer: TrueChannelBuffer) -> None:
    """Write the exact pose, and the `PATH_ROWS` of every path."""
    paths_at(
        link.world, b, buffer.times[b], buffer.poses[b], buffer.values[b], buffer.receive_beams[b]
    )


@stage
def prepare_responses(link: Link, b: int, buffer: TrueChannelBuffer) -> None:
    """Compute the paths' side of the beam responses, for the two stages below."""
    paths_at(
        link.world, b, buffer.times[b], buffer.poses[b], link.channel.paths, buffer.receive_beams[b]
    )
    path_factors(link.codebook, link.channel.paths, 0.0, link.channel.factors)


@inline
def _beam_gains(link: Link, k: int, gains: np.ndarray) -> None:
    codebook, first, paths = link.codebook, k * link.world.num_paths, link.world.num_paths
    for m in range(0, codebook.num_beams, WIDTH):
        real, imag = respond(
            codebook, link.channel.factors, first, first + paths, codebook.factors, m
        )
        store(gains, m, real * real + imag * imag)


@stage
def true_beam_gains(link: Link, b: int, buffer: TrueChannelBuffer) -> None:
    """Write `|h^H c|^2` at the carrier, for every UE and codeword."""
    for k in range(buffer.values.shape[1]):
        _beam_gains(link, k, buffer.values[b, k])


@stage
def true_beam_losses(link: Link, b: int, buffer: TrueChannelBuffer) -> None:
    """Write each scheduled UE's gain on its best codeword, over that on its best served beam.

    It is 1 for a UE without any path, and at most 100 dB.
    """
    gains = link.channel.scores
    for s in range(link.reports.scheduled.shape[1]):
        _beam_gains(link, link.reports.scheduled[b, s], gains)
        lanes, served = splat(0.0), 0.0
        for m in range(0, link.codebook.num_beams, WIDTH):
            lanes = maximum(load(gains, m), lanes)
        for beam in link.out.beams[b]:
            served = max(served, gains[beam])
        best = largest(lanes)
        buffer.values[b, 0, s] = min(best / served, _MAX_LOSS) if best > served else 1.0


@entry
def _sum_waves(
    gains: np.ndarray, along: np.ndarray, across: np.ndarray, channels: np.ndarray
) -> None:
    for k in range(len(gains)):
        for path in range(gains.shape[1]):
            first = gains[k, path]
            for row in range(channels.shape[2]):
                wave = first
                for column in range(channels.shape[1]):
                    channels[k, column, row] += wave
                    wave *= along[k, path]
                first *= across[k, path]


def antenna_channels(paths: np.ndarray, config: Config, shift: float | np.ndarray) -> np.ndarray:
    """Return `h[n, r] = sum over paths of gain * exp(j pi (n along + r across))`, flat in N_t.

    `paths` has the shape (PATH_ROWS, B, UEs, L). The frequency is `1 + shift` times the carrier's,
    where `shift` is a number or has the shape (B,).
    """
    if np.ndim(shift):
        shift = np.repeat(shift, paths.shape[2])[:, None]
    flat = paths.reshape(PATH_ROWS, -1, paths.shape[-1])
    gains = flat[REAL] + 1j * flat[IMAG]
    if np.any(shift):
        gains *= np.exp(-2j * np.pi * shift * flat[WAVES])
    along, rows = np.exp(1j * np.pi * (1 + shift) * flat[COSINE]), config.array_rows
    across = np.exp(1j * np.pi * (1 + shift) * flat[ACROSS]) if rows > 1 else along
    channels = np.zeros((len(gains), config.num_antennas // rows, rows), np.complex128)
    gains, along, across = map(np.ascontiguousarray, (gains, along, across))
    _sum_waves(gains, along, across, channels)
    return channels.reshape(*paths.shape[1:-1], config.num_antennas)


def dft_responses(channels: np.ndarray, first: np.ndarray, config: Config) -> np.ndarray:
    """Return `h^H c` (..., M) for channels (..., N_t) and the whole DFT codebook, by an FFT.

    Codeword m is the `first` with element n turned by `2 pi m n / M`, on each axis of the array.
    """
    batch, rows = channels.shape[:-1], config.array_rows
    columns, along = config.num_beams // rows, config.num_antennas // rows
    turned = (channels.conj() * first).reshape(*batch, along, rows)
    step = -(-along // columns)  # With fewer codewords than elements, skip outputs of a longer FFT.
    responses = np.fft.ifft(turned, step * columns, axis=-2, norm="forward")[..., ::step, :]
    if rows > 1:
        responses = np.fft.ifft(responses, axis=-1, norm="forward")
    return responses.reshape(*batch, config.num_beams)
