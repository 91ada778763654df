"""The steering rules that need no training. None is the paper's.

Each rule but `strongest-beams` gives every UE a drift, in beam steps a frame, and picks the frame's
sweep. They differ mainly in where the drift comes from. The strongest is in `pilot_kalman.py`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.sounding.windows import HOLD, NARROW, UNIT
from uav_beam_env.policies.base import ActionPolicy, RecurrentPolicy, State
from uav_beam_env.policies.paper.oracles import ask_env
from uav_beam_env.policies.trackers.grid import Grid
from uav_beam_env.policies.tracking import TunedRule, settings_named, sweep_number
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.steering.layout import MAX_DRIFT, Layout, num_axes
from uav_beam_env.tasks.steering.task import BeamSteering

SWEEP_ACTIONS = np.array([-1, 1 / 6, 1 / 2, 1])
"""The action's last entry for a hold, and for a narrow, a wide and a full sweep."""


def steering_actions(drifts: np.ndarray, sweeps: np.ndarray) -> np.ndarray:
    """Return the env's actions for drifts (B, K, A) in beam steps a frame, and sweeps 0 to 3."""
    scaled = np.clip(drifts.reshape(len(sweeps), -1) / MAX_DRIFT, -1, 1)
    return np.column_stack([scaled, SWEEP_ACTIONS[sweeps]]).astype(np.float32)


class Observed:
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
    setting_names: ClassVar[tuple[str, ...]] = ()
    prefix: ClassVar[str]
    """What the names of the rule's settings start with."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        short_names = (name.removeprefix(self.prefix) for name in self.settings)
        self._constants = SimpleNamespace(
            **dict(zip(short_names, self.settings.values(), strict=True))
        )
        self._axes, self._layout = num_axes(config), self.task.layout(config)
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

    def _by_episode(self, name: str) -> np.ndarray:
        """Return a constant with the shape (B, 1, 1, 1), where B is 1 if all episodes share it."""
        return np.reshape(getattr(self._constants, name), (-1, 1, 1, 1))

    def _sweeps(self, seen: Observed, routine_sweep: np.ndarray) -> np.ndarray:
        """Return each episode's sweep, from 0 to 3, given (B,) flags that a routine one is due."""
        drop_db = -UNIT * seen["pilot_power"].min(axis=(1, 2))
        dropped = drop_db > self._constants.drop_db + self._constants.drop_slope_db * seen["delay"]
        sweeps = np.where(routine_sweep, sweep_number(self._constants.sweep), HOLD)
        return np.where(dropped, sweep_number(self._constants.drop_sweep), sweeps)

    def _periodic_actions(self, seen: Observed, drifts: np.ndarray) -> np.ndarray:
        """Return the env's actions, with a routine sweep after some frames without one."""
        period = self._constants.frames + self._constants.frames_slope * seen["delay"]
        is_over = np.rint(UNIT * seen["since_sweep"]) >= period
        return steering_actions(drifts, self._sweeps(seen, is_over))


class FixedAim(SteeringRule):
    """`fixed-aim`: each aim stays where the last sweep put it."""

    prefix = "fixed_aim_"
    setting_names = settings_named(prefix)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        seen = Observed(self._layout, observations)
        return self._periodic_actions(seen, np.zeros_like(seen["aim"]))


class Extrapolate(SteeringRule):
    """`extrapolate`: each aim goes on at the drift that its last two sweeps measured."""

    prefix = "extrapolate_"
    setting_names = settings_named(prefix)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        seen, gain = Observed(self._layout, observations), self._by_episode("gain")[..., 0]
        return self._periodic_actions(seen, np.float32(gain) * seen["measured_drift"])


class StrongestBeams(SteeringRule):
    """`strongest-beams`, for `action="beams"`: each scheduled UE's strongest reported beam.

    It sweeps narrowly in every frame. A report appears in the next observation, so the beams that
    it names are a frame old.
    """

    task = BeamSteering

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._grid = Grid(config)
        # With fewer UEs than RF chains it names some beams twice, and the env fills those chains.
        self._stream_of_chain = np.arange(config.num_rf_chains) % config.num_streams

    def actions(self, observations: np.ndarray) -> np.ndarray:
        seen = Observed(self._layout, observations)
        strongest = self._grid.near(seen["beams"][..., : self._axes], 0)
        users = np.argsort(-seen["scheduled"], axis=1, kind="stable")[:, self._stream_of_chain]
        beams = np.take_along_axis(strongest, users, axis=1)[..., 0]
        return np.column_stack([beams, np.full(len(beams), NARROW)])


