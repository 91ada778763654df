"""Cities, generated and from GeoJSON, and the line of sight in them."""

import json

import gymnasium
import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.config.trajectory import CITIES
from uav_beam_env.importers import buildings

ID = "UAVBeamTrajectory-v0"


def ring(west, south, east, north):
    """Return a rectangle in degrees. At 60 degrees north, a degree east is half as long."""
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return [[25 + 2 * x / 111_195, 60 + y / 111_195] for x, y in corners]


def feature(coordinates, tags=None, kind="Polygon"):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": tags, "geometry": geometry}


def saved(folder, *features, name="Town.geojson"):
    (folder / name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return folder / name


def started(**fields):
    env = gymnasium.make(ID, **fields).unwrapped
    env.reset(seed=0)
    return env


def roofs(env, east, north):
    columns, rows, heights = env.height_map
    return heights[np.searchsorted(rows, north) - 1, np.searchsorted(columns, east) - 1]


@pytest.fixture
def town(tmp_path):
    """A block with a courtyard around the origin, and two towers that fix the bounding box."""
    return saved(
        tmp_path,
        feature([ring(-40, -40, 40, 40), ring(-20, -20, 20, 20)], {"height": "21.5 m"}),
        feature(
            [[ring(-200, -100, -180, -80)], [ring(180, 80, 200, 100)]],
            {"building:levels": "3.5"},
            "MultiPolygon",
        ),
        feature([ring(100, -100, 120, -80)], {"height": None}),
        feature([25, 60], kind="Point"),
        {"type": "Feature", "properties": {}, "geometry": None},
    )


def test_a_file_becomes_a_height_map_around_its_centre(town):
    env = started(city=town)
    places = [(1, 1), (31, 1), (41, 1), (191, 91), (-191, -91), (111, -91), (-191, 91)]
    assert roofs(env, *np.transpose(places)).tolist() == [0, 21.5, 0, 10.5, 10.5, 15, 0]
    assert "3 buildings" in env.source_summary
    assert "1 given, 1 from levels, 1 assumed to be 15 m. Skipped 2" in env.source_summary
    assert env.height_map.heights_m.nbytes < 2e6


def test_the_line_of_sight_from_a_courtyard_clears_the_wall_at_45_degrees(town):
    """The wall is 20 m away, and 20 m higher than the UE's antenna."""
    scene = started(city=town).scene._replace(user_positions_m=np.array([[1e-6, 1e-6, 0]]))
    seen = {
        (0, 0, 100): True,
        (100, 0, 101.6): True,
        (100, 0, 101.4): False,
        (0, -100, 101.6): True,
        (-100, 100, 101.4): False,
        (-100, 100, 101.6): True,
        (19, 0, 2): True,  # in the courtyard
        (30, 0, 21): False,  # inside the building
        (5000, 0, 6000): True,  # beyond the map
    }
    assert scene.line_of_sight(list(seen))[:, 0].tolist() == list(seen.values())
    with pytest.raises(InputError, match=r"shape \(P, 3\)"):
        scene.line_of_sight([0, 0, 100])


def test_the_line_of_sight_is_that_of_small_steps_along_the_ray():
    env = started(city="dense_urban")
    points = np.random.default_rng(0).uniform((-350, -350, 30), (350, 350, 150), (40, 3))
    start = env.user_positions_m + np.array([0, 0, 1.5])
    along = start + np.linspace(0, 1, 8000)[:, None, None, None] * (points[:, None] - start)
    expected = (roofs(env, along[..., 0], along[..., 1]) <= along[..., 2]).all(axis=0)
    assert 0.1 < expected.mean() < 0.9
    assert (env.line_of_sight(points) == expected).all()


@pytest.mark.parametrize("city", CITIES)
def test_a_generated_city_has_the_statistics_of_its_model(city):
    share, per_km2, scale = CITIES[city]
    east, north, heights = started(city=city, area_side_m=3000).height_map
    areas, built = np.outer(np.diff(north), np.diff(east)), heights > 0
    assert areas[built].sum() / areas.sum() == pytest.approx(share)
    assert built.sum() / areas.sum() * 1e6 == pytest.approx(per_km2)
    assert np.median(heights[built]) == pytest.approx(scale * np.sqrt(np.log(4)), rel=0.03)
    assert heights.max() <= 55
    assert max(east[0], north[0], -east[-1], -north[-1]) < -1900


@pytest.mark.parametrize("from_file", [False, True])
def test_ues_stand_outdoors_in_the_square_and_half_of_them_in_hotspots(from_file, town):
    envs = gymnasium.make_vec(ID, 40, city=town if from_file else "Dense Urban", area_side_m=200)
    envs.reset(seed=0)
    scenes = envs.get_attr("scene")
    users = np.array([scene.user_positions_m for scene in scenes])
    assert not any(roofs(scene, *scene.user_positions_m.T[:2]).any() for scene in scenes)
    assert 95 < np.abs(users).max() < 100
    assert np.linalg.norm(users[:, :2] - users[:, 2:4], axis=2).max() <= 30
    assert len({scene.height_map.east_m[0] for scene in scenes}) == (1 if from_file else 40)


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        ({"height": 12}, 12),
        ({"Height": " 12,5m"}, 12.5),
        ({"height": "100 ft"}, 30.48),
        ({"height": "100'"}, 30.48),
        ({"height": "tall", "building:levels": "4;5"}, 12),
        ({"height": float("nan"), "building:levels": 2.0}, 6),
        ({"tags": {"height": "9"}}, 9),
        ({"height": "-3"}, 15),
        (None, 15),
    ],
)
def test_heights_as_mappers_write_them(tags, metres, tmp_path):
    file = saved(tmp_path, feature([ring(0, 0, 10, 10)], tags))
    assert buildings.read_buildings(file).heights == [pytest.approx(metres)]


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([], "has no buildings"),
        ([feature([25, 60], kind="Point")], "has no buildings"),
        ([feature([[[4e5, 7e6], [4e5, 7.1e6], [4.1e5, 7e6], [4e5, 7e6]]])], "not degrees"),
        ([feature([[[0, 0], [0, 30], [30, 0], [0, 0]]])], "the limit is 50 km"),
        ([feature([[[np.nan, 0], [0, 1], [1, 0], [0, 0]]])], "not a GeoJSON FeatureCollection"),
        ([feature([[[0, 0], [1, 1]]])], "not a GeoJSON FeatureCollection"),
        ([feature([ring(x, 0, x + 9, 9)]) for x in (-2000, 2000)], "cover 0% of"),
        ([feature([ring(-400, -400, 400, 400)])], "cover 100% of"),
        ([feature([ring(0, 0, 9, 9)], {"height": 200})], "Raise max_altitude_m to at least 205"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(features, message, tmp_path):
    with pytest.raises(InputError, match=message):
        started(city=saved(tmp_path, *features))


def test_a_missing_or_huge_file_is_refused(town, monkeypatch):
    with pytest.raises(InputError, match="Generated cities: suburban, urban"):
        started(city="urbn")
    monkeypatch.setattr(buildings, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        started(city=town)


def test_the_uav_starts_and_stays_above_a_tower(tmp_path):
    env = started(city=saved(tmp_path, feature([ring(0, 0, 9, 9)], {"height": 120})))
    assert env.uav_position_m.tolist() == [0, 0, 125]
    assert env.step([0, 0, -1, 0])[4]["position_m"][2] == 125
