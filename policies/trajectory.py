"""The rules and the network that fly the UAV. A horizontal vector is east + 1j * north."""

from collections.abc import Iterator
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box

from uav_beam_env.channel.deployment import reference_gain
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.policies.network import NetworkPolicy
from uav_beam_env.policies.tracking import TunedRule, settings_named
from uav_beam_env.tasks.trajectory import flight
from uav_beam_env.tasks.trajectory.task import COMPASS, LAYOUTS

_TURNS = np.array(sorted(np.linspace(-1, 1, 37), key=abs))  # Of equally good ones, the least wins.
_COURSES = np.exp(2j * np.pi * np.arange(24) / 24)
_BEAM_EFFICIENCY = 0.25
"""The share of the array's gain that `planner` expects to be left after the precoder."""
_CROWDING = 0.25
"""Two UEs that are `d` beams apart count as `1 / (_CROWDING + d^2)` against a heading."""


class _Seen:
    """A batch of observations, in metres and seconds again."""

    def __init__(self, observations: np.ndarray, kind: str = "trajectory") -> None:
        shared, users = LAYOUTS[kind].split(observations.astype(float))
        self.altitude = flight.MID_ALTITUDE_M + flight.ALTITUDE_UNIT_M * shared[:, 2]
        self.velocity = flight.SPEED_UNIT_MPS * (shared[:, 3] + 1j * shared[:, 4])
        self.nose, self.progress = shared[:, 6] + 1j * shared[:, 7], shared[:, 8]
        self.offsets = flight.LENGTH_UNIT_M * (users[..., 0] + 1j * users[..., 1])
        self.in_sight, self.data = users[..., 3], np.exp(2 * users[..., 5])


def _at_most(vectors: np.ndarray, length: float) -> np.ndarray:
    return vectors * length / np.maximum(np.abs(vectors), max(length, 1e-9))


class Hover(TunedRule, ActionPolicy):
    """`hover`: stays where it starts. The other rules build on it."""

    observation, observation_size = "trajectory", None
    setting_names: ClassVar[tuple[str, ...]] = ()
    follows_id = ("task",)  # So a run always gives it the run's limits and form of action.

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.config = config

    def actions(self, observations: np.ndarray) -> np.ndarray:
        seen = _Seen(observations)
        return self._commands(seen, 0 * seen.velocity, 0 * seen.altitude)

    def _commands(
        self, seen: _Seen, wanted: np.ndarray, climb: np.ndarray, in_sight: Any = None
    ) -> Any:
        """Return the actions that fly a velocity and climb. Given who is in sight, they turn too.

        Under `action="compass"`, they are those that come nearest to the velocity.
        """
        config = self.config
        if config.action == "compass":
            return np.abs(wanted[:, None] - config.compass_speed_mps * COMPASS).argmin(axis=1)
        turn = 0 * climb if in_sight is None else self._turns(seen, wanted, in_sight)
        wanted = _at_most(wanted / config.max_speed_mps, 1)
        return np.column_stack((wanted.real, wanted.imag, climb.clip(-1, 1), turn)).astype("f")

    def _climb(self, seen: _Seen, altitude: float) -> np.ndarray:
        """Return the action's entry that makes for an altitude, and slows down near it."""
        reach = 2 * self.config.step_s * self.config.max_climb_mps
        return (altitude - seen.altitude) / max(reach, 1)

    def _velocities(self, seen: _Seen, wanted: np.ndarray, steps: int) -> np.ndarray:
        """Return the velocity now and after each step, for some wanted ones: (B, n, steps + 1)."""
        most = self.config.max_acceleration_mps2 * self.config.step_s * np.arange(steps + 1)
        now = seen.velocity[:, None, None]
        change = wanted[..., None] - now
        return now + change * np.minimum(most / (np.abs(change) + 1e-9), 1)

    def _turns(self, seen: _Seen, wanted: np.ndarray, in_sight: np.ndarray) -> np.ndarray:
        """Return the turn after which the UEs in sight lie furthest apart in beams."""
        config = self.config
        move = self._velocities(seen, wanted[:, None], 1).mean(axis=2) * config.step_s
        offsets = seen.offsets - move
        directions = (
            offsets / np.hypot(np.abs(offsets), seen.altitude[:, None]) / seen.nose[:, None]
        )
        first, second = np.triu_indices(offsets.shape[1], 1)
        turned = np.exp(-1j * _TURNS * np.radians(config.max_turn_deg_s) * config.step_s)
        # These steps work in place. New arrays of this size would cost more than the arithmetic.
        apart = ((directions[:, first] - directions[:, second])[..., None] * turned).real
        apart *= config.num_antennas / config.array_rows / 2  # From cosines to beams.
        apart *= apart
        apart += _CROWDING
        both = in_sight[:, first, None] * in_sight[:, second, None]
        return _TURNS[np.divide(both, apart, out=apart).sum(axis=1).argmin(axis=1)]


