"""A data set holds what the plain env loop shows."""

import json
import runpy
import shutil
import signal
import tracemalloc
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.channel.topology import Branch, branch_of
from uav_beam_env.eval import datasets, evaluate, load_dataset, write_dataset
from uav_beam_env.eval.running import progress
from uav_beam_env.policies import Selection, make_policy

ROOT = Path(__file__).parents[2]
HARD, STEER, FRAMES = "UAVBeamTrackHard-v0", "UAVBeamSteerMixed-v0", 6
SHORT = {"frames_per_episode": FRAMES}
NOT_RECORDED = ("config", "frame", "probed", "scheduled", "sinr", "observations")


class Piloted:
    """Its beams hang on its own past, and on the last frame's pilots."""

    turn = 0

    def select(self, report):
        self.turn += 0 if report.pilots is None else int(np.abs(report.pilots).argmax())
        return Selection(report.complete(report.beams[report.scheduled, self.turn % 2]), self.turn)


def restless(observation):
    return int(1e4 * observation.sum()) % 4


@pytest.mark.parametrize(
    ("env", "policy", "fields"),
    [
        ("UAVBeamMixed-v0", "mlr-tg", {"num_users": 11, "reward": "proportional_fair"}),
        ("UAVBeam-v0", restless, {"observation": "report", "subtract_gs_reward": True}),
        (HARD, "periodic", {"num_users": 11, "reward": lambda info: info["rates"].max()}),
        (HARD, restless, {"selector": Piloted(), "subtract_gs_reward": True}),
        (HARD, restless, {"observation": lambda report: report.gains[:, 0] + report.age}),
    ],
)
def test_a_data_set_is_the_plain_loop(tmp_path, env, policy, fields):
    fields = fields | SHORT
    path = write_dataset(
        tmp_path / "a.npz", policy, 3, env=env, split="benchmark", seed=4, **fields
    )
    data, single = load_dataset(path), gymnasium.make(env, **fields).unwrapped
    rule = make_policy(policy, env=env) if isinstance(policy, str) else None
    for topology in range(3):
        seen, _ = single.reset(options={"topology": topology, "benchmark_seed": 4})
        for frame in range(FRAMES):
            expected = {"observations": seen}
            expected["noncausal_action_rewards"] = single.peek_noncausal()["reward"]
            action = rule.predict(seen)[0] if rule else policy(seen)
            seen, expected["rewards"], _, _, info = single.step(action)
            expected["actions"] = info.pop("action" if env == HARD else "level")
            info.pop("candidates", None)
            for name in info.keys() & single.config.ranges().keys():
                np.testing.assert_array_equal(data[f"drawn_{name}"][topology], info.pop(name))
            for key, value in (expected | info).items():
                own = data[key][topology, frame]
                np.testing.assert_array_equal(own, np.asarray(value, own.dtype), key)
        np.testing.assert_array_equal(data["last_observations"][topology], seen)


@pytest.mark.filterwarnings("ignore:.*writes to variables outside")
def test_reports_and_poses_are_what_a_selector_was_told(tmp_path):
    told = []

    class Prober(Piloted):
        uses_attitude = True

        def probe(self, report):
            return report.beams[:, :2].ravel() if report.frame % 2 else None

        def select(self, report):
            told.append(report)
            return super().select(report)

    fields = SHORT | {"attitude_error_deg": 1, "report_loss": 0.3}
    data = load_dataset(write_dataset(tmp_path / "a.npz", Prober(), 1, env=HARD, **fields))
    assert (len(told), data["uses_attitude"], set(data["actions"].flat)) == (FRAMES, True, {-1})
    for frame, report in enumerate(told):
        own = {key: value[0, frame] for key, value in data.items() if np.ndim(value) > 1}
        assert own["report_probed"].nonzero()[0].tolist() == report.probed.tolist()
        assert own["scheduled"].nonzero()[0].tolist() == report.scheduled.tolist()
        for key, value in vars(report).items():
            if key not in NOT_RECORDED and "pilot" not in key:
                np.testing.assert_allclose(own.get(f"report_{key}", own.get(key)), value, 1e-6)
        if frame:
            np.testing.assert_allclose(data["pilots"][0, frame - 1], report.pilots, 1e-6)


@pytest.mark.filterwarnings("ignore:Policy .fd-rzf. takes none")
@pytest.mark.parametrize("policy", ["oracle-c", "kf-bt", "geometric", "fd-rzf"])
def test_any_scheme_plays_as_in_a_benchmark(tmp_path, policy):
    path = write_dataset(tmp_path / "a.npz", policy, 2, env=HARD, split="benchmark", **SHORT)
    data, scores = load_dataset(path), evaluate(policy, 2, env=HARD, **SHORT).per_topology[policy]
    np.testing.assert_allclose(data["rewards"].mean(axis=1), scores["net_se"], 1e-12)
    if policy == "fd-rzf":
        assert np.isnan(data["observations"]).all()
        return
    served = (data["noncausal_best_beams"][..., None] == data["beams"][:, :, None]).any(axis=-1)
    np.testing.assert_allclose(served.mean(axis=(1, 2)), scores["best_beam_served"])
    np.testing.assert_allclose(data["observations"][:, 1:, 6], data["raw_se"][:, :-1] / 80, 1e-6)


