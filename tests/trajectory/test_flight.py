"""The flight, its energy and reward against cases worked by hand, and the link at each pose."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from uav_beam_env import Config, InputError, split_observation
from uav_beam_env.config.budget import path_loss_db
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.tasks.trajectory.flight import power_w

ID, HARD = "UAVBeamTrajectory-v0", "UAVBeamTrajectoryHard-v0"
HOVER, EAST = [0, 0, 0, 0], [1, 0, 0, 0]


def started(env_id=ID, **fields):
    env = gymnasium.make(env_id, **fields).unwrapped
    env.reset(seed=1)
    return env


def flown(env, actions, key):
    return np.array([env.step(action)[4][key] for action in actions])


def random_actions(steps):
    return np.random.default_rng(0).uniform(-1, 1, (steps, 4))


@pytest.mark.parametrize("env_id", [ID, HARD])
@pytest.mark.parametrize("action", ["velocity", "compass"])
def test_the_checkers_pass_without_a_warning(env_id, action):
    with warnings.catch_warnings(action="error"):
        env = gymnasium.make(env_id, action=action).unwrapped
        check_env(env, skip_render_check=True)
        pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


def test_the_power_is_that_of_the_rotary_wing():
    assert power_w(0, 0, 0, 0) == pytest.approx(79.86 + 88.63 + 5)
    speeds = np.arange(0, 20, 0.1)
    level = power_w(speeds, 0, 0, 0)
    assert (speeds[level.argmin()], level.min()) == pytest.approx((10.2, 131.0), abs=0.05)
    assert power_w(0, 5, 0, 0) - power_w(0, -5, 0, 0) == pytest.approx(100)
    assert power_w(0, 0, 0, 9.81) == pytest.approx(79.86 + 88.63 * 2**1.5 + 5)


def test_a_start_from_rest_worked_by_hand():
    env = started()
    infos = [env.step(EAST)[4] for _ in range(5)]
    assert [info["position_m"][0] for info in infos] == pytest.approx([2.5, 10, 22.5, 40, 60])
    # At 2.5 m/s and 5 m/s^2, kappa = 1.12240 and x = 0.19242: 79.964 + 96.774 + 0.144 + 5.
    assert infos[0]["power_w"] == pytest.approx(181.88, abs=0.01)
    # At 20 m/s, x = 12.3146: 86.515 + 17.844 + 73.941 + 5.
    assert infos[4]["power_w"] == pytest.approx(183.30, abs=0.01)


def test_it_climbs_and_turns_at_its_limits_and_stops_at_the_ceiling():
    env = started()
    first = env.step(HOVER)[4]
    second = env.step([0, 0, 1, 0.5])[4]
    assert (first["power_w"], second["position_m"][2]) == pytest.approx((173.49, 102.5))
    assert (second["heading_rad"] - first["heading_rad"]) % (2 * np.pi) == pytest.approx(np.pi / 4)
    assert flown(env, [[0, 0, 1, 0]] * 14, "power_w")[-2:] == pytest.approx(173.49)
    assert env.uav_position_m == pytest.approx([0, 0, 150])


def test_no_action_breaks_a_limit():
    env, velocity, place = started(), np.zeros(3), np.array([0, 0, 100.0])
    heights = []
    for action in np.repeat([[1, 1, 1, 0], [-1, 1, -1, 0], [1, -1, 1, 1]], [20, 40, 40], axis=0):
        now = env.step(action)[4]["position_m"]
        change = 2 * (now - place - velocity)  # The position advances by the mean velocity.
        velocity, place = velocity + change, now
        assert np.linalg.norm(change) < 5 + 1e-6 and np.hypot(*velocity[:2]) < 20 + 1e-6
        heights.append(now[2])
    assert (min(heights), max(heights)) == pytest.approx((60, 150))


def test_the_compass_flies_level_at_10_m_per_s_nose_first():
    env = started(action="compass")
    assert flown(env, [3, 3, 3], "position_m")[-1] == pytest.approx([0, 20, 100])
    assert flown(env, [0, 0, 0], "heading_rad") == pytest.approx(np.pi / 2)
    assert env.uav_position_m == pytest.approx([0, 30, 100])


def test_the_rewards_add_up_to_the_logarithm_of_the_score_and_the_episode_terminates():
    env = started()
    _, rewards, terminated, truncated, infos = zip(*map(env.step, random_actions(100)), strict=True)
    rates, powers = (np.array([info[key] for info in infos]) for key in ("rates", "power_w"))
    first = np.log(0.1 + (rates[0] + 0.5 * 99) / 100).mean() - np.log((powers[0] + 150 * 99) / 100)
    assert rewards[0] == pytest.approx(first - np.log(0.6 / 150))
    score = 100 * 8 * np.prod(0.1 + rates.mean(axis=0)) ** (1 / 8) / powers.mean()
    assert infos[-1]["fair_efficiency"] == pytest.approx(score)
    assert sum(rewards) == pytest.approx(np.log(score / 3.2))
    assert [info["net_se"] for info in infos] == pytest.approx(rates.sum(axis=1))
    assert (terminated, any(truncated)) == ((False,) * 99 + (True,), False)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(HOVER)


@pytest.mark.parametrize(
    ("reward", "key"), [("net_se", "net_se"), (lambda i: i["power_w"], "power_w")]
)
def test_other_rewards(reward, key):
    env = started(reward=reward)
    for action in random_actions(3):
        _, paid, _, _, info = env.step(action)
        assert paid == info[key]


def test_the_observation_holds_what_the_manual_says():
    env, totals = started(), 0
    for action in [[0.5, 0, 0, 0.3]] * 4:
        observation, _, _, _, info = env.step(action)
        totals += info["rates"]
    nose = [np.cos(info["heading_rad"]), np.sin(info["heading_rad"])]
    shared, users = split_observation(observation, env.config)
    assert shared == pytest.approx([30 / 300, 0, 0, 0.5, 0, 0, *nose, 0.04], abs=1e-6)
    offsets = env.user_positions_m - info["position_m"]
    distances, data = np.linalg.norm(offsets, axis=1), np.log(0.1 + totals / 100)
    angles = np.arange(8) * np.pi / 4
    around = np.column_stack((np.cos(angles), np.sin(angles), 0 * angles))
    expected = np.column_stack(
        (
            *(offsets[:, :2] / 300, distances / 300, info["line_of_sight"], users[:, 4]),
            *(data / 2, data - data.mean(), info["rates"] / 5, offsets[:, :2] @ nose / distances),
            env.line_of_sight(info["position_m"] + np.vstack((40 * around, 120 * around))).T,
        )
    )
    assert users == pytest.approx(expected, abs=1e-6)
    blind = started(observation="no_look_ahead")
    *_, last = (blind.step(action)[0] for _ in range(4))
    assert (split_observation(last, blind.config)[1] == users[:, :9]).all()


def test_each_ues_snr_follows_the_link_budget_and_its_one_draw_of_shadowing():
    env, draws, sights = started(), [], []
    for _ in range(20):
        observation, _, _, _, info = env.step(EAST)
        clear = env.line_of_sight([info["position_m"]])[0]
        distances = np.linalg.norm(env.user_positions_m - info["position_m"], axis=1)
        loss_db = path_loss_db(28, distances, np.where(clear, 2, 3)) + 20 * ~clear
        snr_db = 30 - 10 * np.log10(8) - loss_db - (-174 + 80 + 7)
        observed_db = 40 * split_observation(observation, env.config)[1][:, 4]
        draws.append((observed_db - snr_db) / np.where(clear, 4, 6))
        sights.append(clear)
    assert (np.any(sights, axis=0) & ~np.all(sights, axis=0)).any()
    assert np.ptp(draws, axis=0).max() < 1e-4
    assert np.abs(draws).max() < 3.5 and np.std(draws) > 0.3


def test_a_frame_is_the_papers_at_the_same_pose():
    """The paper's UAV flies where its nose points, as the compass's does."""
    env = started(action="compass", frames_per_step=1, num_users=10)
    info, ours = env.step(2)[4], env._core.simulator
    papers = Simulator(Config(tx_power_dbm=30, num_users=10, speed_mps=5), 1)
    papers.reset(ours.clocks.keys)
    for name in ("users", "line_of_sight", "gain", "points", "amplitude", "doppler", "phase"):
        getattr(papers.scenes, name)[:] = getattr(ours.scenes, name)
    motion = papers.scenes.motion
    motion["x"], motion["y"], motion["heading"] = 2.5 / 2**0.5, 2.5 / 2**0.5, np.pi / 4
    for name in ("yaw_phase", "pitch_phase"):
        motion[name] = ours.scenes.motion[name]
    papers.sweep([np.arange(128)])
    papers.program(*papers.frame.select_beams["matching"], *papers.frame.transmit)(papers.rows)
    assert info["net_se"] > 5
    assert info["rates"] == pytest.approx(papers.out.rates[0], rel=1e-6)


def test_each_frame_starts_at_the_pose_with_new_fading_and_a_step_is_their_mean():
    env = started(frames_per_step=3)
    *_, info = (env.step([0.5, 0, 0, 0.3])[4] for _ in range(5))
    engine = env._core.simulator
    pose = engine.poses(-engine.timeline.frame)[0]  # The engine has left the last frame.
    nose = [np.cos(info["heading_rad"]), np.sin(info["heading_rad"]), 0]
    assert pose[:8] == pytest.approx([*info["position_m"], *nose, 0, 10])
    rates = np.array([frame.rates[0] for frame in engine.step_frames])
    assert info["rates"] == pytest.approx(rates.mean(axis=0))
    assert len(np.unique(rates[:, 0])) == 3


def test_the_schedulers_averages_carry_over_from_frame_to_frame():
    env, averages = started(HARD), np.ones(16)
    for _ in range(3):
        env.step(HOVER)
        for frame in env._core.simulator.step_frames:
            averages = 0.95 * averages + 0.05 * frame.rates[0]
    assert env._core.simulator.reports.average_rates[0] == pytest.approx(averages)


def rzf(estimate, noise_power):
    streams, hermitian = estimate.shape[1], estimate.conj().mT
    regular = streams * noise_power[:, None, None] * np.eye(streams)
    return hermitian @ np.linalg.inv(estimate @ hermitian + regular)


@pytest.mark.parametrize(
    ("fields", "same"),
    [
        ({"precoder": rzf}, True),
        ({"precoder": "mrt"}, False),
        ({"phase_shifter_bits": 2}, False),
        ({"ue_antennas": 4}, False),
        ({"selector": "geometric"}, False),
        ({"array_rows": 8, "num_subcarriers": 2}, False),
        ({"nlos_exponent": (3.0, 3.0), "altitude_m": (100, 100)}, True),
    ],
)
def test_the_radios_settings_apply(fields, same):
    before, after = (flown(started(**f), random_actions(3), "rates") for f in ({}, fields))
    assert after.sum() > 1
    assert np.allclose(before, after, rtol=1e-6) == same


def test_the_ues_arrays_turn_for_the_whole_of_each_step():
    env = started(ue_antennas=4, ue_rotation_deg_s=10)
    engine = env._core.simulator
    arrays, first = engine.link.world.arrays, engine.link.world.arrays.facing.copy()
    flown(env, [HOVER] * 3, "rates")
    turned = arrays.facing + arrays.turning * engine.times(0.0) - first
    assert np.abs(np.degrees(turned)) == pytest.approx(30)


@pytest.mark.parametrize("action", ["velocity", "compass"])
def test_a_vector_on_threads_gives_what_single_envs_give(action):
    fields = {"action": action, "frames_per_episode": 3, "hotspot_fraction": (0, 1)}
    ours = gymnasium.make_vec(ID, 3, num_threads=2, **fields)
    theirs = gymnasium.make_vec(ID, 3, vectorization_mode="sync", **fields)
    assert data_equivalence(ours.reset(seed=[1, 2, 3]), theirs.reset(seed=[1, 2, 3]), exact=True)
    for step in range(9):
        if step == 1:  # From here on, one env is out of step with the others.
            for envs in (ours, theirs):
                envs.reset(options={"reset_mask": np.array([False, True, False])})
        actions = ours.action_space.sample()
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)
    points = [[0, 0, 80], [90, 9, 99]]
    assert np.array_equal(ours.call("line_of_sight", points), theirs.call("line_of_sight", points))


def test_a_peek_a_copy_and_a_pickle_all_give_what_the_step_gives():
    env = started(HARD, action="compass", render_mode="rgb_array")
    env.step(1)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    peeked, step = env.peek_noncausal(), env.step(4)
    assert (peeked["reward"][4], peeked["power_w"][4]) == (step[1], step[4]["power_w"])
    assert all(data_equivalence(other.step(4), step, exact=True) for other in copies)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"speed_mps": 10}, "speed_mps does not apply"),
        ({"flight": "log.csv"}, "flight does not apply"),
        ({"blockage_rate_hz": 1}, "blockage_rate_hz does not apply"),
        ({"max_altitude_m": 80}, "where the UAV starts"),
        ({"roof_clearance_m": 59}, "no room for buildings"),
        ({"frames_per_step": 60, "step_s": 0.5}, "do not fit"),
        ({"action": "beams"}, "'velocity', 'compass'"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(ID, **fields)


def test_the_task_and_the_others_keep_apart():
    with pytest.raises(InputError, match="ReferenceEnv has no trajectory task"):
        ReferenceEnv(env_id=ID)
    with pytest.raises(InputError, match="city is for the trajectory ids"):
        gymnasium.make("UAVBeam-v0", city="suburban")
    assert not hasattr(gymnasium.make("UAVBeam-v0").unwrapped, "line_of_sight")
