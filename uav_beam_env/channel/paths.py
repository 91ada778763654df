"""The channel as the link layer gets it: each path's complex gain and direction cosine."""

import numpy as np

from uav_beam_env.channel.motion import pose_at
from uav_beam_env.channel.topology import Topologies
from uav_beam_env.compiled.jit import kernel
from uav_beam_env.compiled.lanes import WIDTH, load, maximum, minimum, splat, sqrt, store
from uav_beam_env.compiled.vectorised import phasor

REAL, IMAG, COSINE = range(3)
"""The rows of a `paths` array. `h_k = sqrt(N_t) * sum over its paths of gain * a(cosine)`."""


@kernel
def paths_at(
    scenes: Topologies, b: int, t: float, wavelength: float, pose: np.ndarray, paths: np.ndarray
) -> None:
    """Write the pose and the paths of scene `b`, `t` seconds into its episode.

    `gain = amplitude * sum_i exp(j 2 pi (doppler_i * flown / lambda + phase_i - d / lambda))`
    and `cosine = axis . (point - position) / d`, where `d` is the distance to the path's point.
    The Doppler shift is the change of `d`.
    """
    pose_at(scenes.motion[b], scenes.track[b], t, pose)
    flown = pose[6] / wavelength
    for p in range(0, paths.shape[1], WIDTH):
        dx = load(scenes.points, (b, 0, p)) - pose[0]
        dy = load(scenes.points, (b, 1, p)) - pose[1]
        dz = load(scenes.points, (b, 2, p)) - pose[2]
        distance = maximum(sqrt(dx * dx + dy * dy + dz * dz), 1e-9)
        cosine = (dx * pose[3] + dy * pose[4] + dz * pose[5]) / distance
        propagation = distance / wavelength
        real, imag = splat(0.0), splat(0.0)
        for i in range(scenes.phase.shape[1]):
            fading = load(scenes.doppler, (b, i, p)) * flown + load(scenes.phase, (b, i, p))
            cos, sin = phasor(fading - propagation)
            real, imag = real + cos, imag + sin
        amplitude = load(scenes.amplitude, (b, p))
        store(paths, (REAL, p), amplitude * real)
        store(paths, (IMAG, p), amplitude * imag)
        store(paths, (COSINE, p), minimum(maximum(cosine, -1.0), 1.0))
