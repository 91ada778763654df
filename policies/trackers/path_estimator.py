"""What measured coefficients tell `geometric` of each UE's path.

`PathEstimator` finds the path's direction, as a posterior on a grid. `PowerDropDetector` watches
its power, to tell when that path is no longer the one to serve.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_beam_env.compiled.jit import entry
from uav_beam_env.config.model import Config
from uav_beam_env.policies.trackers.grid import MIN_SNR, SCATTERED_POWER, Grid, line_pattern

# Chosen on training topologies. Lengths are in beamwidths.
_FINEST = 0.08  # No measurement counts as having a smaller deviation.
_WIDEST = 0.5  # The grid spans three deviations each way, of at most this.
_GRID = np.linspace(-3, 3, 11)
_SIDELOBES_ONLY = 0.8  # Below this share of the scattered paths' peak, a beam gets only sidelobes.

_PATTERN_FLOPS = 7  # One value of one axis's pattern, a sine counting as one operation.

# Chosen on training topologies. A sweep's value is the share of a frame that it is worth spending.
_FORGETTING = 0.3  # The weight of one frame in a path's mean power.
_MISS = 0.25  # Pilots with less than this share of the expected power have missed the path.
_WEAK = 0.2  # A UE is weak, as under blockage, below this share of its peak power.
_MISS_VALUE, _WEAK_MISS_VALUE = 0.5, 0.1  # What a miss adds to the value: usually, and if weak.
_WEAK_VALUE = 0.005  # What each frame of being weak adds.
_RETURNED = 0.3  # Sidelobes that suggest this share of the peak say that a blockage has ended.
_RETURNED_VALUE = 0.1  # What that adds.
_VALUE_DECAY = 0.9  # Factor on the value after a frame that added nothing.
_FALSE_ALARM_DECAY = 0.5  # Factor on a UE's weight after a sweep that found its beam unchanged.
_MAIN_PATH = 0.35  # A path with this share of the peak power counts as the UE's main one.
_MUCH_STRONGER = 10  # A path this much stronger than the tracked one means that the UE was lost.
_ABSENT = 0.02  # A partial sweep that finds less than this share of the peak has missed the UE.


class PathFit(NamedTuple):
    """What coefficients say of each UE's path."""

    moves: np.ndarray  # (n, axes) of the cosines' means
    variance_ratios: np.ndarray  # (n, axes) their variances after the measurement, over before
    received: np.ndarray  # (n,) the power in the measured beams
    beam_gain: np.ndarray  # (n,) the share of the path's power that they were expected to hold
    sidelobe_power: np.ndarray  # (n,) the power of all the UE's paths, as far sidelobes suggest


class PathEstimator(Grid):
    """The codebook's grid with the fit of a path to measurements. It counts its FLOPs.

    Attributes:
        cells: (axes,) a beam's width, or the step between codewords where that is larger.
        flops: the work done so far.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.cells, self.flops = np.maximum(self.widths, self.steps), 0.0
        self._patterns = np.ones((2, len(_GRID), max(config.num_rf_chains, 9)))
        self._likelihoods = np.zeros((len(_GRID), len(_GRID) if self.axes > 1 else 1))

    def near(self, cosines: np.ndarray, window: np.ndarray) -> np.ndarray:
        self.flops += 5 * len(cosines) * window.size
        return super().near(cosines, window)

    def offsets(self, beams: np.ndarray, cosines: np.ndarray) -> np.ndarray:
        offsets = super().offsets(beams, cosines)
        self.flops += 6 * offsets.size  # With the comparison that follows.
        return offsets

    def channels(self, beams: np.ndarray, cosines: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Return each path's `h^H c`, less a phase of the codeword and one of the path."""
        patterns = line_pattern(self.directions[beams] - cosines[:, None], self.elements)
        self.flops += patterns.size * (_PATTERN_FLOPS + 1)
        return np.sqrt(powers)[:, None] * patterns.prod(axis=2)

    def fit(
        self,
        beams: np.ndarray,
        measured: np.ndarray,
        noise: np.ndarray,
        prior: tuple[np.ndarray, np.ndarray, np.ndarray],
        with_phases: bool = True,
    ) -> PathFit:
        """Weigh a grid of directions by how well one path explains each row of coefficients.

        `beams`, `measured` and `noise` are (n, entries). `prior` has the cosines, their variances
        and the path's power. The path's gain is complex normal, and the UE's other paths count as
        noise that falls off as their sidelobes do. Without phases, only amplitudes are compared.
        """
        users, entries = measured.shape
        fit = PathFit(*np.empty((2, users, self.axes)), *np.zeros((3, users)))
        cosines, variances, power = prior
        if with_phases:
            measured = measured * self.phase_correction[beams]
        offsets, weights = self.directions[beams] - cosines[:, None], noise.copy()
        scattering = self.angular_spread, SCATTERED_POWER
        _weigh(offsets, measured, power, self.elements, *scattering, weights, *fit[2:])
        buffers = self._patterns, self._likelihoods, fit.moves, fit.variance_ratios
        _posterior(
            offsets, measured, weights, variances, power, self.elements, with_phases, *buffers
        )
        lines = self.axes * (len(_GRID) * (_PATTERN_FLOPS + 2) + 18)
        per_point = (6 + self.axes) * entries + 12 + 4 * self.axes
        self.flops += users * (entries * (lines + 28) + self._likelihoods.size * per_point + 30)
        return fit


