"""The steering rules that need no training. None is the paper's.

Each rule gives every UE a drift, in beam steps a frame, and picks the frame's sweep. They differ
mainly in where the drift comes from.
"""

from abc import abstractmethod
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.base import ActionPolicy, RecurrentPolicy, State
from uav_beam_env.policies.paper.oracles import ask_env
from uav_beam_env.policies.tracking import TunedRule, settings_named, sweep_number
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.steering.layout import MAX_DRIFT, Layout, num_axes
from uav_beam_env.tasks.steering.task import Steering

SWEEP_ACTIONS = np.array([-1, 1 / 6, 1 / 2, 1])
"""The action's last entry for a hold, and for a narrow, a wide and a full sweep."""
_UNIT = 10  # The observation counts frames and decibels in tens.


def steering_actions(drifts: np.ndarray, sweeps: np.ndarray) -> np.ndarray:
    """Return the env's actions for drifts (B, K, A) in beam steps a frame, and sweeps 0 to 3."""
    scaled = np.clip(drifts.reshape(len(drifts), -1) / MAX_DRIFT, -1, 1)
    return np.column_stack([scaled, SWEEP_ACTIONS[sweeps]]).astype(np.float32)


class _Observed:
    """A batch of observations by the names of its entries: (B,) if shared, else (B, K, size)."""

    def __init__(self, layout: Layout, observations: np.ndarray) -> None:
        self._layout = layout
        self._shared, self._users = layout.split(observations)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._layout.shared:
            return self._shared[:, self._layout.shared[name].start]
        return self._users[:, :, self._layout.user[name]]


class SteeringRule(TunedRule, ActionPolicy):
    """Sweeps when a UE's pilot power falls, or when the rule finds a routine sweep due.

    A longer feedback delay makes a sweep dearer, so every threshold grows with it.
    """

    observation = "steering"
    prefix: ClassVar[str]
    """What the names of the rule's settings start with."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        short_names = (name.removeprefix(self.prefix) for name in self.settings)
        self._constants = SimpleNamespace(
            **dict(zip(short_names, self.settings.values(), strict=True))
        )
        self._axes, self._layout = num_axes(config), Steering.layout(config)
        self.observation_size = len(self._layout.shared) + config.num_users * self._layout.width

    def drive(self, task: Task) -> Iterator[Outcome]:
        return self.for_scenario(task.config)._drive(task)

    def _drive(self, task: Task) -> Iterator[Outcome]:
        return super().drive(task)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) not in (1, 2) or shape[-1] != self.observation_size:
            raise InputError(
                f"This rule reads a steering observation of length {self.observation_size}; got "
                f"shape {shape}. Build it for the env that it steps: make_policy(name, env=env)."
            )

    def flops(self, config: Config) -> float:
        return 8.0 + config.num_users * (1 + 3 * self._axes)

    def _actions(self, seen: _Observed, drifts: Any, routine_sweep: np.ndarray) -> np.ndarray:
        """Return the env's actions for (B, K, axes) drifts, and (B,) flags of a routine sweep."""
        drop_db = -_UNIT * seen["pilot_power"].min(axis=(1, 2))
        dropped = drop_db > self._constants.drop_db + self._constants.drop_slope_db * seen["delay"]
        sweeps = np.where(routine_sweep, sweep_number(self._constants.sweep), 0)
        sweeps = np.where(dropped, sweep_number(self._constants.drop_sweep), sweeps)
        return steering_actions(drifts, sweeps)


class _PeriodicRule(SteeringRule):
    """Makes a routine sweep after some frames without one."""

    @abstractmethod
    def _drifts(self, seen: _Observed) -> np.ndarray:
        """Return each UE's drift, shape (B, K, axes)."""

    def actions(self, observations: np.ndarray) -> np.ndarray:
        seen = _Observed(self._layout, observations)
        return self._actions(seen, self._drifts(seen), self._period_is_over(seen))

    def _period_is_over(self, seen: _Observed) -> np.ndarray:
        period = self._constants.frames + self._constants.frames_slope * seen["delay"]
        return np.rint(_UNIT * seen["since_sweep"]) >= period


class FixedAim(_PeriodicRule):
    """`fixed-aim`: each aim stays where the last sweep put it."""

    prefix = "fixed_aim_"
    setting_names = settings_named(prefix)

    def _drifts(self, seen: _Observed) -> np.ndarray:
        return np.zeros_like(seen["aim"])


class Extrapolate(_PeriodicRule):
    """`extrapolate`: each aim goes on at the drift that its last two sweeps measured."""

    prefix = "extrapolate_"
    setting_names = settings_named(prefix)

    def _drifts(self, seen: _Observed) -> np.ndarray:
        return np.float32(np.reshape(self._constants.gain, (-1, 1, 1))) * seen["measured_drift"]


class OracleDrift(_PeriodicRule):
    """`oracle-drift`: each aim moves as the UE's strongest path truly does. It is noncausal.

    It is not told where that path is, so it still has to sweep. To step an env, it needs that env.
    """

    prefix = "oracle_drift_"
    setting_names = settings_named(prefix)
    env: Any = None

    def _drifts(self, seen: _Observed) -> np.ndarray:
        if self.env is None:
            raise InputError("oracle-drift looks into the env: use make_policy(name, env=env).")
        return ask_env(self.env, "true_drift_noncausal", "drift").reshape(seen["aim"].shape)

    def _drive(self, task: Any) -> Iterator[Outcome]:
        while True:
            seen = _Observed(self._layout, task.observe(self.observation))
            actions = self._actions(seen, task.true_drift()["drift"], self._period_is_over(seen))
            yield task.play(actions)