class OracleDrift(SteeringRule):
    """`oracle-drift`: each aim moves as the UE's strongest path truly does. It is noncausal.

    It is not told where that path is, so it still has to sweep. To step an env, it needs that env.
    """

    prefix = "oracle_drift_"
    setting_names = settings_named(prefix)
    env: Any = None

    def actions(self, observations: np.ndarray) -> np.ndarray:
        if self.env is None:
            raise InputError("This oracle looks into the env: use make_policy(name, env=env).")
        return self._told(observations, partial(ask_env, self.env, "true_drift_noncausal"))

    def _drive(self, task: Any) -> Iterator[Outcome]:
        while True:
            yield task.play(self._told(task.observe(self.observation), task.true_drift().get))

    def _told(self, observations: np.ndarray, truth: Callable[[str], np.ndarray]) -> np.ndarray:
        """Return the actions, given a function that looks up the true `drift` or `aim_error`."""
        return self._periodic_actions(Observed(self._layout, observations), truth("drift"))


class OracleAim(OracleDrift):
    """`oracle-aim`: is also told each aim's error, removes it within the frame, and never sweeps.

    It is what perfect tracking of each UE's strongest path would earn.
    """

    setting_names = ()

    def _told(self, observations: np.ndarray, truth: Callable[[str], np.ndarray]) -> np.ndarray:
        holds = np.full(len(observations), HOLD)
        return steering_actions(truth("drift") + truth("aim_error"), holds)


