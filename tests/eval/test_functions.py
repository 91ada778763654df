"""Users' rewards, observations, schedulers and selectors in `evaluate` and `sweep`."""

import warnings

import gymnasium
import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.eval import evaluate, load_result, sweep
from uav_beam_env.eval.reports import figures
from uav_beam_env.eval.running import workers
from uav_beam_env.policies import Agent, Selection

SHORT = {"frames_per_episode": 5, "num_users": 10}
PENALTY = 1.0


def careful(info):
    return info["net_se"] - PENALTY * info["flops"] / 1e4


def neediest(report):
    return np.argsort(report.average_rates, kind="stable")[:8]


def strongest(report):
    return report.beams[:, 0]


def by_parity(observations):
    return observations.sum(axis=-1).astype(int) % 4


class Sticky:
    last = ()

    def select(self, report):
        beams = report.complete([*self.last[:2], *report.beams[report.scheduled[:6], 0]])
        self.last = beams[::-1]
        return Selection(beams, 100)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("env", "more"),
    [
        ("UAVBeamMixed-v0", {"subtract_gs_reward": True}),
        ("UAVBeamTrackHard-v0", {"selector": Sticky(), "subtract_gs_reward": True}),
    ],
)
def test_the_mean_reward_is_that_of_the_plain_loop(env, more, batched):
    fields = SHORT | {"reward": careful, "observation": strongest, "scheduler": neediest} | more
    result = evaluate(Agent(by_parity, batched=batched), 2, env=env, **fields)
    for topology, found in enumerate(result.per_topology["by_parity"]["mean_reward"]):
        single, rewards = gymnasium.make(env, **fields), []
        seen, _ = single.reset(options={"topology": topology})
        for _ in range(5):
            seen, reward, *_ = single.step(by_parity(seen))
            rewards.append(reward)
        assert found == pytest.approx(np.mean(rewards), abs=1e-9)


def test_a_saved_result_names_its_functions(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "save_figure", lambda figure, path: None)
    evaluate("gs", 2, reward=careful, **SHORT).save(tmp_path)
    loaded = load_result(tmp_path)
    assert all(own in str(loaded) for own in ("reward=python:careful", "Reward"))
    with pytest.raises(InputError, match="Pass it again in Python"):
        evaluate("gs", 2, config=loaded.config)


def test_workers_get_closures_lambdas_and_todays_globals(monkeypatch):
    monkeypatch.setitem(globals(), "PENALTY", 3.0)
    count = 8

    def rows(jobs):
        over = {"reward": ["net_se", careful, lambda info: info["rates"].min() + count]}
        lottery = lambda report: np.random.permutation(10)[:count]  # noqa: E731, NPY002
        return sweep(over, "gs", 2, jobs=jobs, scheduler=lottery, **SHORT)

    alone = rows(1)
    assert [row["reward"] for row in alone] == ["net_se", "python:careful", "python:<lambda>"]
    expected = [None, pytest.approx(alone[1]["net_se"] - 3 * alone[1]["flops"] / 1e4), 8]
    assert [row["mean_reward"] for row in alone] == expected
    monkeypatch.setattr(workers, "_FRAMES_WORTH_PROCESSES", 0)
    ones = (1 for _ in range(9))  # What cannot be pickled runs in this process.
    assert evaluate("gs", 2, jobs=2, reward=lambda _: bool(ones))["gs"]["mean_reward"] == 1
    monkeypatch.setattr(workers.Job, "play_here", None)
    assert rows(2) == alone


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"reward": lambda info: None}, "reward function <lambda>, frame 0: it must return one"),
        ({"scheduler": lambda own: range(8 - own.frame // 2)}, "<lambda>, frame 2: a sch"),
        ({"observation": lambda own: [1 / (3 - own.frame)]}, "<lambda>, frame 3: ZeroDivision"),
    ],
)
def test_a_bad_answer_names_the_function_and_the_frame(fields, message):
    with pytest.raises(InputError, match=message):
        evaluate(lambda observation: 0, 2, **SHORT, **fields)


def warned(run, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(*arguments, **keywords)
    return [str(own.message) for own in caught]


def test_a_function_that_remembers_gets_one_warning():
    seen = []
    (text,) = warned(evaluate, ["gs", "ag3"], 2, reward=lambda info: seen.append(0) or len(seen))
    assert "reward function <lambda> keeps state" in text


@pytest.mark.parametrize(
    "fields",
    [
        {"trigger_turn": 3},
        {"conflict_threshold_1": 0.1},
        {"attitude_error_deg": 1},
        {"observation": strongest},
        {"reward": "reliability"},
        {"scheduler": neediest},
        {"bandwidth_mhz": 5, "snr_db": 5},
        {"max_candidates": 5, "env": "UAVBeamTrack-v0"},
    ],
)
def test_an_idle_setting_gets_one_warning(fields):
    (text,) = warned(evaluate, ["matching", "kf-bt"], 1, frames_per_episode=2, **fields)
    assert text.startswith(f"{next(iter(fields))} has no effect")


def test_a_sweep_warns_only_of_what_is_idle_at_every_point():
    over = {"num_subcarriers": [1, 2], "blockage_loss_db": [3, 9]}
    (text,) = warned(sweep, over, "gs", 1, frames_per_episode=2, bandwidth_mhz=400)
    assert text.startswith("blockage_loss_db has no effect")
