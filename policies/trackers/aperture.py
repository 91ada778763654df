"""The array as a tracker sees it: its pattern, and what measured coefficients say of a path."""

import math
from typing import NamedTuple

import numpy as np

from uav_beam_env.compiled.jit import entry, inline
from uav_beam_env.config.model import Config
from uav_beam_env.policies.trackers.grid import SCATTERED_POWER, Grid

# Chosen on training topologies. Lengths are in beamwidths, except for the cloud's.
_FINEST = 0.08  # No measurement counts as finer.
_WIDEST = 0.5  # The grid spans three deviations each way, of at most this.
_GRID = np.linspace(-3, 3, 11)
_FAR = 0.8  # Beams that get a smaller share of the cloud's peak hear only sidelobes.

_LINE_FLOPS = 7  # One value of one axis's pattern, a sine counting as one operation.


class Fit(NamedTuple):
    """What coefficients say of each UE's path."""

    moves: np.ndarray  # (n, axes) of the cosines' means
    shares: np.ndarray  # (n, axes) of their variances that remain
    received: np.ndarray  # (n,) the power in the measured beams
    caught: np.ndarray  # (n,) the share of the path's power that they were expected to hold
    around: np.ndarray  # (n,) the power of all the UE's paths, as far beams' sidelobes suggest


