"""What a steering frame does with an action, and what the observation may know."""

import gymnasium
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from tests.radio.conftest import sources as sources
from uav_beam_env import split_observation
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.tasks.steering.layout import MAX_DRIFT, Layout

STEER = "UAVBeamSteer-v0"
HOLD, NARROW, WIDE, FULL = -1.0, 0.2, 0.5, 1.0
EXACT = {"num_paths": 1, "sweep_noise": False, "amplitude_bits": 16, "snr_db": 60}
STILL = {"speed_mps": 0, "yaw_rate_base_rad_s": 0}

pytestmark = pytest.mark.filterwarnings("ignore:.*(payload|overrun|no effect)")


def started(batch=20, **fields):
    envs = gymnasium.make_vec(STEER, batch, num_threads=1, **fields)
    return envs, envs.reset(seed=0)[0]


def step(envs, sweep, drift=0.0):
    """Play drifts in beam steps a frame; return the observations and the info."""
    actions = np.full(envs.action_space.shape, sweep)
    actions[:, :-1] = np.reshape(drift, (len(actions), -1) if np.ndim(drift) else ()) / MAX_DRIFT
    observations, *_, info = envs.step(actions)
    return observations, info


def entry(envs, observations, name):
    """Return one entry of each UE, shape (env, K, its length)."""
    return split_observation(observations, envs.config)[1][..., Layout.of(envs.config).user[name]]


def wrapped(steps, count=128):
    return (steps + count / 2) % count - count / 2


def aims_in_steps(envs, observations):
    return (entry(envs, observations, "aim")[..., 0].astype(float) + 1) * envs.num_beams / 2 - 0.5


