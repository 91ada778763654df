"""The channel vectors of one drawn topology."""

import numpy as np


def steering(cosines, num_antennas):
    """Unit-norm array responses, along a new last axis."""
    return np.exp(1j * np.pi * np.multiply.outer(cosines, np.arange(num_antennas))) / np.sqrt(
        num_antennas
    )


def codebook(config):
    """The codewords, as columns."""
    cosines = -1 + (2 * np.arange(config.num_beams) + 1) / config.num_beams
    return steering(cosines, config.num_antennas).T


class Scene:
    def __init__(self, config, scenes, row, num_paths):
        self.config, self.gain = config, scenes.gain[row].copy()
        flight, used = scenes.motion[row], config.num_users * num_paths
        self.start = np.array([flight["x"], flight["y"], flight["z"]])
        self.speed, self.heading = float(flight["speed"]), float(flight["heading"])
        self.yaw_phase, self.pitch_phase = float(flight["yaw_phase"]), float(flight["pitch_phase"])
        self.points = scenes.points[row, :, :used].T.copy()
        self.amplitude = scenes.amplitude[row, :used].copy()
        self.arrival_cosines = scenes.doppler[row, :, :used].copy()
        self.phases = 2 * np.pi * scenes.phase[row, :, :used]

    def position(self, t):
        direction = np.array([np.cos(self.heading), np.sin(self.heading), 0])
        return self.start + self.speed * t * direction

    def axis(self, t):
        c = self.config
        loop = 2 * np.pi * c.attitude_frequency_hz
        peak = c.yaw_rate_base_rad_s + c.yaw_rate_slope_rad_s * self.speed / c.reference_speed_mps

        def wave(phase):
            return (np.sin(loop * t + phase) - np.sin(phase)) / loop

        yaw = self.heading + peak * wave(self.yaw_phase)
        pitch = c.pitch_rate_ratio * peak * wave(self.pitch_phase)
        return np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])

    def channels(self, t):
        """One row per UE."""
        c = self.config
        wavelength = 299_792_458 / (c.carrier_ghz * 1e9)
        offsets = self.points - self.position(t)
        distances = np.linalg.norm(offsets, axis=1)
        clarke = 2 * np.pi * self.speed / wavelength * t * self.arrival_cosines + self.phases
        gains = self.amplitude * np.exp(1j * clarke).sum(axis=0)
        gains = gains * np.exp(-2j * np.pi * distances / wavelength)
        paths = gains[:, None] * steering(offsets @ self.axis(t) / distances, c.num_antennas)
        return np.sqrt(c.num_antennas) * paths.reshape(c.num_users, -1, c.num_antennas).sum(axis=1)
