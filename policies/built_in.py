"""The built-in policies: each one's name, a line that explains it, and how it is built."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.policies.adapters.stored import read_policy
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.paper.full_csi import FullyDigital, MatchingPursuit, PhasedZF
from uav_beam_env.policies.paper.kalman import KalmanTracker
from uav_beam_env.policies.paper.oracles import CandidateOracle, LevelOracle
from uav_beam_env.policies.paper.rules import (
    CollisionRule,
    FixedLevel,
    MultiLevelRule,
    RandomAction,
    TriggeredTop3,
)
from uav_beam_env.policies.pilot_kalman import PilotKalman
from uav_beam_env.policies.selectors.driver import ForeignSelector, Matching, Sequential
from uav_beam_env.policies.selectors.predictive import Predictive
from uav_beam_env.policies.steering import (
    Extrapolate,
    FixedAim,
    GyroKalman,
    OracleAim,
    OracleDrift,
    StrongestBeams,
)
from uav_beam_env.policies.trackers.geometric import Geometric
from uav_beam_env.policies.tracking import Adaptive, FixedSweep, Periodic, PilotTracking, Triggered
from uav_beam_env.policies.trajectory import Centroid, Hover, Orbit, Planner
from uav_beam_env.policies.tuned_rules import TUNED_RULES


class BuiltIn(NamedTuple):
    """A built-in policy."""

    build: Callable[[Config], Scheme]
    description: str


@cache
def _shipped(name: str) -> Any:
    policy: Any = read_policy(Path(__file__).with_name("data") / f"{name}.json")
    policy.trained_on = None  # It is meant for every scenario, so none gets a warning.
    return policy


BUILT_IN: dict[str, BuiltIn] = {
    "gs": BuiltIn(
        lambda _: FixedLevel(0),
        "Greedy sector beamforming: each UE gets its strongest beam (level 0)",
    ),
    "level-1": BuiltIn(lambda _: FixedLevel(1), "Refinement level 1 in every frame"),
    "level-2": BuiltIn(lambda _: FixedLevel(2), "Refinement level 2 in every frame"),
    "ag3": BuiltIn(
        lambda _: FixedLevel(3), "Level 3 in every frame: a search over each UE's three best beams"
    ),
    "random": BuiltIn(RandomAction, "A uniformly random action"),
    "tg3-tr": BuiltIn(TriggeredTop3, "Level 3 if the conflict score is high, otherwise level 0"),
    "mlr-tg": BuiltIn(
        MultiLevelRule, "The paper's rule: a higher level with more conflict and less aging"
    ),
    "collision": BuiltIn(
        lambda _: CollisionRule(),
        "Level 1 if two UEs share their strongest beam, otherwise level 0",
    ),
    "matching": BuiltIn(lambda _: Matching(), "The optimal assignment of reported beams to UEs"),
    "sequential": BuiltIn(lambda _: Sequential(), "Each UE in turn takes its strongest free beam"),
    "predictive": BuiltIn(
        lambda _: Predictive(), "The optimal assignment on the gains predicted for the payload"
    ),
    "learned-components": BuiltIn(
        lambda _: _shipped("learned-components"),
        "A trained network that picks the level from the parts of the conflict score",
    ),
    "learned-tracking": BuiltIn(
        lambda _: _shipped("learned-tracking"), "A network trained by PPO to pick the sweep"
    ),
    "learned": BuiltIn(
        lambda _: _shipped("learned"), "A trained network that picks the level from mlr-tg's inputs"
    ),
    "kf-bt": BuiltIn(
        lambda _: KalmanTracker(), "Kalman-filter beam tracking on each UE's strongest beam index"
    ),
    "fd-rzf": BuiltIn(
        lambda _: FullyDigital(), "Fully digital regularised zero-forcing on the exact channel"
    ),
    "omp-rzf": BuiltIn(
        lambda _: MatchingPursuit(), "Beams by orthogonal matching pursuit on the whole channel"
    ),
    "phased-zf": BuiltIn(
        lambda _: PhasedZF(), "Each analog beam takes the phases of one UE's whole channel"
    ),
    "oracle-l": BuiltIn(lambda _: LevelOracle(), "Noncausal: the level that turns out best"),
    "oracle-c": BuiltIn(
        lambda _: CandidateOracle(),
        "Noncausal: level 3's candidate that turns out best, at no cost",
    ),
    "full": BuiltIn(lambda _: FixedSweep("full"), "Sweeps all beams in every frame"),
    "wide": BuiltIn(
        lambda _: FixedSweep("wide"), "Sweeps three beams to either side of each UE in every frame"
    ),
    "narrow": BuiltIn(
        lambda _: FixedSweep("narrow"), "Sweeps one beam to either side of each UE in every frame"
    ),
    "periodic": BuiltIn(Periodic, "Sweeps once every few frames"),
    "triggered": BuiltIn(Triggered, "Sweeps when the UAV has turned or the data rate has fallen"),
    "adaptive": BuiltIn(
        Adaptive, "Like triggered, but adapts its thresholds to the delay and picks the width"
    ),
    "pilot-tracker": BuiltIn(
        PilotTracking, "Follows each UE on the pilots, and sweeps when a UE's power falls"
    ),
    "geometric": BuiltIn(
        lambda _: ForeignSelector(Geometric()), "Follows each UE from the UAV's pose and the pilots"
    ),
    "fixed-aim": BuiltIn(FixedAim, "Leaves each UE's aim where the last sweep put it"),
    "extrapolate": BuiltIn(Extrapolate, "Moves each aim at the drift that was last measured"),
    "gyro-kalman": BuiltIn(
        GyroKalman, "A Kalman filter learns how each UE's drift follows from the gyro's rates"
    ),
    "pilot-kalman": BuiltIn(
        PilotKalman, "Kalman filters predict each aim from the gyro, and correct it on the pilots"
    ),
    "learned-steering": BuiltIn(
        lambda _: _shipped("learned-steering"),
        "A small recurrent network for each UE, fitted to the true drift",
    ),
    "oracle-drift": BuiltIn(OracleDrift, "Noncausal: moves each aim at the UE's true drift"),
    "oracle-aim": BuiltIn(OracleAim, "Noncausal: keeps each aim on its UE, and never sweeps"),
    "strongest-beams": BuiltIn(
        StrongestBeams, "For action=beams: names the strongest reported beams, and sweeps narrowly"
    ),
    "hover": BuiltIn(Hover, "Stays where it starts"),
    "centroid": BuiltIn(Centroid, "Flies to the UEs' centroid, and hovers there"),
    "orbit": BuiltIn(Orbit, "Circles the UEs' centroid, and turns the array to tell them apart"),
    "planner": BuiltIn(Planner, "Takes the best of 24 straight courses on the map, in every step"),
    "learned-trajectory": BuiltIn(
        lambda config: _shipped("learned-trajectory").for_scenario(config),
        "A network trained by PPO picks the route, and the array turns as in orbit",
    ),
}
ONLINE_LEARNERS = ("linucb", "online-thresholds")
"""The built-in policies that only `evaluate_online` plays."""

RULE_SETTINGS: dict[str, tuple[str, ...]] = {
    "mlr-tg": THRESHOLDS,
    "tg3-tr": ("conflict_threshold_2",),
    "kf-bt": ("kalman_acceleration_density",),
    "centroid": Centroid.setting_names,
    "orbit": Orbit.setting_names,
    "planner": Planner.setting_names,
    **{name: rule.setting_names for name, rule in TUNED_RULES.items()},
}
"""The settings that configure a built-in policy, and not the simulation."""
