import pickle
import re
import warnings

import gymnasium
import numpy as np
import pytest

from tests.helpers import started
from tests.importers.flights import logs, writers
from uav_beam_env import Config, InputError
from uav_beam_env.channel.topology import SPEED, Branch, numbered_keys
from uav_beam_env.eval import evaluate
from uav_beam_env.importers.flights.track import read_track
from uav_beam_env.importers.sources import check_unchanged, open_source


@pytest.fixture
def flight(tmp_path):
    (tmp_path / "circle.csv").write_text(logs.plain())
    return tmp_path / "circle.csv"


def knots_used(path, branch, **fields):
    source = open_source(Config(flight=path, **fields))
    starts = np.unique(source.window_starts(numbered_keys(branch, 0, 0, 2000)))
    return read_track(path).knots[starts[:, None] + np.arange(source.allocate(1).track.shape[1])]


def test_training_and_benchmark_windows_never_overlap_even_with_other_settings(flight):
    benchmark = knots_used(flight, Branch.BENCHMARK)
    assert len(np.unique(benchmark)) == benchmark.size == 600
    for branch in (Branch.TRAINING, Branch.VALIDATION):
        for fields in ({}, {"frames_per_episode": 70, "flight_min_height_m": 82}):
            assert not np.isin(knots_used(flight, branch, **fields), benchmark).any()


def test_no_window_spans_a_gap_or_dips_below_the_minimum_height(flight):
    t = logs.times()
    flight.write_text(logs.plain(t[(t < 4.55) | (t > 5.05)]))
    used = knots_used(flight, Branch.BENCHMARK, flight_min_height_m=80.5)
    assert (np.diff(used) == 1).all()
    assert used.min() in (100, 101)  # The flight passes 80.5 m at 1 s.
    assert not ((used > 450) & (used < 510)).any()


def test_speed_height_and_doppler_come_from_the_log(flight):
    simulator = started(50, flight=flight, speed_mps=70, num_paths=1)
    speed = np.hypot(logs.SPEED, 0.5)
    np.testing.assert_allclose(simulator.clocks.features[:, 1], speed / 50 + 0.5, rtol=1e-3)
    (before, _, poses), (after, _, _) = simulator.true_paths(0.0), simulator.true_paths(1e-5)
    assert np.abs(poses[:, :2]).max() < 1e-9
    assert 81 <= poses[:, 2].min() < poses[:, 2].max() <= 86
    at = logs.circle((poses[:, 2] - logs.HEIGHT) / 0.5)
    velocity = np.column_stack((at["v_east"], at["v_north"], -at["v_down"]))
    towards = simulator.scenes.users - poses[:, None, :3]
    closing = np.einsum("bkx,bx->bk", towards, velocity) / np.linalg.norm(towards, axis=2)
    measured = np.angle(after / before)[..., 0] / (2 * np.pi * 1e-5) * simulator.config.wavelength_m
    clear = simulator.scenes.line_of_sight
    np.testing.assert_allclose(measured[clear], closing[clear], atol=0.01)


def test_env_vector_env_and_benchmark_agree_and_a_pickle_needs_no_file(flight):
    expected = evaluate("level-1", 2, flight=flight).per_topology["level-1"]["net_se"]
    envs = gymnasium.make_vec("uav_beam_env:UAVBeam-v0", 2, flight=flight)
    env = gymnasium.make("uav_beam_env:UAVBeam-v0", flight=flight)
    assert "12.0 s at 10 Hz" in env.unwrapped.source_summary
    flight.unlink()
    env = pickle.loads(pickle.dumps(env))
    env.reset(options={"topology": 1})
    envs.reset(options={"topology": [0, 1]})
    assert np.mean([env.step(1)[1] for _ in range(20)]) == pytest.approx(expected[1])
    np.testing.assert_allclose(np.mean([envs.step([1, 1])[1] for _ in range(20)], 0), expected)