def kalman_update(
    mean: np.ndarray, covariance: np.ndarray, slopes: Any, error: Any, noise: Any, measured: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take one number into many Kalman filters. Return their means, covariances and likelihoods.

    A sweep sometimes finds another path of the UE, and a blockage cuts its power. So that these do
    little harm, a measurement that is more than three deviations off is taken to be noisy enough to
    make it three. The likelihood is likewise that of Student's t, with four degrees of freedom.

    Args:
        mean: (B, n, K, F), the n states of F filters for each of K UEs.
        covariance: (B, n, n, K, F).
        slopes: (B, n, K, F), the measurement's derivative by each state.
        error: (B, 1, K, F), the measurement less what `mean` predicts.
        noise: the measurement's variance. This and the next broadcast to the shape of `error`.
        measured: whether there is a measurement. If not, nothing changes, and the likelihood is 1.
    """
    cross = np.einsum("bij...,bj...->bi...", covariance, slopes)
    variance = (cross * slopes).sum(axis=1, keepdims=True) + noise
    gain = cross * (measured / np.maximum(variance, error**2 / 9))
    likelihood = np.where(measured, (1 + error**2 / variance / 4) ** -2.5 / np.sqrt(variance), 1)
    return mean + gain * error, covariance - gain[:, :, None] * cross[:, None], likelihood


class KalmanRule(SteeringRule, RecurrentPolicy):
    """Makes a routine sweep when its filters have become too uncertain of the aims.

    Its arrays have the four axes of `kalman_update`, so that NumPy's inner loops are long.
    """

    effort = 2

    def first_frames(self, observations: np.ndarray) -> np.ndarray:
        return Observed(self._layout, observations)["frame"] == 0

    def _reported(self, seen: Observed) -> np.ndarray:
        """Return which UEs' reports have just come. An episode's first one corrects no aim."""
        return ((np.rint(UNIT * seen["since_report"]) == 1) & (seen["interval"] > 0))[:, None]

    def _is_uncertain(self, seen: Observed, variances: np.ndarray) -> np.ndarray:
        """Return whether a routine sweep is due, given the (B, K) variances of the aims."""
        scheduled = seen["scheduled"][:, :, 0]
        uncertainty = np.sqrt((variances * scheduled).sum(axis=1) / scheduled.sum(axis=1))
        limit = self._constants.uncertainty + self._constants.uncertainty_slope * seen["delay"]
        return uncertainty > limit


class GyroKalman(KalmanRule):
    """`gyro-kalman`: a Kalman filter learns how each UE's drift follows from the UAV's motion.

    Along the nose, `drift = w1 * yaw rate + w2 * pitch rate + w3 * speed`. Across it, on a planar
    array, the roll rate takes the place of the pitch rate. Each axis has a filter, whose state is
    the three weights. Each sweep measures how far the UE has moved since its last report.
    """

    prefix = "gyro_kalman_"
    setting_names = settings_named(prefix)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        # A turn moves a direction cosine by up to its angle. A UE lies below the UAV, so raising
        # the nose or flying on moves it towards the tail, and lowering the wing moves it right.
        steps_along = config.num_beams / config.array_rows / 2
        by_speed = steps_along * flown_over_height(config)
        scales = np.array([1, config.array_rows / 2 / steps_along])[: self._axes, None]
        means = [[0, -0.65, -0.5 * by_speed], [0, 0.65, 0]]
        self._prior_mean = scales * np.array(means)[: self._axes]
        deviations = self._by_episode("prior") * scales * np.array([0.6, 0.25, 0.25 * by_speed])
        self._prior_covariance = deviations[..., None] ** 2 * np.eye(3)

    def flops(self, config: Config) -> float:
        """Every frame counts an update of the filter, whether or not it has a measurement."""
        return super().flops(config) + 110.0 * config.num_users * self._axes

    def initial_state(self, observations: np.ndarray) -> State:
        seen = Observed(self._layout, observations)
        blank = np.zeros(seen["aim"].shape)[:, None].repeat(3, axis=1)
        return {
            "weights": blank + self._prior_mean.T[:, None],
            "covariance": blank[:, None] + self._first_covariance(),
            "motion_since_report": blank,
            "motion": blank,
            "gyro": self._sensed_motion(seen),
        }

    def step(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        seen = Observed(self._layout, observations)
        weights, moved = state["weights"], state["motion_since_report"]
        wander = self._by_episode("wander")[..., None] ** 2 * self._first_covariance()
        covariance = state["covariance"] + wander

        distances = (seen["measured_drift"] * (UNIT * seen["interval"]))[:, None]
        error = distances - (weights * moved).sum(axis=1, keepdims=True)
        noise, reported = self._by_episode("noise") ** 2, self._reported(seen)
        weights, covariance, _ = kalman_update(weights, covariance, moved, error, noise, reported)
        moved = moved * ~reported + state["motion"]

        # The gyro is read at the frame's start, and the drift is to hold for the frame's middle.
        gyro = self._sensed_motion(seen)
        motion = 1.5 * gyro - 0.5 * state["gyro"]
        variances = np.einsum("bika,bijka,bjka->bk", moved, covariance, moved)
        sweeps = self._sweeps(seen, self._is_uncertain(seen, variances))
        return steering_actions((weights * motion).sum(axis=1), sweeps), {
            "weights": weights,
            "covariance": covariance,
            "motion_since_report": moved,
            "motion": motion,
            "gyro": gyro,
        }

    def _first_covariance(self) -> np.ndarray:
        """Return the prior's covariance as (B, 3, 3, 1, axes). Older pickles hold it without B."""
        return self._prior_covariance.reshape(-1, 1, self._axes, 3, 3).transpose(0, 3, 4, 1, 2)

    def _sensed_motion(self, seen: Observed) -> np.ndarray:
        """Return what each axis's three weights multiply, shape (B, 3, 1, axes)."""
        tilts = ("pitch_rate", "roll_rate")[: self._axes]
        rows = [[[seen["yaw_rate"], seen[tilt], seen["speed"]]] for tilt in tilts]
        return np.array(rows, np.float64).T


def flown_over_height(config: Config) -> float:
    """Return how far the UAV flies in a frame at the reference speed, over its mean height."""
    return float(config.reference_speed_mps * config.frame_ms * 1e-3 / np.mean(config.altitude_m))