def test_a_scheme_without_beams_is_recorded_under_a_selector_with_state(tmp_path):
    with pytest.warns(UserWarning, match="takes none"):
        path = write_dataset(
            tmp_path / "a.npz", "fd-rzf", 1, env=HARD, selector="geometric", **SHORT
        )
    assert np.isnan(load_dataset(path)["noncausal_action_rewards"]).all()


def test_a_full_sweep_is_the_same_whoever_asks_for_it(tmp_path):
    fields = SHORT | {"env": HARD, "num_users": 10}
    one, other = (
        load_dataset(write_dataset(tmp_path / f"{name}.npz", name, 2, **fields))
        for name in ("matching", "full")
    )
    assert {key for key in one if not np.array_equal(one[key], other[key])} == {"policy", "actions"}


def test_the_command_writes_a_plain_file_of_training_topologies_once(cli):
    words = ("dataset", "--topologies", 3, "--seed", 2, "--out", "new/a.npz")
    status, out, error = cli(*words)
    assert (status, out) == (0, "")
    stated = float(error.partition("topologies: ")[2].partition(" kB")[0])
    assert Path("new/a.npz").stat().st_size / 1e3 == pytest.approx(stated, rel=0.1)
    data, page = load_dataset("new/a.npz"), (ROOT / "docs/datasets.md").read_text("utf-8")
    with np.load("new/a.npz") as plain:
        np.testing.assert_equal(dict(plain), data)
    assert [key for key in data if f"`{key}`" not in page] == []
    assert (data["format_version"], data["policy"], data["seed"]) == (2, "mlr-tg", 2)
    assert branch_of(np.unique(data["topology_keys"])).tolist() == [Branch.TRAINING] * 3
    assert "already exists" in cli(*words)[2]
    assert [path.name for path in Path("new").iterdir()] == ["a.npz"]


def test_memory_and_content_do_not_depend_on_the_number_of_pieces(tmp_path, monkeypatch):
    # With a second large array, the buffer that copies it into the file would not be full yet.
    fields = SHORT | {"arrays": ["[!n]*", "noncausal_[ab]*"]}
    whole = load_dataset(write_dataset(tmp_path / "whole.npz", "gs", 40, **fields))
    monkeypatch.setattr(datasets, "_SHARD_BYTES", 2**19)
    peaks = []
    for count in (40, 160):
        tracemalloc.start()
        parts = load_dataset(write_dataset(tmp_path / f"{count}.npz", "gs", count, **fields))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.25 * parts["noncausal_beam_gains"].nbytes
    for key in (key for key in whole if np.ndim(whole[key]) > 1):
        np.testing.assert_array_equal(parts[key][:40], whole[key])


@pytest.mark.parametrize("env", ["UAVBeam-v0", HARD])
def test_chosen_arrays_are_those_of_the_whole_file(tmp_path, env):
    whole, some = (
        load_dataset(write_dataset(tmp_path / name, None, 3, env=env, arrays=own, **SHORT))
        for name, own in (("a.npz", "*"), ("b.npz", ["rewards", "*observations"]))
    )
    kept = {key: own for key, own in some.items() if isinstance(own, np.ndarray)}
    assert set(kept) == {"rewards", "observations", "last_observations", "topology_keys"}
    np.testing.assert_equal(kept, {key: whole[key] for key in kept})
    assert {own.ctypes.data % 64 for own in kept.values()} == {0}


@pytest.mark.filterwarnings("ignore:.*no payload")
def test_labels_that_pay_for_overrunning_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="overrun the frame"):
        path = write_dataset(tmp_path / "a.npz", "gs", 1, feedback_delay_ms=8.5, **SHORT)
    data = load_dataset(path)
    assert not data["overrun"].any()
    assert (data["noncausal_action_rewards"][..., 3] > 10 * data["rewards"]).all()


