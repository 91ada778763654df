"""`pilot-kalman`: the steering task's reference rule. It reads nothing but the observation.

A UE's drift follows from the gyro and the speed, once its direction is known. A linear array does
not measure the direction across the nose. So each UE has a *bank* of extended Kalman filters, one
for each guess of that direction, and each weighted by how well it has predicted so far. On a planar
array of four rows or more the aim gives that direction, and one filter is enough.

A filter's state is the aim's error on each axis, in beam steps, and the path's gain, as an
amplitude over that of the last report. In each frame the rule

1. takes in the last frame's report, if there was one: it measures the error itself;
2. takes in the last pilot's amplitude, which is the gain times the beam pattern at the UE;
3. adds to the error what the UE has drifted, less what the aim has;
4. moves the aim by the bank's mean drift, and by its mean error unless it sweeps.

Arrays have the axes (episode, state or array axis, UE, guess), and single precision for speed.
"""

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.link.sounding.windows import HOLD
from uav_beam_env.policies.base import State
from uav_beam_env.policies.steering import (
    KalmanRule,
    Observed,
    flown_over_height,
    kalman_update,
    steering_actions,
)
from uav_beam_env.policies.trackers.grid import Grid, line_pattern
from uav_beam_env.policies.tracking import settings_named

# Chosen on training topologies.
_GUESSES = np.linspace(-1, 1, 25, dtype=np.float32)  # Over the range that a UE can lie in.
_ROWS_THAT_MEASURE = 4  # Fewer tell too little of the direction across the nose.
_LARGEST_SINE = 0.93  # Of a UE's angle from straight below the airframe.
_GAIN_ERROR, _GAIN_WANDER = 0.12, 0.012  # The gain's deviation after a report, and in a frame.
_FLOOR = 0.017  # The share of a UE's power that its other paths put into the pattern's nulls.
_MEMORY = 0.98  # The share of a guess's log weight that outlasts a frame.

_LEAKAGE = 0.001  # What the env adds to the pattern, when it predicts a pilot's power.
_FLOPS_PER_FILTER = (200, 340)  # On a linear and on a planar array, with a report in every frame.