@entry
def _weigh(
    offsets: np.ndarray,
    measured: np.ndarray,
    powers: np.ndarray,
    elements: np.ndarray,
    spread: np.ndarray,
    scattered: float,
    weights: np.ndarray,
    received: np.ndarray,
    beam_gain: np.ndarray,
    sidelobe_power: np.ndarray,
) -> None:
    """Turn the noise in `weights` into each entry's precision, and add up the powers."""
    for k in range(len(measured)):
        evidence = 1 / powers[k]
        for m in range(measured.shape[1]):
            share = leakage = pattern = 1.0
            for axis in range(len(elements)):
                widths = math.sin(offsets[k, m, axis] * (math.pi / 2)) * elements[axis] / math.pi
                falling = spread[axis] * spread[axis] + widths * widths
                share *= spread[axis] * spread[axis] / falling
                leakage /= math.pi * falling
                pattern *= line_pattern(offsets[k, m, axis], elements[axis])
            noise, power = weights[k, m], measured[k, m].real ** 2 + measured[k, m].imag ** 2
            weights[k, m] = 1 / (scattered * leakage * powers[k] + noise)
            received[k] += power
            beam_gain[k] += pattern * pattern
            if share < _SIDELOBES_ONLY:
                sidelobe_power[k] += (power - noise) * weights[k, m]
                evidence += leakage * weights[k, m]
        sidelobe_power[k] /= evidence


@entry
def _posterior(
    offsets: np.ndarray,
    measured: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
    powers: np.ndarray,
    elements: np.ndarray,
    with_phases: bool,
    patterns: np.ndarray,
    likelihoods: np.ndarray,
    moves: np.ndarray,
    variance_ratios: np.ndarray,
) -> None:
    """Write the posterior's mean and variance on each axis."""
    entries = measured.shape[1]
    for k in range(len(measured)):
        for axis in range(len(elements)):
            moves[k, axis] = min(math.sqrt(variances[k, axis]), _WIDEST * 2 / elements[axis])
            for i in range(len(_GRID)):
                for m in range(entries):
                    offset = offsets[k, m, axis] - _GRID[i] * moves[k, axis]
                    pattern = line_pattern(offset, elements[axis])
                    patterns[axis, i, m] = pattern if with_phases else abs(pattern)
        best, misfit = -math.inf, 0.0
        for i in range(likelihoods.shape[0]):
            for j in range(likelihoods.shape[1]):
                real, imag, energy = 0.0, 0.0, 1 / powers[k]
                for m in range(entries):
                    response = patterns[0, i, m] * patterns[1, j, m]
                    weighted = response * weights[k, m]
                    real += weighted * measured[k, m].real
                    imag += weighted * measured[k, m].imag
                    energy += weighted * response
                likelihoods[i, j] = (real * real + imag * imag) / energy - math.log(
                    energy * powers[k]
                )
                best = max(best, likelihoods[i, j])
        for m in range(entries):
            misfit += (measured[k, m].real ** 2 + measured[k, m].imag ** 2) * weights[k, m]
        # A misfit beyond what the noise explains means more noise, and not a surer answer.
        misfit = max((misfit - best) / entries, 1.0)
        for i in range(likelihoods.shape[0]):
            for j in range(likelihoods.shape[1]):
                distance = _GRID[i] * _GRID[i] + _GRID[j] * _GRID[j]
                likelihoods[i, j] = math.exp((likelihoods[i, j] - best) / misfit - distance / 2)
        for axis in range(len(elements)):
            total = mean = square = 0.0
            for i in range(likelihoods.shape[0]):
                for j in range(likelihoods.shape[1]):
                    place = _GRID[j if axis else i]
                    total += likelihoods[i, j]
                    mean += likelihoods[i, j] * place
                    square += likelihoods[i, j] * place * place
            mean, floor = mean / total, (_FINEST * 2 / elements[axis]) ** 2
            moves[k, axis] *= mean
            share = max(square / total - mean * mean, floor / (floor + variances[k, axis]))
            variance_ratios[k, axis] = min(share, 1.5)