class Aperture(Grid):
    """A grid that counts its work.

    Attributes:
        cells: (axes,) a beam's width, or the step between codewords where that is larger.
        flops: the work done so far.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.cells, self.flops = np.maximum(self.widths, self.steps), 0.0
        self._lines = np.ones((2, len(_GRID), max(config.num_rf_chains, 9)))
        self._logs = np.zeros((len(_GRID), len(_GRID) if self.axes > 1 else 1))

    def near(self, cosines: np.ndarray, window: np.ndarray) -> np.ndarray:
        self.flops += 5 * len(cosines) * window.size
        return super().near(cosines, window)

    def apart(self, beams: np.ndarray, cosines: np.ndarray) -> np.ndarray:
        apart = super().apart(beams, cosines)
        self.flops += 6 * apart.size  # With the comparison that follows.
        return apart

    def channels(self, beams: np.ndarray, cosines: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Return each path's `h^H c`, less a phase of the codeword and one of the path."""
        channels = np.empty((len(cosines), len(beams)))
        _respond(self.directions, self.elements, beams, cosines, powers, channels)
        self.flops += channels.size * self.axes * (_LINE_FLOPS + 1)
        return channels

    def fit(
        self,
        beams: np.ndarray,
        heard: np.ndarray,
        noise: np.ndarray,
        prior: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> Fit:
        """Weigh a grid of directions by how well one path explains each row of coefficients.

        `beams`, `heard` and `noise` are (n, entries). `prior` has the cosines, their variances and
        the path's power. The path's gain is complex normal, and the UE's other paths count as noise
        that falls off as their sidelobes do.
        """
        users, entries = heard.shape
        fit = Fit(*np.empty((2, users, self.axes)), *np.zeros((3, users)))
        heard, weights, apart = (
            heard * self.phase_correction[beams],
            noise.copy(),
            self.directions[beams],
        )
        apart -= prior[0][:, None]
        _weigh(
            apart,
            heard,
            prior[2],
            self.elements,
            self.angular_spread,
            SCATTERED_POWER,
            weights,
            *fit[2:],
        )
        scratch = self._lines, self._logs
        _search(apart, heard, weights, *prior[1:], self.elements, _FINEST, *scratch, *fit[:2])
        lines = self.axes * (len(_GRID) * (_LINE_FLOPS + 2) + 18)
        per_point = (6 + self.axes) * entries + 12 + 4 * self.axes
        self.flops += users * (entries * (lines + 28) + self._logs.size * per_point + 30)
        return fit


@inline
def _line(apart: float, elements: int) -> float:
    """`sin(N x) / (N sin x)` at `x = pi apart / 2`. The offset keeps it off 0 / 0."""
    x = apart * (math.pi / 2) + 1e-9
    return math.sin(elements * x) / (elements * math.sin(x))


@entry
def _respond(
    directions: np.ndarray,
    elements: np.ndarray,
    beams: np.ndarray,
    cosines: np.ndarray,
    powers: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(len(out)):
        for m in range(len(beams)):
            out[k, m] = math.sqrt(powers[k])
            for axis in range(len(elements)):
                out[k, m] *= _line(directions[beams[m], axis] - cosines[k, axis], elements[axis])


@entry
def _weigh(
    apart: np.ndarray,
    heard: np.ndarray,
    powers: np.ndarray,
    elements: np.ndarray,
    cloud: np.ndarray,
    scattered: float,
    weights: np.ndarray,
    received: np.ndarray,
    caught: np.ndarray,
    around: np.ndarray,
) -> None:
    """Turn the noise in `weights` into each entry's precision, and add up the powers."""
    for k in range(len(heard)):
        evidence = 1 / powers[k]
        for m in range(heard.shape[1]):
            share = spill = pattern = 1.0
            for axis in range(len(elements)):
                widths = math.sin(apart[k, m, axis] * (math.pi / 2)) * elements[axis] / math.pi
                falling = cloud[axis] * cloud[axis] + widths * widths
                share *= cloud[axis] * cloud[axis] / falling
                spill /= math.pi * falling
                pattern *= _line(apart[k, m, axis], elements[axis])
            noise, power = weights[k, m], heard[k, m].real ** 2 + heard[k, m].imag ** 2
            weights[k, m] = 1 / (scattered * spill * powers[k] + noise)
            received[k] += power
            caught[k] += pattern * pattern
            if share < _FAR:
                around[k] += (power - noise) * weights[k, m]
                evidence += spill * weights[k, m]
        around[k] /= evidence


@entry
def _search(
    apart: np.ndarray,
    heard: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
    powers: np.ndarray,
    elements: np.ndarray,
    finest: float,
    lines: np.ndarray,
    logs: np.ndarray,
    moves: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Write the posterior's mean and variance on each axis."""
    entries = heard.shape[1]
    for k in range(len(heard)):
        for axis in range(len(elements)):
            moves[k, axis] = min(math.sqrt(variances[k, axis]), _WIDEST * 2 / elements[axis])
            for i in range(len(_GRID)):
                for m in range(entries):
                    offset = apart[k, m, axis] - _GRID[i] * moves[k, axis]
                    lines[axis, i, m] = _line(offset, elements[axis])
        best, misfit = -math.inf, 0.0
        for i in range(logs.shape[0]):
            for j in range(logs.shape[1]):
                real, imag, energy = 0.0, 0.0, 1 / powers[k]
                for m in range(entries):
                    response = lines[0, i, m] * lines[1, j, m]
                    weighted = response * weights[k, m]
                    real += weighted * heard[k, m].real
                    imag += weighted * heard[k, m].imag
                    energy += weighted * response
                logs[i, j] = (real * real + imag * imag) / energy - math.log(energy * powers[k])
                best = max(best, logs[i, j])
        for m in range(entries):
            misfit += (heard[k, m].real ** 2 + heard[k, m].imag ** 2) * weights[k, m]
        # A misfit beyond what the noise explains means more noise, and not a surer answer.
        misfit = max((misfit - best) / entries, 1.0)
        for i in range(logs.shape[0]):
            for j in range(logs.shape[1]):
                spread = _GRID[i] * _GRID[i] + _GRID[j] * _GRID[j]
                logs[i, j] = math.exp((logs[i, j] - best) / misfit - spread / 2)
        for axis in range(len(elements)):
            total = mean = square = 0.0
            for i in range(logs.shape[0]):
                for j in range(logs.shape[1]):
                    place = _GRID[j if axis else i]
                    total += logs[i, j]
                    mean += logs[i, j] * place
                    square += logs[i, j] * place * place
            mean, floor = mean / total, (finest * 2 / elements[axis]) ** 2
            moves[k, axis] *= mean
            share = max(square / total - mean * mean, floor / (floor + variances[k, axis]))
            shares[k, axis] = min(share, 1.5)
