"""The settings of the trajectory task: the city, the UAV's limits, and its rules' constants."""

from typing import Any

from pydantic import BaseModel, field_validator

from uav_beam_env.config.fields import OnlyFor, ReadBy, Unused, number, setting

CITIES = {"suburban": (0.1, 750, 8.0), "urban": (0.3, 500, 15.0), "dense_urban": (0.5, 300, 20.0)}
"""ITU-R P.1410's parameters of each generated city: the share of the ground that is built on, the
buildings per km^2, and the scale in metres of their Rayleigh heights."""
MAP_MARGIN_M = 400
"""How far a city's map reaches beyond the UEs' square."""

_OWN = OnlyFor(("trajectory",))
_BY_VELOCITY = Unused(lambda config: config.action == "compass", "with action=compass")


def _rule(rule: str, default: float, low: float, high: float, description: str) -> Any:
    """Declare a constant of one rule."""
    readers = ReadBy((rule,), f"without the policy {rule}, in evaluate() or make_policy()")
    return number(default, low, high, description, _OWN, readers)


class TrajectorySettings(BaseModel):
    """The trajectory task"""

    city: str = setting("urban", "`suburban`, `urban`, `dense_urban` or a GeoJSON file", _OWN)
    area_side_m: float = number(600.0, 100, 5000, "Side of the square in which UEs stand", _OWN)
    step_s: float = number(1.0, 0.1, 60, "Duration of a step", _OWN)
    frames_per_step: int = number(2, 1, 100, "Frames whose mean rates count for a step", _OWN)
    min_altitude_m: float = number(60.0, 10, 10_000, "Lowest altitude", _OWN)
    max_altitude_m: float = number(150.0, 10, 10_000, "Highest altitude", _OWN)
    roof_clearance_m: float = number(5.0, 0, 1000, "Least height above the highest roof", _OWN)
    max_speed_mps: float = number(20.0, 1, 100, "Highest horizontal speed", _OWN)
    max_acceleration_mps2: float = number(5.0, 0.1, 100, "Highest acceleration", _OWN)
    max_climb_mps: float = number(5.0, 0, 50, "Highest vertical speed", _OWN, _BY_VELOCITY)
    max_turn_deg_s: float = number(90.0, 0, 720, "Highest rate of turn", _OWN, _BY_VELOCITY)
    compass_speed_mps: float = number(
        10.0,
        0,
        100,
        "Speed in each of the eight directions of `action=compass`",
        _OWN,
        Unused(lambda config: config.action != "compass", "unless action is 'compass'"),
    )
    centroid_altitude_m: float = _rule("centroid", 150.0, 10, 10_000, "Altitude of `centroid`")
    orbit_altitude_m: float = _rule("orbit", 150.0, 10, 10_000, "Altitude of `orbit`")
    orbit_radius_m: float = _rule("orbit", 170.0, 1, 5000, "Radius of `orbit`'s circle")
    orbit_speed_mps: float = _rule("orbit", 10.0, 0, 100, "Speed of `orbit`")
    planner_altitude_m: float = _rule("planner", 150.0, 10, 10_000, "Altitude of `planner`")
    planner_speed_mps: float = _rule("planner", 11.0, 0, 100, "Speed of `planner`'s courses")
    planner_steps: int = _rule("planner", 18, 1, 100, "Steps that `planner` looks ahead")
    planner_energy_weight: float = _rule(
        "planner", 6.0, 0, 100, "Factor on `planner`'s energy cost"
    )

    @field_validator("city")
    @classmethod
    def _name_or_file(cls, city: str) -> str:
        """A generated city's name may be spelled in any way. A file's name stays as it is."""
        name = city.strip().lower().replace("-", "_").replace(" ", "_")
        return name if name in CITIES else city