class PowerDropDetector:
    """Adds up the evidence, since the last sweep, that sweeping for a UE would pay.

    Attributes:
        power: (K,) the running mean of the tracked path's power.
        sweep_value: (K,) what a sweep for the UE is worth, as a share of a frame.
        weight: (K,) how much new evidence counts. It falls with each false alarm.
        maybe_outside: (K,) whether the UE may lie outside the last sweep, which was partial. Either
            it was weak there and no full sweep has been tried, or next to nothing was received.
        needs_full_sweep: (K,) whether both hold, so that a full sweep is due at once.
        flops: the work done so far.
    """

    def __init__(self, power: np.ndarray, noise: float) -> None:
        self.power, self._swept_power, self._peak = power, power.copy(), power.copy()
        self.sweep_value, self.weight = np.zeros(len(power)), np.ones(len(power))
        self.maybe_outside, self.needs_full_sweep, self._searched = np.zeros((3, len(power)), bool)
        self._noise, self.flops = noise, 0.0

    @property
    def in_range(self) -> np.ndarray:
        """(K,) whether the UE was ever strong enough to be served."""
        return self._peak > MIN_SNR * self._noise

    def track_was_wrong(self, gains: np.ndarray, full_sweep: bool) -> np.ndarray:
        """Return whose tracks must start anew, if a sweep finds these (K,) gains away from them.

        Either the main path itself was not where it should be, or a full sweep has found a lost UE.
        """
        self.flops += 5 * len(gains)
        main_path = np.minimum(gains, self._swept_power) > _MAIN_PATH * self._peak
        return main_path | (full_sweep & self.maybe_outside & (gains > _MUCH_STRONGER * self.power))

    def update_from_pilots(self, users: np.ndarray, fit: PathFit) -> None:
        """Compare the power in a frame's pilots with what the tracks predicted."""
        state = self.power, self._swept_power, self._peak, self.sweep_value, self.weight
        _add_evidence(users, fit.received, fit.beam_gain, fit.sidelobe_power, self._noise, *state)
        self.flops += 28 * len(users)

    def update_from_sweep(
        self, users: np.ndarray, power: np.ndarray, moved: np.ndarray, full_sweep: bool
    ) -> None:
        """Take in the power that a sweep found on some UEs' tracks, and which of those it moved."""
        decay = np.where(self.sweep_value[users] > 0.05, _FALSE_ALARM_DECAY, 1.0)
        self.weight[users] = np.where(moved, 1.0, np.maximum(self.weight[users] * decay, 0.02))
        share = np.where(self.in_range[users], power / self._peak[users], 1.0)
        self._searched[users] = searched = (self._searched[users] | full_sweep) & (share < _WEAK)
        self.maybe_outside[users] = (share < np.where(searched, _ABSENT, _WEAK)) & (not full_sweep)
        self.needs_full_sweep[:] = False
        self.needs_full_sweep[users] = (share < _ABSENT) & ~searched
        self.power[users], self._swept_power[users], self.sweep_value[users] = power, power, 0.0
        np.maximum(self._peak, self.power, out=self._peak)
        self.flops += 11 * len(users)


@entry
def _add_evidence(
    users: np.ndarray,
    received: np.ndarray,
    beam_gain: np.ndarray,
    sidelobe_power: np.ndarray,
    noise: float,
    power: np.ndarray,
    swept_power: np.ndarray,
    peak: np.ndarray,
    sweep_value: np.ndarray,
    weight: np.ndarray,
) -> None:
    for n in range(len(users)):
        k, share = users[n], beam_gain[n] + 0.05
        weak, evidence = power[k] < _WEAK * peak[k], 0.0
        if received[n] < _MISS * swept_power[k] * beam_gain[n]:
            evidence += _WEAK_MISS_VALUE if weak else _MISS_VALUE
        if weak:
            returned = sidelobe_power[n] > _RETURNED * peak[k]
            evidence += _WEAK_VALUE + (_RETURNED_VALUE if returned else 0.0)
        if peak[k] > MIN_SNR * noise:
            if evidence > 0:
                sweep_value[k] += weight[k] * evidence
            else:
                sweep_value[k] *= _VALUE_DECAY
        power[k] += _FORGETTING * min(share, 1.0) * (received[n] / share - power[k])
        power[k] = max(power[k], 1e-6 * noise)