class Centroid(Hover):
    """`centroid`: flies to the UEs' centroid, and hovers there."""

    setting_names = settings_named("centroid_")

    def actions(self, observations: np.ndarray) -> np.ndarray:
        seen = _Seen(observations)
        wanted = seen.offsets.mean(axis=1) / max(3 * self.config.step_s, 3)
        return self._commands(seen, wanted, self._climb(seen, self.config.centroid_altitude_m))


class Orbit(Hover):
    """`orbit`: circles the UEs' centroid counterclockwise, and turns the array."""

    setting_names = settings_named("orbit_")

    def actions(self, observations: np.ndarray) -> np.ndarray:
        seen, config = _Seen(observations), self.config
        outwards = seen.velocity * config.step_s - seen.offsets.mean(axis=1)  # after this step
        # On the circle it flies along it. From far off, it flies straight towards it.
        inwards = np.arctan(4 * (np.abs(outwards) / config.orbit_radius_m - 1))
        wanted = 1j * config.orbit_speed_mps * np.exp(1j * (np.angle(outwards) + inwards))
        return self._commands(
            seen, wanted, self._climb(seen, config.orbit_altitude_m), seen.in_sight
        )


class Planner(Hover):
    """`planner`: rates 24 straight courses on the map, and takes the best for one step.

    A course is worth the utility that the line of sight and the distance predict. It knows nothing
    of shadowing or of the UEs' interference. `planner_energy_weight` keeps it from turning for
    every small gain. To step an env, it needs that env.
    """

    setting_names = settings_named("planner_")
    effort = 10
    env: Any = None

    def actions(self, observations: np.ndarray) -> np.ndarray:
        if self.env is None:
            raise InputError("planner reads the env's map: use make_policy(name, env=env).")
        env = self.env.unwrapped
        return self._plan(
            observations, env.get_attr("scene") if hasattr(env, "get_attr") else [env.scene]
        )

    def drive(self, task: Any) -> Iterator[Outcome]:
        while True:
            scenes = [task.attribute("scene", row) for row in task.simulator.rows]
            yield task.play(self._plan(task.observe(self.observation), scenes))

    def _plan(self, observations: np.ndarray, scenes: Any) -> np.ndarray:
        """The axes are episode, course, step and UE."""
        seen, config = _Seen(observations), self.config
        steps, rows = config.frames_per_episode, np.arange(len(scenes))
        courses = min(config.planner_speed_mps, config.max_speed_mps) * _COURSES
        if config.action == "compass":
            courses = config.compass_speed_mps * COMPASS[1:]
        velocities = self._velocities(seen, courses, config.planner_steps)
        means = (velocities[..., 1:] + velocities[..., :-1]) / 2
        moves = means.cumsum(axis=2) * config.step_s
        points = np.stack((moves.real, moves.imag, 0 * moves.real), axis=3).reshape(
            len(rows), -1, 3
        )
        in_sight = np.reshape(
            [
                scene.line_of_sight(scene.uav_position_m + ahead)
                for scene, ahead in zip(scenes, points, strict=True)
            ],
            (*moves.shape, -1),
        )
        offsets = seen.offsets[:, None, None] - moves[..., None]
        squares = offsets.real**2 + offsets.imag**2 + seen.altitude[:, None, None, None] ** 2
        left = np.rint(steps * (1 - seen.progress))[:, None, None]
        counted = np.arange(config.planner_steps) < left  # The episode may end on the way.
        gained = (counted[..., None] * (self._rates(in_sight, squares) - flight.FUTURE_RATE)).sum(2)
        data = seen.data[:, None] + (gained + flight.FUTURE_RATE * left) / steps
        powers = flight.power_w(np.abs(means), 0, np.abs(np.diff(velocities)) / config.step_s, 0)
        cost = (counted * powers).sum(axis=2) / (flight.FUTURE_POWER_W * steps)
        best = (np.log(data).mean(axis=2) - config.planner_energy_weight * cost).argmax(axis=1)
        return self._commands(
            seen,
            courses[best],
            self._climb(seen, config.planner_altitude_m),
            in_sight[rows, best, 0],
        )

    def _rates(self, in_sight: np.ndarray, squared_distances: np.ndarray) -> np.ndarray:
        """Return the rates that it expects: none for a hidden UE. A range counts by its middle."""
        middles = {name: sum(ends) / 2 for name, ends in self.config.ranges().items()}
        config = self.config.model_copy(update=middles)
        snr = 10 ** (config.snr_db / 10) * config.num_antennas * _BEAM_EFFICIENCY
        gains = squared_distances ** (-config.los_exponent / 2) / reference_gain(config)
        return in_sight * np.log2(1 + snr * gains)