@pytest.mark.parametrize("seconds", [12, 200])
def test_the_split_depends_on_the_log_alone(saved, seconds):
    path = saved(logs.plain(logs.times(seconds, 2)))
    frames = [1, 20, 50, 100, 170] + [900] * (seconds > 100)
    training, benchmark = (
        np.concatenate([knots_used(path, branch, frames_per_episode=own).ravel() for own in frames])
        for branch in (Branch.TRAINING, Branch.BENCHMARK)
    )
    assert not np.isin(training, benchmark).any()


def test_a_log_keeps_the_digest_that_stored_runs_hold(flight):
    config = Config(flight=flight)
    digest = open_source(config).fingerprint
    assert digest.startswith("samples:f0d67ee337b2")
    check_unchanged(config, digest)
    with pytest.warns(UserWarning, match="An earlier release began this run"):
        check_unchanged(config, "7cf82d78246a" + 52 * "0")
    with pytest.raises(InputError, match="has changed"):
        check_unchanged(config, "samples:0")


def test_a_short_log_gives_windows_for_episodes_of_a_second(saved):
    path = saved(logs.plain(logs.times(4)))
    used = [
        knots_used(path, own, frames_per_episode=100) for own in (Branch.BENCHMARK, Branch.TRAINING)
    ]
    assert [(own.min(), own.max()) for own in used] == [(0, 119), (200, 319)]


def test_a_low_flight_is_told_the_settings_that_suit_it_and_they_help(saved):
    at = writers.table()
    path = saved(writers.plain(at | {"height": 25 + 0 * at["time"]}))
    with pytest.raises(InputError, match="too low for flight_min_height_m=50") as refusal:
        open_source(Config(flight=path))
    offered = dict(re.findall(r"(\w+)=(\d+(?:\.\d+)?)", str(refusal.value)))
    assert (offered["flight_min_height_m"], offered["cell_radius_m"]) == ("20", "50")
    with pytest.warns(UserWarning, match="lose line of sight.*cell_radius_m=50"):
        assert (
            "cell_radius_m=50" in open_source(Config(flight=path, flight_min_height_m=20)).summary
        )
        assert evaluate("gs", 20, flight=path, flight_min_height_m=20)["gs"]["outage"] > 0.8
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert evaluate("gs", 20, flight=path, **offered)["gs"]["outage"] < 0.5


@pytest.mark.parametrize("radio", [{"array_rows": 8}, {"element_pattern": "3gpp"}])
def test_a_lack_of_roll_gives_a_warning_where_roll_turns_the_array(saved, radio):
    columns = writers.plain_columns(writers.table())
    banked = saved(writers.text(columns))
    level = saved(writers.text({key: own for key, own in columns.items() if key != "roll_deg"}))
    with warnings.catch_warnings(action="error", category=UserWarning):
        open_source(Config(flight=level))
        open_source(Config(flight=banked, **radio))
    with pytest.warns(UserWarning, match="has no roll"):
        open_source(Config(flight=level, **radio))


def test_noisy_positions_are_smoothed_to_the_true_speed(read):
    at, noise = writers.table(60), np.random.default_rng(0)
    at |= {name: at[name] + noise.normal(0, 0.1, 601) for name in ("east", "north")}
    track = read(writers.plain(at))
    assert len(track.knots) > 0.9 * 6000
    np.testing.assert_allclose(track.poses[:, SPEED], np.hypot(logs.SPEED, 0.5), 0.03)


def test_a_changed_file_is_read_again(flight):
    before = open_source(Config(flight=flight)).fingerprint
    flight.write_text(logs.plain(logs.times(20)))
    assert open_source(Config(flight=flight)).fingerprint != before


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"flight_min_height_m": 100},
            r"(?s)no usable window.*up to 86.0 m.*minimum height of 100",
        ),
        ({"frames_per_episode": 500}, "(?s)no usable window.*blocks of 2 s"),
        ({"latency_scale": 900}, "Lower latency_scale"),
        ({"flight": "absent.csv"}, r"flight: cannot read absent\.csv"),
    ],
)
def test_a_log_that_cannot_serve_says_why(flight, fields, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make("uav_beam_env:UAVBeam-v0", **{"flight": flight} | fields)