class GyroKalman(SteeringRule, RecurrentPolicy):
    """`gyro-kalman`: a Kalman filter learns how each UE's drift follows from the UAV's motion.

    Along the nose, `drift = w1 * yaw rate + w2 * pitch rate + w3 * speed`. Across it, on a planar
    array, the roll rate takes the place of the pitch rate. The filter's state is the three weights,
    and each sweep measures how far the UE has moved since its last report. A routine sweep is due
    when the filter has become too uncertain of the aims.
    """

    prefix = "gyro_kalman_"
    setting_names = settings_named(prefix)
    effort = 2

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        # A turn moves a direction cosine by up to its angle. A UE lies below the UAV, so raising
        # the nose or flying on moves it towards the tail, and lowering the wing moves it right.
        steps_along = config.num_beams / config.array_rows / 2
        flown_m = config.reference_speed_mps * config.frame_ms * 1e-3
        by_speed = steps_along * flown_m / np.mean(config.altitude_m)
        scales = np.array([1, config.array_rows / 2 / steps_along])[: self._axes, None]
        means = [[0, -0.65, -0.5 * by_speed], [0, 0.65, 0]]
        self._prior_mean = scales * np.array(means)[: self._axes]
        prior = np.reshape(self._constants.prior, (-1, 1, 1, 1))
        deviations = prior * scales * np.array([0.6, 0.25, 0.25 * by_speed])
        self._prior_covariance = deviations[..., None] ** 2 * np.eye(3)

    def flops(self, config: Config) -> float:
        """Every frame counts an update of the filter, whether or not it has a measurement."""
        return super().flops(config) + 110.0 * config.num_users * self._axes

    def first_frames(self, observations: np.ndarray) -> np.ndarray:
        return _Observed(self._layout, observations)["frame"] == 0

    def initial_state(self, observations: np.ndarray) -> State:
        seen = _Observed(self._layout, observations)
        shape = (*seen["aim"].shape, 3)
        return {
            "weights": np.broadcast_to(self._prior_mean, shape).copy(),
            "covariance": np.broadcast_to(self._prior_covariance, (*shape, 3)).copy(),
            "motion_since_report": np.zeros(shape),
            "motion": np.zeros((len(observations), 1, self._axes, 3)),
            "gyro": self._sensed_motion(seen),
        }

    def step(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        seen = _Observed(self._layout, observations)
        weights, moved = state["weights"].copy(), state["motion_since_report"].copy()
        wander = np.reshape(self._constants.wander, (-1, 1, 1, 1, 1))
        covariance = state["covariance"] + wander**2 * self._prior_covariance

        # A report has come if it is one frame old. An episode's first ends no interval.
        frames = _UNIT * seen["interval"]
        reported = ((np.rint(_UNIT * seen["since_report"]) == 1) & (frames > 0))[:, :, 0]
        distances = (seen["measured_drift"] * frames)[reported]
        noise = np.full(len(observations), self._constants.noise)[reported.nonzero()[0], None]
        weights[reported], covariance[reported] = self._updated(
            weights[reported], covariance[reported], moved[reported], distances, noise
        )
        moved[reported] = 0
        moved += state["motion"]

        # The gyro is read at the frame's start, and the drift is to hold for the frame's middle.
        gyro = self._sensed_motion(seen)
        motion = 1.5 * gyro - 0.5 * state["gyro"]
        drifts = np.einsum("bkai,bkai->bka", weights, motion)
        variances = np.einsum("bkai,bkaij,bkaj->bk", moved, covariance, moved)
        scheduled = seen["scheduled"][:, :, 0]
        uncertainty = np.sqrt((variances * scheduled).sum(axis=1) / scheduled.sum(axis=1))
        due = (
            uncertainty
            > self._constants.uncertainty + self._constants.uncertainty_slope * seen["delay"]
        )
        return self._actions(seen, drifts, due), {
            "weights": weights,
            "covariance": covariance,
            "motion_since_report": moved,
            "motion": motion,
            "gyro": gyro,
        }

    def _sensed_motion(self, seen: _Observed) -> np.ndarray:
        """Return what each axis's three weights multiply, shape (B, 1, axes, 3)."""
        tilts = ("pitch_rate", "roll_rate")[: self._axes]
        rows = [[seen["yaw_rate"], seen[tilt], seen["speed"]] for tilt in tilts]
        return np.array(rows, np.float64).transpose(2, 0, 1)[:, None]

    def _updated(
        self,
        weights: np.ndarray,
        covariance: np.ndarray,
        motion: np.ndarray,
        distance: np.ndarray,
        noise: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and their covariance after measuring `distance = weights . motion`.

        A sweep sometimes finds another path of the UE. So that this does little harm, a measurement
        that is more than three deviations off is taken to be noisy enough to make it three.
        """
        cross = np.einsum("naij,naj->nai", covariance, motion)
        error = distance - (weights * motion).sum(axis=-1)
        variance = (cross * motion).sum(axis=-1) + noise**2
        gain = cross / np.maximum(variance, (error / 3) ** 2)[..., None]
        return weights + gain * error[..., None], covariance - gain[..., None] * cross[:, :, None]
