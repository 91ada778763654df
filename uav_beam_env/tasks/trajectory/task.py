"""The trajectory task, and the engine that it plays on."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from uav_beam_env.channel.deployment import SceneModel
from uav_beam_env.channel.motion import MotionModel
from uav_beam_env.compiled.jit import Packed, Stage, WithState
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.fields import bounds
from uav_beam_env.config.model import Config
from uav_beam_env.config.trajectory import CITIES, MAP_MARGIN_M
from uav_beam_env.link.engine import Stages
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import MAX_BATCH_BYTES, Simulator
from uav_beam_env.tasks.base import COMMON_INFO, BlockLayout, Columns, Task
from uav_beam_env.tasks.metrics import METRICS, Metric
from uav_beam_env.tasks.trajectory import flight
from uav_beam_env.tasks.trajectory.city import Scene
from uav_beam_env.tasks.trajectory.flight import LOOKOUTS, OWN_SIZE, SHARED_SIZE, Grid, Limits

METRICS["fair_efficiency"] = Metric(
    "Fair efficiency",
    "Mbit/J",
    note="Fair efficiency is the data per joule, with a geometric mean over the UEs.",
)
METRICS["power_w"] = Metric("Power", "W", decimals=1)
METRICS["los_share"] = Metric("In sight", "", "Share of UEs with a line of sight", 3, "UEs")

LAYOUTS = {
    "trajectory": BlockLayout(SHARED_SIZE, OWN_SIZE + len(LOOKOUTS) - 1),
    "no_look_ahead": BlockLayout(SHARED_SIZE, OWN_SIZE),
}
COMPASS = np.array([0, *flight.DIRECTIONS])
"""The direction of each action of `action="compass"`."""
_BOUND = 100  # Of every entry of the observation. Only a UAV 30 km away reaches it.


class CitySimulator(Simulator):
    """The compiled engine, with a city and a UAV that is flown. `flights` holds those."""

    def __init__(self, config: Config, batch: int, threads: int | None, source: Any) -> None:
        super().__init__(config, batch, threads, source)
        if config.frames_per_step * config.frame_ms > 1e3 * config.step_s:
            raise InputError("frames_per_step frames of frame_ms do not fit into step_s.")
        grid, top, edges, heights = self._maps()
        self._models = SceneModel.of(config), MotionModel.of(config)
        batch, users = self.batch, config.num_users
        self.flights = flight.Flights(
            Limits(*(getattr(config, name) for name in Limits._fields)),
            grid,
            top,
            self._lowest_altitude(top),
            config.action == "compass",
            edges,
            heights,
            self._models[0].allocate(batch),
            self._models[1].allocate(batch),
            commands=np.zeros((batch, 4)),
            uavs=np.zeros(batch, flight.UAV),
            lookouts=np.zeros((batch, len(LOOKOUTS), 3)),
            in_sight=np.zeros((batch, len(LOOKOUTS), users), np.bool_),
            rates=np.zeros((batch, users)),
            totals=np.zeros((batch, users)),
            observations=np.zeros((batch, LAYOUTS["trajectory"].size(users)), np.float32),
        )
        self.step_frames: list[Outcome] = []
        self._packed = Packed(self.flights)
        self._take_off = self.program(
            *self.own(flight.start_flight, flight.look, flight.pose_scene, flight.close_step)
        )
        self.next_frame = self.program(*self.frame.next_frame)

    def _maps(self) -> tuple[Grid, float, np.ndarray, np.ndarray]:
        """Return the `grid`, `top`, `edges` and `heights` of the configuration's city."""
        config, source = self.config, self.source
        if config.city not in CITIES:
            edges, heights = source.edges, source.heights  # type: ignore[attr-defined]
            return Grid(), float(heights.max()), np.array([[edges, edges]]), heights[None]
        built_share, per_km2, scale = CITIES[config.city]
        spacing = 1000 / math.sqrt(per_km2)
        size = 2 * math.ceil((config.area_side_m + 2 * MAP_MARGIN_M) / spacing + 2)
        if 4 * self.batch * size**2 > MAX_BATCH_BYTES:
            raise InputError(f"num_envs: so many cities need over {MAX_BATCH_BYTES // 2**30} GiB.")
        if (top := config.min_altitude_m - config.roof_clearance_m) < 2:
            raise InputError("min_altitude_m less roof_clearance_m leaves no room for buildings.")
        return (
            Grid(spacing, spacing * (1 - math.sqrt(built_share)), scale),
            top,
            np.zeros((self.batch, 2, size + 1)),
            np.zeros((self.batch, size, size), np.float32),
        )

    def _lowest_altitude(self, top: float) -> float:
        """Return how low the UAV may fly, or refuse settings that leave it no room."""
        config = self.config
        low, high = bounds(config.altitude_m)
        if not config.min_altitude_m <= low <= high <= config.max_altitude_m:
            raise InputError(
                f"altitude_m ({config.altitude_m}), where the UAV starts, must be from "
                f"min_altitude_m ({config.min_altitude_m:g}) to max_altitude_m "
                f"({config.max_altitude_m:g})."
            )
        if (lowest := top + config.roof_clearance_m) > config.max_altitude_m:
            raise InputError(
                f"The city's highest roof, at {top:g} m, leaves no room to fly. Raise "
                f"max_altitude_m to at least {math.ceil(lowest)}."
            )
        return max(lowest, config.min_altitude_m)

    def own(self, *stages: Stage) -> Stages:
        """Return stages of `flight.py`, ready for a program."""
        return [WithState(stage, self._packed) for stage in stages]

    def draw_topologies(self, rows: np.ndarray) -> None:
        """Draw the paper's scene, and then put it into a city."""
        super().draw_topologies(rows)
        flights = self.flights
        flights.uavs[rows], flights.totals[rows] = 0, 0
        flights.scene_models[rows], flights.motion_models[rows] = (
            model.records(self.clocks.keys, rows) for model in self._models
        )
        self._take_off(rows)

    def advance(self, outcome: Outcome) -> None:
        """Leave the step's last frame. The next sweep has to wait for the next move."""
        self.next_frame(self.rows)

    def frame_state(self) -> list[np.ndarray]:
        flown = self.flights[self.flights._fields.index("commands") :]
        return [*super().frame_state(), *self.scenes, self.link.world.arrays.facing, *flown]  # type: ignore[list-item]

    def sample(self) -> "CitySimulator":
        return CitySimulator(self.config, 1, 1, self.source)

    def scene(self, row: int) -> Scene:
        """Return a row's map and positions. The map is a read-only view, until the next reset."""
        city, flights = flight.height_map(self.flights, row), self.flights
        for array in city:
            array.flags.writeable = False
        return Scene(
            city, flights.top, self.scenes.users[row].copy(), flights.lookouts[row, 0].copy()
        )


