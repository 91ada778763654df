"""The steering task's rules and oracles."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest

from tests.project.layout import ROOT
from uav_beam_env import InputError
from uav_beam_env.channel.codebook import beam_directions
from uav_beam_env.eval import evaluate, load_result
from uav_beam_env.link.costs import common_flops
from uav_beam_env.policies import make_policy, policy_names
from uav_beam_env.policies.adapters.stored import write_policy
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.tasks.steering.layout import MAX_DRIFT, Layout, num_axes
from uav_beam_env.tasks.steering.task import Steering

MAIN, MIXED = "UAVBeamSteer-v0", "UAVBeamSteerMixed-v0"
RULES = ["fixed-aim", "extrapolate", "gyro-kalman", "pilot-kalman", "oracle-drift", "oracle-aim"]
LAYOUT = Layout.for_drift(1)
HOLD, NARROW, FULL = -1, 1 / 6, 1


def observation(**entries):
    """Return an observation of eight scheduled UEs that all have the same entries."""
    values = np.zeros(len(LAYOUT.shared) + 8 * LAYOUT.width, np.float32)
    shared, users = LAYOUT.split(values)
    for name, value in ({"scheduled": 1} | entries).items():
        if name in LAYOUT.shared:
            shared[LAYOUT.shared[name]] = value
        else:
            users[:, LAYOUT.user[name]] = value
    return values


@pytest.mark.parametrize(
    ("entries", "sweep"),
    [
        ({"since_sweep": 0.2, "pilot_power": -0.2}, HOLD),
        ({"since_sweep": 0.3}, NARROW),
        ({"since_sweep": 0.3, "pilot_power": -0.4}, FULL),
        ({"since_sweep": 0.3, "pilot_power": -0.4, "delay": 1}, HOLD),
    ],
)
def test_the_sweeps_follow_the_power_the_time_and_the_delay(entries, sweep):
    settings = {"drop_db": 3, "drop_slope_db": 2, "drop_sweep": "full", "gain": 0.5}
    settings |= {"frames": 3, "frames_slope": 1, "sweep": "narrow"}
    rule = make_policy(
        "extrapolate", env=MAIN, **{f"extrapolate_{k}": settings[k] for k in settings}
    )
    action, _ = rule.predict(observation(measured_drift=1.2, **entries))
    assert action == pytest.approx([0.6 / MAX_DRIFT] * 8 + [sweep])


def test_the_filter_learns_the_weight_of_the_yaw_rate_and_then_stops_sweeping():
    rule, state, sweeps = make_policy("gyro-kalman", env=MAIN), None, []
    for frame in range(30):
        report = {"since_report": 0.1, "interval": 0.1, "measured_drift": 0.8} if frame > 1 else {}
        seen = observation(frame=min(frame, 20) / 10, yaw_rate=2, **report)
        action, state = rule.predict(seen, state)
        sweeps.append(action[-1] > 0)
    assert action[:-1] * MAX_DRIFT == pytest.approx([0.8] * 8, abs=0.01)
    assert sweeps[1]
    assert not sweeps[-1]
    with pytest.raises(InputError, match="needs its state back"):
        rule.predict(seen)


def test_each_rule_beats_the_one_before():
    result = evaluate(RULES, 12, env=MAIN, jobs=1)
    scores = {name: result[name]["net_se"] for name in RULES}
    assert (np.diff(list(scores.values())[:4]) > 1).all()
    assert scores["gyro-kalman"] + 1 < scores["oracle-drift"] < scores["oracle-aim"]
    assert 0 < scores["oracle-aim"] - scores["pilot-kalman"] < 1.5
    assert result["oracle-aim"]["sweep_shares"] == pytest.approx([0.99, 0, 0, 0.01])
    for name in RULES:
        assert result[name]["flops"] == pytest.approx(
            common_flops(result.config) + Steering.own_flops(result.config)
        )
    assert set(RULES) <= set(policy_names(MAIN)) - set(policy_names("UAVBeamTrack-v0"))


@pytest.mark.parametrize(
    "fields",
    [
        {"array_rows": 8},
        {"array_rows": 2},
        {"num_users": 12},
        {"sensor_lag_ms": 20},
    ],
    ids=str,
)
def test_the_filters_keep_their_order_on_other_arrays_and_loads(fields, tmp_path):
    write_policy(tmp_path / "policy.json", make_policy("pilot-kalman", env=MAIN), None)
    policies = {"stored": tmp_path} | {name: name for name in RULES[:4]}
    result = evaluate(policies, 6, env=MAIN, jobs=1, **fields)
    stored, fixed, _, gyro, pilot = (result[name]["net_se"] for name in policies)
    assert stored == pilot > gyro > fixed


@pytest.mark.parametrize("array", [{}, {"array_rows": 16, "num_antennas": 1024}], ids=str)
def test_pilot_kalman_holds_the_aims_on_single_paths_and_leaves_its_state_alone(array):
    envs = gymnasium.make_vec(MAIN, 4, num_paths=1, snr_db=20, **array)
    rule, state = make_policy("pilot-kalman", env=envs), None
    seen, sweeps = envs.reset(seed=0)[0], 0
    for frame in range(80):
        given, kept = state, copy.deepcopy(state)
        action, state = rule.predict(seen, state)
        np.testing.assert_equal(given, kept)
        seen, *_, info = envs.step(action)
        sweeps += (frame >= 30) * np.count_nonzero(info["sweep"])
    assert sweeps <= 4  # Of 200 frames, in each of which a UE drifts by about half a beam.
    assert np.median(np.abs(envs.true_drift_noncausal()["aim_error"]), axis=(0, 1)).max() < 0.1


@pytest.mark.parametrize("array_rows", [1, 8])
def test_the_new_rules_score_the_same_on_the_plain_model(array_rows):
    names = ["pilot-kalman", "oracle-aim", "strongest-beams"]
    short = {"frames_per_episode": 8, "array_rows": array_rows, "jobs": 1}
    fast = evaluate(names, 1, env=MIXED, **short)
    plain = evaluate(names, 1, env=ReferenceEnv(config=fast.config), jobs=1)
    for name in names:
        assert plain[name]["net_se"] == pytest.approx(fast[name]["net_se"], rel=1e-5)


@pytest.mark.parametrize(
    "fields", [{"num_users": 3}, {"num_users": 12}, {"array_rows": 8}], ids=str
)
def test_strongest_beams_names_each_scheduled_ues_strongest_reported_beam(fields):
    env = gymnasium.make(MAIN, action="beams", **fields)
    rule, seen = make_policy("strongest-beams", env=env), env.reset(seed=0)[0]
    config, layout = env.unwrapped.config, Layout.of(env.unwrapped.config)
    directions = beam_directions(config.num_beams, config.array_rows)[:, : num_axes(config)]
    for _ in range(4):
        action, _ = rule.predict(seen)
        cosines = layout.split(seen)[1][:, None, : num_axes(config)]
        strongest = np.abs(cosines - directions).sum(axis=2).argmin(axis=1)
        seen, *_, info = env.step(action)
        assert set(action[:-1]) == set(strongest[info["scheduled"]]) <= set(info["beams"])
    assert info["sweep"] == 1
    with pytest.raises(InputError, match="cannot step"):
        make_policy("strongest-beams", env=gymnasium.make(MAIN))


def test_what_was_stored_with_gyro_kalman_as_the_reference_keeps_it():
    folder = ROOT / "tests/stored/v0.3.0"
    result = load_result(folder, reference="gyro-kalman")
    gap = result["extrapolate"]["net_se"] - result["gyro-kalman"]["net_se"]
    for each in (result, pickle.loads(pickle.dumps(load_result(folder)))):
        assert each.to_dataframe()["net_se_vs_gyro_kalman"]["extrapolate"] == pytest.approx(gap)
        assert "pilot-kalman" not in str(each)
    old = pickle.loads((folder / "policies.pickle").read_bytes())["gyro-kalman"]
    seen = observation(yaw_rate=1, pitch_rate=1, speed=1)
    expected = make_policy("gyro-kalman", env=MIXED).predict(seen)[0]
    np.testing.assert_array_equal(old.predict(seen)[0], expected)


@pytest.mark.parametrize("name", RULES)
def test_a_rule_steps_a_vector_env_across_episodes_as_it_steps_a_single_one(name):
    single = gymnasium.make(MIXED, frames_per_episode=12)
    vector = gymnasium.make_vec(MIXED, 2, frames_per_episode=12)
    rule, state, seen, rewards = make_policy(name, env=vector), None, vector.reset(seed=3)[0], []
    for _ in range(25):
        action, state = rule.predict(seen, state)
        seen, reward, *_ = vector.step(action)
        rewards.append(reward[0])
    rule, expected = make_policy(name, env=single), []
    for seed in (3, None):
        seen, state = single.reset(seed=seed)[0], None
        for _ in range(12):
            action, state = rule.predict(seen, state)
            seen, reward, *_ = single.step(action)
            expected.append(reward)
    assert rewards[:12] + rewards[13:] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:action has no effect")
def test_the_rules_are_scored_beside_agents_that_name_beams_but_cannot_step_their_env():
    short = {"env": MAIN, "frames_per_episode": 5}
    scores = [evaluate("extrapolate", 2, action=form, **short) for form in ("drift", "beams")]
    assert scores[0]["extrapolate"]["net_se"] == scores[1]["extrapolate"]["net_se"]
    with pytest.raises(InputError, match="cannot step"):
        make_policy("extrapolate", env=gymnasium.make(MAIN, action="beams"))
    with pytest.raises(InputError, match="is for the steering ids"):
        evaluate("extrapolate", 2, env="UAVBeamTrack-v0")
    with pytest.raises(InputError, match="env=env"):
        make_policy("oracle-drift", env=MAIN).predict(observation())
    with pytest.raises(InputError, match="of length 152"):
        make_policy("fixed-aim", env=MAIN).predict(np.zeros(12))


@pytest.mark.slow
def test_the_rules_match_a_separate_model_of_the_task():
    result = evaluate(RULES, 1000, env=MIXED)
    assert [result[name]["net_se"] for name in RULES] == pytest.approx(
        [47.3, 49.9, 54.2, 58.25, 57.2, 59.5], abs=1.5
    )