def test_a_log_file_is_told_of_the_progress(cli, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_EVERY_S", 0)
    assert "Recording: 25%" in cli("dataset", "--topologies", 4, "--out", "a.npz")[2]


def test_a_run_that_is_stopped_leaves_no_file(cli, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_EVERY_S", 0)
    monkeypatch.setattr(progress, "say", lambda _: signal.raise_signal(signal.SIGTERM))
    assert cli("dataset", "--topologies", 4, "--out", "new/a.npz")[0] == 130
    assert list(Path("new").iterdir()) == []


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    path, calls = write_dataset(tmp_path / "a.npz", "gs", 1, **SHORT), iter(range(5 * FRAMES))
    before = path.read_bytes()
    with pytest.warns(UserWarning, match="keeps state"), pytest.raises(InputError, match="frame 0"):
        write_dataset(path, "gs", 2, overwrite=True, reward=lambda _: next(calls), **SHORT)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_what_cannot_be_written_or_read_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "a.npz"
    for keywords, message in [
        ({"out": tmp_path / "a.csv"}, "end in .npz"),
        ({"split": "train"}, "Did you mean 'training'"),
        ({"arrays": ["reward"]}, "Did you mean 'rewards'"),
        ({"policy": "wide"}, "for the tracking ids"),
        ({"frames_per_episode": 10_000, "num_beams": 8192}, "exceeds the limit"),
    ]:
        with pytest.raises(InputError, match=message):
            write_dataset(**{"out": path} | keywords)
    path.write_bytes(write_dataset(path, "gs", 1).read_bytes()[:-99])
    with pytest.raises(InputError, match="as a whole data set"):
        load_dataset(path)
    np.savez_compressed(path, format=datasets.FORMAT, format_version=3)
    with pytest.raises(InputError, match="Upgrade"):
        load_dataset(path)
    path.write_bytes(path.read_bytes()[:60] + bytes(8) + path.read_bytes()[68:])
    with pytest.raises(InputError, match="as a whole data set"):
        load_dataset(path)
    full = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: full)
    with pytest.raises(InputError, match=r"would take [\d.]+ MB"):
        write_dataset(tmp_path / "b.npz")


def test_the_examples_predictor_serves_better_beams_than_the_report_gives():
    scores = runpy.run_path(str(ROOT / "examples/beam_predictor.py"))["main"](40, 20).per_topology
    gaps = scores["predictor"]["net_se"] - scores["matching"]["net_se"]
    assert gaps.mean() > 2 * gaps.std() / np.sqrt(len(gaps))


@pytest.mark.parametrize("action", ["drift", "beams"])
def test_a_steering_data_set_holds_the_actions_that_replay_it(tmp_path, action):
    fields = SHORT | {"action": action}
    env = gymnasium.make(STEER, **fields).unwrapped

    def policy(observation):
        turned = np.abs(np.sin(np.arange(1, 10) * observation[0]))
        return turned - 0.3 if action == "drift" else tuple((4 * turned).astype(int).tolist())

    path = write_dataset(tmp_path / "a.npz", policy, 2, env=env, split="benchmark")
    data = load_dataset(path)
    assert "noncausal_action_rewards" not in data
    seen, _ = env.reset(options={"topology": 1})
    for frame in range(FRAMES):
        instant = data["transmit_time_s"][1, frame] - frame * env.config.frame_ms * 1e-3
        expected = {"observations": seen, "actions": policy(seen)}
        expected["noncausal_channels"] = env.true_channel_noncausal(instant)
        if action == "drift":
            expected |= {f"noncausal_{key}": own for key, own in env.true_drift_noncausal().items()}
        seen, expected["rewards"], _, _, info = env.step(data["actions"][1, frame])
        expected |= {key: info[key] for key in ("sweep", "beams", "received_power")}
        for key, value in expected.items():
            np.testing.assert_allclose(data[key][1, frame], value, 1e-5, 1e-7, err_msg=key)


def test_a_built_in_networks_data_set_replays_with_its_stored_settings(tmp_path):
    keywords = SHORT | {"env": STEER, "split": "benchmark"}
    data = load_dataset(write_dataset(tmp_path / "a.npz", "learned-steering", 1, **keywords))
    env = gymnasium.make(data["env"], config=json.loads(data["config"]))
    env.reset(options={"topology": 0})
    rewards = [env.step(action)[1] for action in data["actions"][0]]
    assert rewards == pytest.approx(data["rewards"][0], rel=1e-9)


def test_a_scheme_without_aims_has_no_steering_observations_or_actions(tmp_path):
    with pytest.warns(UserWarning, match="takes none of this env's actions"):
        data = load_dataset(write_dataset(tmp_path / "a.npz", "wide", 1, env=STEER, **SHORT))
    assert np.isnan(data["observations"]).all() and np.isnan(data["actions"]).all()
    assert (data["rewards"] > 0).all()


@pytest.mark.filterwarnings("ignore:.*(overrun|payload)")
@pytest.mark.parametrize("policy", ["gs", "geometric", "wide"])
def test_recording_changes_no_frame_of_a_run_that_overruns(tmp_path, policy):
    fields = SHORT | {"env": HARD, "feedback_delay_ms": 12}
    data = load_dataset(write_dataset(tmp_path / "a.npz", policy, 2, split="benchmark", **fields))
    scores = evaluate(policy, 2, **fields).per_topology[policy]
    np.testing.assert_allclose(data["net_se"].mean(axis=1), scores["net_se"], 1e-12)