@pytest.mark.parametrize(
    ("value", "sweep", "probes"),
    [(0, 0, 0), (1e-6, 1, 3), (1 / 3, 1, 3), (0.34, 2, 7), (2 / 3, 2, 7), (0.67, 3, 128)],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_last_entry_picks_the_sweep(dtype, value, sweep, probes):
    env = gymnasium.make(STEER, num_users=1)
    env.reset(seed=0), env.step([0, 0])
    info = env.step(np.array([0, value], dtype))[4]
    assert (info["sweep"], info["probes"]) == (sweep, probes)


def test_an_aim_moves_at_the_actions_rate_and_the_windows_follow_it():
    envs, _ = started(num_users=1, **STILL, **EXACT)
    before = aims_in_steps(envs, step(envs, HOLD)[0])
    for _ in range(4):
        observations, _ = step(envs, HOLD, 2.5)
    moved = aims_in_steps(envs, observations)
    np.testing.assert_allclose(wrapped(moved - before), 10, atol=1e-4)
    narrow = aims_in_steps(envs, step(envs, NARROW)[0])
    assert np.abs(wrapped(narrow - moved)).max() <= 1.5 + 1e-4  # It cannot see the UE from there.
    full = aims_in_steps(envs, step(envs, FULL)[0])
    np.testing.assert_allclose(wrapped(full - before), 0, atol=1e-2)


@pytest.mark.parametrize(
    "array",
    [
        {},
        {"num_antennas": 64},
        {"num_antennas": 32},
        {"array_rows": 8},
        {"array_rows": 8, "num_beams": 256},
    ],
    ids=str,
)
def test_a_sweep_puts_the_aim_on_a_single_noiseless_path(array):
    envs, _ = started(**STILL, **EXACT, **array, amplitude_range_db=120, report_size=48)
    assert np.abs(envs.true_drift_noncausal()["aim_error"]).max() < 0.01


@pytest.mark.parametrize("antennas", [128, 32])
def test_the_pilot_power_is_as_predicted_when_the_aim_is_right(antennas):
    envs, _ = started(num_users=2, num_antennas=antennas, **STILL, **EXACT)
    observations, _ = step(envs, HOLD)
    near = np.abs(entry(envs, observations, "offset")) <= 0.5
    assert near.mean() > 0.9
    assert np.abs(entry(envs, observations, "pilot_power")[near]).max() < 0.01


def test_a_lost_report_leaves_the_aim_alone():
    envs, _ = started(report_loss=1)
    before, _ = step(envs, HOLD)
    after, _ = step(envs, FULL)
    np.testing.assert_array_equal(entry(envs, after, "aim"), entry(envs, before, "aim"))
    np.testing.assert_allclose(entry(envs, after, "since_report"), 0.2)


@pytest.mark.parametrize("antennas", [128, 32])
def test_the_serving_beams_are_the_optimal_assignment_to_the_aims(antennas):
    envs, _ = started(num_antennas=antennas, num_beams=128, hotspot_fraction=1, num_users=10)
    step(envs, HOLD)
    observations, info = step(envs, HOLD)
    aims, conflicts = aims_in_steps(envs, observations), 0
    for row, scheduled in enumerate(info["scheduled"]):
        angles = np.pi * (np.arange(128) - aims[row, scheduled, None] + 1e-9) / 128
        costs = -np.log((np.sin(antennas * angles) / (antennas * np.sin(angles))) ** 2 + 0.001)
        served = costs[:, info["beams"][row]]
        best = costs[linear_sum_assignment(costs)].sum()
        assert served[linear_sum_assignment(served)].sum() == pytest.approx(best, abs=1e-2)
        conflicts += len(set(costs.argmin(axis=1))) < 8
    assert conflicts > 10


def test_following_the_true_drift_keeps_the_aim_and_a_sweep_measures_it():
    envs, _ = started(**EXACT)
    step(envs, HOLD, envs.true_drift_noncausal()["drift"])
    error, drifts = envs.true_drift_noncausal()["aim_error"], []
    for sweep in (HOLD, HOLD, HOLD, FULL):
        truth = envs.true_drift_noncausal()
        np.testing.assert_allclose(truth["aim_error"], error, atol=1e-9)
        drifts.append(truth["drift"])
        observations, _ = step(envs, sweep, truth["drift"])
    assert np.abs(drifts).mean() > 0.2
    assert np.median(np.abs(entry(envs, observations, "correction"))) < 0.02
    measured = entry(envs, observations, "measured_drift")
    assert np.corrcoef(measured.ravel(), np.mean(drifts[:3], axis=0).ravel())[0, 1] > 0.99


def test_holding_starves_no_ue_and_the_observation_says_who_is_next():
    envs, observations = started(num_users=12)
    served = np.zeros((20, 12), np.bool_)
    for _ in range(100):
        coming = entry(envs, observations, "scheduled")[..., 0]
        observations, info = step(envs, HOLD)
        np.testing.assert_array_equal(info["scheduled"], coming)
        np.testing.assert_array_equal(
            info["scheduled"], entry(envs, observations, "served")[..., 0]
        )
        served |= info["scheduled"]
    assert served.all()


def test_the_received_power_is_that_of_the_true_channel_on_the_serving_beams():
    envs, _ = started(num_users=10, snr_db=60, **STILL)
    gains = np.abs(envs.true_channel_noncausal().conj() @ codewords(128, 128)) ** 2
    _, info = step(envs, HOLD)
    expected = np.take_along_axis(gains, info["beams"][:, None], axis=2).sum(axis=2)
    np.testing.assert_allclose(info["received_power"], expected * info["scheduled"], rtol=1e-2)
    np.testing.assert_allclose(info["rates"].sum(axis=1), info["net_se"])


def test_a_policys_flops_cost_airtime():
    free, charged = (step(started(policy_flops=flops)[0], HOLD)[1] for flops in (0, 1e6))
    np.testing.assert_array_equal(charged["flops"], free["flops"] + 1e6)
    assert (charged["payload_fraction"] < free["payload_fraction"]).all()


def test_named_codewords_are_served_and_their_report_comes_a_frame_later():
    env = gymnasium.make(STEER, action="beams", num_users=1, num_rf_chains=1, **STILL, **EXACT)
    layout = Layout.of(env.unwrapped.config)

    def reported(observation):
        cosines = layout.split(observation)[1][0, layout.user["beams"]]
        return np.rint((cosines + 1) * 64 - 0.5).astype(int)

    best = reported(env.reset(seed=0)[0])[0]
    info = env.step([best, 0])[4]
    assert list(info["beams"]) == [best]
    far = (best + 40) % 128
    observation, *_, worse = env.step([far, 1])
    assert (list(worse["beams"]), worse["probes"]) == ([far], 3)
    assert worse["sinr"] < info["sinr"] / 100
    assert set(reported(observation)) == set((far + np.arange(-1, 2)) % 128)


def test_duplicate_codewords_are_dropped_and_the_rf_chains_filled():
    env = gymnasium.make(STEER, action="beams")
    env.reset(seed=0)
    beams = env.step([5, 5, 5, 9, 9, 70, 5, 5, 0])[4]["beams"]
    assert len(set(beams)) == 8
    assert {5, 9, 70} <= set(beams)


def twins(batch=10, **fields):
    """Return two equal vector envs, the second one's scenes, and actions for both."""
    (envs, _), (twin, _) = started(batch, **fields), started(batch, **fields)
    envs.action_space.seed(0)
    return envs, twin, twin._next_core.simulator.scenes, envs.action_space.sample


@pytest.mark.parametrize("action", ["drift", "beams"])
@pytest.mark.parametrize("frame", [1, 4])
def test_the_observation_knows_nothing_of_the_coming_frame(frame, action, sources):
    """The twin's flight takes another course from the start of `frame` on."""
    envs, twin, scenes, sample = twins(action=action, num_users=10, **sources["flight"])
    first_knot = frame + 3  # The spline of the frames before does not read it.
    scenes.track[:, first_knot:] = scenes.track[:, -1:].copy()
    for _ in range(frame):
        actions = sample()
        np.testing.assert_array_equal(envs.step(actions)[0], twin.step(actions)[0])
    actions = sample()
    assert (envs.step(actions)[0] != twin.step(actions)[0]).any(axis=1).all()


@pytest.mark.parametrize("action", ["drift", "beams"])
def test_the_observation_knows_nothing_of_a_report_that_is_under_way(action):
    """The twin's UEs are elsewhere from frame 4 on, whose report arrives in frame 7."""
    envs, twin, scenes, sample = twins(action=action, feedback_delay_ms=33)
    overruns, same = [], []
    for frame in range(8):
        if frame == 4:
            scenes.points[:] = scenes.points[::-1].copy()
        actions = sample()
        actions[:, -1] = 3  # A full sweep, in both forms.
        (seen, rewards, *_, info), (other, *_) = envs.step(actions), twin.step(actions)
        assert ((rewards == 0) == info["overrun"]).all()
        overruns.append(info["overrun"].all())
        same.append((seen == other).all())
    assert overruns == [True, True, True, False] * 2
    assert same == [True] * 7 + [False]


def test_a_decision_that_overran_sends_the_beams_that_it_chose():
    envs, _ = started(feedback_delay_ms=23)
    infos = [step(envs, FULL, drift)[1] for drift in (0, 3, -3)]
    assert [info["overrun"].all() for info in infos] == [True, True, False]
    np.testing.assert_array_equal(infos[2]["beams"], infos[0]["beams"])