class RouteNetwork(Hover):
    """A network that picks the route alone. The nose turns by the rule of `orbit` and `planner`.

    The network sees the world turned so that the UAV flies roughly east, by a whole number of the
    eight look-ahead directions. What it learns on one course then holds on all.

    Args:
        config: the settings under which it flies. A run gives it its own.
        **network: the arguments of a `NetworkPolicy`, whose three outputs are the wanted velocity
            east, north and up in the turned world. Without them, it only serves a learner.
    """

    outputs = Box(-1, 1, (3,))
    trained_on: Any = None

    def __init__(self, config: Config | None = None, **network: Any) -> None:
        super().__init__(config or Config())
        self.observation = network.get("observation", self.config.observation)
        if network:
            self.network = NetworkPolicy(**network)

    def for_scenario(self, config: Config) -> Self:
        adapted = copy(self)
        adapted.config = config
        return adapted

    def to_dict(self) -> dict[str, Any]:
        """Return the network as a policy file holds it."""
        return self.network.to_dict()

    def inputs(self, observations: np.ndarray) -> np.ndarray:
        """Return observations as the network sees them."""
        turned = observations.copy()
        shared, users = LAYOUTS[self.observation].split(turned)
        eighths = _eighths(shared)
        back = flight.DIRECTIONS[-eighths, None]
        for part, east in (
            (shared[:, None], 0),
            (shared[:, None], 3),
            (shared[:, None], 6),
            (users, 0),
        ):
            vectors = (part[..., east] + 1j * part[..., east + 1]) * back
            part[..., east], part[..., east + 1] = vectors.real, vectors.imag
        ahead = np.arange(users.shape[2] - flight.OWN_SIZE)
        order = flight.OWN_SIZE + ahead // 8 * 8 + (ahead + eighths[:, None, None]) % 8
        users[..., flight.OWN_SIZE :] = np.take_along_axis(users, order, axis=2)
        return turned

    def from_outputs(self, observations: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Return the env's actions for the network's outputs."""
        seen, (east, north, up) = _Seen(observations, self.observation), outputs.T
        wanted = (east + 1j * north) * flight.DIRECTIONS[_eighths(observations)]
        return self._commands(seen, wanted * self.config.max_speed_mps, up, seen.in_sight)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        return self.from_outputs(observations, self.network.actions(self.inputs(observations)))


def _eighths(observations: np.ndarray) -> np.ndarray:
    """Return the UAV's course in whole eighths of a turn, from -4 to 4."""
    return np.rint(np.arctan2(observations[:, 4], observations[:, 3]) * 4 / np.pi).astype(int)