def _keep(outcome: Outcome, frames: list[Outcome], rows: np.ndarray) -> None:
    frames.append(outcome.copy())


class Trajectory(Task):
    """The action flies the UAV for a step. Then the link plays a few frames at the new pose.

    A step's outcome has the frames' mean rates and summary. Its SINRs, schedule and beams are
    those of the last frame.
    """

    name = recipe = "trajectory"
    action_key, action_names = "action", ()
    info_scalars = (*COMMON_INFO, "outage", "overrun")
    observations = tuple(LAYOUTS)
    reference = "planner"
    shipped = "learned-trajectory"
    simple_rules = ("hover", "centroid", "orbit", reference)
    comparison = (*simple_rules, shipped)
    rivals = simple_rules[2:]
    score = "fair_efficiency"
    metrics = (score, "power_w", "los_share")
    table = ("power_w", "net_se", "jain", "los_share")
    step_name, gif_frame_ms = "step", 120
    attributes = (*Scene._fields, "line_of_sight", "scene")
    assistant = "uav_beam_env.policies.trajectory:RouteNetwork"
    picture = "uav_beam_env.tasks.trajectory.picture:Route"
    terminates = sweeps_every_frame = uses_selector = needs_actions = True
    simulator: CitySimulator

    def __init__(self, simulator: CitySimulator, selector: Any = None) -> None:
        super().__init__(simulator, selector)
        self.advance = simulator.next_frame

    @classmethod
    def new_engine(cls, config: Config, batch: int, threads: Any, source: Any, model: Any) -> Any:
        if model is not None:
            raise InputError(
                "ReferenceEnv has no trajectory task, which runs on the compiled link alone. Use "
                "gymnasium.make, and change the link through its settings."
            )
        return CitySimulator(config, batch, threads, source)

    @classmethod
    def step_s(cls, config: Config) -> float:
        return config.step_s

    @classmethod
    def frames_per_step(cls, config: Config) -> int:
        return config.frames_per_step

    @classmethod
    def layout(cls, config: Config) -> BlockLayout:
        return LAYOUTS.get(str(config.observation), LAYOUTS["trajectory"])

    @classmethod
    def action_space(cls, config: Config) -> Box | Discrete:
        return Discrete(len(COMPASS)) if config.action == "compass" else Box(-1, 1, (4,))

    @classmethod
    def space(cls, config: Config, kind: str) -> Box:
        return Box(-_BOUND, _BOUND, (LAYOUTS[kind].size(config.num_users),))

    def _frame(self) -> tuple[np.ndarray, Stages]:
        simulator, frame = self.simulator, self.simulator.frame
        one_frame = [
            *simulator.own(flight.pose_scene),
            *frame.probe_all,
            *frame.sweep,
            *frame.schedule_users,
            *(self.selector.stages if self.selector else ()),  # Without one it only observes.
            *frame.transmit,
            *simulator.own(flight.add_frame),
            partial(_keep, simulator.out, simulator.step_frames),
        ]
        stages = [
            *simulator.own(flight.fly, flight.look),
            *one_frame,
            *[*frame.next_frame, *one_frame] * (self.config.frames_per_step - 1),
            *simulator.own(flight.close_step),
        ]
        if self.config.action == "compass":
            return np.zeros(simulator.batch, np.int64), stages
        return simulator.flights.commands, stages

    def run(self, actions: Any, rows: np.ndarray, advance: bool = False) -> Outcome:
        simulator, config = self.simulator, self.config
        if config.action == "compass":
            wanted = COMPASS[actions] * config.compass_speed_mps / config.max_speed_mps
            simulator.flights.commands[:, :2] = np.column_stack((wanted.real, wanted.imag))
        (frames := simulator.step_frames).clear()
        outcome = super().run(actions, rows).copy()
        outcome.rates[:] = simulator.flights.rates
        for key in self.info_scalars:  # A flag is set if it is in any frame.
            outcome.summary[key] = sum(frame.summary[key] for frame in frames) / len(frames)
        if config.action == "compass":
            outcome.summary["action"] = actions
        if advance:
            self.advance(rows)
        return outcome

    @contextmanager
    def trial(self) -> Iterator[None]:
        with self.simulator.trial(), self.selector.trial() if self.selector else nullcontext():
            yield

    def observe(self, kind: str) -> np.ndarray:
        seen = self.simulator.flights.observations.clip(-_BOUND, _BOUND)
        if kind == "trajectory":
            return seen
        shared, users = LAYOUTS["trajectory"].split(seen)
        return np.hstack((shared, users[..., :OWN_SIZE].reshape(len(seen), -1)))

    def attribute(self, name: str, row: int) -> Any:
        scene = self.simulator.scene(row)
        return scene if name == "scene" else getattr(scene, name)

    @classmethod
    def frames(cls, simulator: Any, outcome: Outcome) -> list[Outcome]:
        return simulator.step_frames

    @classmethod
    def own_reward(cls, simulator: Any) -> np.ndarray:
        return simulator.flights.uavs["reward"].copy()

    @classmethod
    def returns(cls, objective: np.ndarray, config: Config) -> np.ndarray:
        if config.reward == cls.score:
            return np.log(objective)
        return super().returns(objective, config)

    @classmethod
    def own_info(cls, simulator: Any) -> Columns:
        flights, config = simulator.flights, simulator.config
        uavs = flights.uavs.copy()
        return {
            "power_w": uavs["power"],
            "position_m": flights.lookouts[:, 0].copy(),
            "heading_rad": uavs["heading"],
            "line_of_sight": flights.in_sight[:, 0].copy(),
            "fair_efficiency": np.exp(uavs["utility"])
            * (simulator.setting("bandwidth_mhz") * config.num_users),
        }

    @classmethod
    def measure(cls, simulator: Any, outcome: Outcome) -> Columns:
        info = cls.own_info(simulator)
        return {"power_w": info["power_w"], "los_share": info["line_of_sight"].mean(axis=1)}

    @classmethod
    def measure_episode(cls, simulator: Any) -> Columns:
        return {cls.score: cls.own_info(simulator)[cls.score]}