class PilotKalman(KalmanRule):
    """`pilot-kalman`: the gyro predicts each UE's drift, and the pilots' power corrects the aim."""

    prefix = "pilot_kalman_"
    setting_names = settings_named(prefix)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        grid, self._guessing = Grid(config), config.array_rows < _ROWS_THAT_MEASURE
        sizes = np.array([grid.steps, grid.elements], np.float32)
        self._steps, self._elements = sizes[..., None, None]
        self._identity = np.eye(grid.axes + 1, dtype=np.float32)[None, ..., None, None]
        self._flown = flown_over_height(config) / self._steps[0]
        self._delay_frames = config.reference_delay_ms / config.frame_ms
        self._hold_waits = config.hold_waits_for_feedback
        # The drift is to hold for the frame's middle, and the gyro's reading is older than that.
        self._lead_frames = float(0.5 + np.mean(config.sensor_lag_ms) / config.frame_ms)
        self._report_noise, self._pilot_noise, wander = (
            self._by_episode(name).astype(np.float32) ** 2
            for name in ("sweep_noise", "noise", "wander")
        )
        self._first_covariance = self._diagonal(self._report_noise, _GAIN_ERROR**2)
        # Wider beams drift less. The setting holds for an axis of 128 beams.
        fineness = np.append(grid.counts / 128, 0).astype(np.float32)[:, None, None]
        self._process_noise = self._diagonal(wander * fineness, _GAIN_WANDER**2)

    def flops(self, config: Config) -> float:
        filters = config.num_users * (len(_GUESSES) if self._guessing else 1)
        return super().flops(config) + filters * _FLOPS_PER_FILTER[self._axes - 1]

    def initial_state(self, observations: np.ndarray) -> State:
        aims = _by_axis(Observed(self._layout, observations)["aim"])
        along, across = aims[:, :1], aims[:, 1:]
        if self._guessing:
            across = _GUESSES * np.sqrt(np.maximum(_LARGEST_SINE**2 - along**2, 0.02))
        blank = np.zeros_like(across)
        return {
            "mean": blank + self._identity[:, -1],
            "covariance": blank[:, None] + self._first_covariance,
            "weights": _down(along, across) ** -3,  # As for UEs spread evenly over the ground.
            "across": across,
            "drifts": blank.repeat(self._axes, axis=1),
            "gyro": observations[:, :4].copy(),
        }

    def step(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        seen, state = Observed(self._layout, observations), dict(state)
        slip = state["drifts"] - _by_axis(seen["drift"])  # How the error grew in the last frame.
        if (reported := self._reported(seen)).any():
            self._take_report(state, _by_axis(seen["correction"]), reported)
        self._take_pilot(state, seen, slip)
        errors = state["mean"][:, :-1]
        errors += slip
        state["covariance"] += self._process_noise
        weights = state["weights"] ** _MEMORY + 1e-20  # No guess is ruled out for good.
        state["weights"] = weights = weights / weights.sum(axis=-1, keepdims=True)
        self._predict_drifts(state, _by_axis(seen["aim"]), observations[:, :4].copy())

        error = (weights * errors).sum(axis=-1, keepdims=True)
        variances = np.einsum("baakg->bakg", state["covariance"])[:, :-1] + (errors - error) ** 2
        sweeps = self._sweeps(seen, self._is_uncertain(seen, (weights * variances).sum((1, 3))))
        error[sweeps != HOLD] = 0  # The sweep will remove it.
        drifts = (weights * state["drifts"]).sum(axis=-1, keepdims=True) + error
        return steering_actions(drifts.swapaxes(1, 2), sweeps), state

    def _take_report(self, state: State, corrections: np.ndarray, reported: np.ndarray) -> None:
        """Weigh the guesses by the error that a report found. Their filters then start anew."""
        for axis in range(self._axes):
            error = (corrections - state["mean"][:, :-1])[:, [axis]]
            _update(state, self._identity[:, axis], error, self._report_noise, reported)
        state["mean"] = np.where(reported, self._identity[:, -1], state["mean"])
        state["covariance"] = np.where(
            reported[:, None], self._first_covariance, state["covariance"]
        )

    def _take_pilot(self, state: State, seen: Observed, slip: np.ndarray) -> None:
        """Compare each served UE's pilot with the pattern at the place where a filter expects it.

        The pattern is far from straight within an aim's uncertainty. So its mean, its slope and the
        misfit of that slope come from three points on each axis, as in an unscented filter.
        """
        offsets, gain = _by_axis(seen["offset"]), state["mean"][:, -1:]
        waited = (seen["since_sweep"] < 0.15) | self._hold_waits  # Then the pilot came later.
        delay = np.minimum(waited * seen["delay"] * self._delay_frames, 1).reshape(-1, 1, 1, 1)
        places = offsets + state["mean"][:, :-1] + slip * delay
        reach = np.sqrt(3 * np.einsum("baakg->bakg", state["covariance"])[:, :-1])
        low, middle, high = (self._powers(places + side * reach) for side in (-1, 0, 1))
        others = middle[:, ::-1] if self._axes == 2 else 1  # The other axis's factor.
        low, middle, high = (np.sqrt(power * others + _FLOOR) for power in (low, middle, high))
        bend = (low + high - 2 * middle).sum(axis=1, keepdims=True)
        pattern = middle[:, :1] + bend / 6
        slopes = np.hstack([gain * (high - low) / (2 * reach), pattern])

        # The observation has the pilot's power over the one that the aim predicts.
        predicted = self._powers(offsets).prod(axis=1, keepdims=True) + _LEAKAGE
        amplitude = np.sqrt(10 ** _by_axis(seen["pilot_power"]) * predicted + _FLOOR)
        noise, served = self._pilot_noise + (bend / 3) ** 2, _by_axis(seen["served"]) > 0
        _update(state, slopes, amplitude - gain * pattern, noise, served)

    def _predict_drifts(self, state: State, aims: np.ndarray, gyro: np.ndarray) -> None:
        """Work out how far each guess of a UE's direction moves in the coming frame.

        For the cosines u along the nose, v across it and w down, at the range `height / w`:

            du = yaw v - pitch w - (flown / range) (1 - u^2)
            dv = -yaw u + roll w + (flown / range) u v
        """
        rates = gyro + self._lead_frames * (gyro - state["gyro"])
        yaw, pitch, roll, speed = rates.T[..., None, None, None]
        along, across = aims[:, :1], state["across"] if self._guessing else aims[:, 1:]
        down = _down(along, across)
        flown = speed * self._flown * down
        forwards = yaw * across - pitch * down - flown * (1 - along**2)
        sideways = (roll * down - yaw * along + flown * along * across) * self._steps[0]
        drifts = np.hstack([forwards, sideways / self._steps[-1]][: self._axes])
        state.update(drifts=drifts, across=across + sideways, gyro=gyro)

    def _powers(self, offsets: np.ndarray) -> np.ndarray:
        """Return each axis's power pattern, so many beam steps from a beam's centre."""
        return line_pattern(offsets * self._steps, self._elements) ** 2

    def _diagonal(self, of_error: np.ndarray, of_gain: float) -> np.ndarray:
        """Return the covariance that has these variances, and no correlation."""
        return self._identity * np.where(self._identity[:, -1], of_gain, of_error)[:, None]


def _by_axis(entry: np.ndarray) -> np.ndarray:
    """Return an entry of the observation, (B, K, size), with the shape (B, size, K, 1)."""
    return entry.swapaxes(1, 2)[..., None]


def _down(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return the third direction cosine. No UE is taken to be near the horizon."""
    return np.sqrt(np.maximum(1 - along**2 - across**2, 0.14))


def _update(state: State, *measurement: np.ndarray) -> None:
    """Put what `kalman_update` gives into `state`, in place of the arrays that it holds."""
    state["mean"], state["covariance"], likelihoods = kalman_update(
        state["mean"], state["covariance"], *measurement
    )
    state["weights"] = state["weights"] * likelihoods
