"""Overwriting, resuming and interrupting a run lose nothing."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.train.small_runs import TINY, learner_for
from uav_beam_env import Config, InputError
from uav_beam_env.eval import load_result
from uav_beam_env.storage.locking import locked
from uav_beam_env.train import comparison, fit_ceiling, train
from uav_beam_env.train.checkpoint import read_state
from uav_beam_env.train.learning import loop

SHORT = {"recipe": TINY | {"steps": 80}, "frames_per_episode": 5, "jobs": 1}


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "run"
    train("a2c", folder, seeds=2, **SHORT)
    return folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_an_overwrite_removes_its_stale_plot_and_no_other_run(run):
    (run / "tensorboard").mkdir()
    (run / "tensorboard/notes.txt").write_text("mine")
    before = [contents(run / f"seed-{seed}") for seed in (0, 1)]
    assert (run / "decision_map.png").exists()
    train("a2c", run, overwrite=True, observation="components", **SHORT)
    assert [contents(run / f"seed-{seed}") for seed in (0, 1)] == before
    assert not (run / "decision_map.png").exists()
    assert (run / "tensorboard/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("held", ["seed-1", "ceiling"])
@pytest.mark.parametrize("flag", ["overwrite", "resume"])
def test_a_folder_inside_that_another_run_holds_is_left_alone(run, held, flag):
    before = contents(run)
    with locked(run / held), ThreadPoolExecutor() as other:
        attempt = other.submit(train, "a2c", run, seeds=2, **{flag: True}, **SHORT)
        assert "Another run is writing" in str(attempt.exception())
    assert contents(run) == before


@pytest.mark.parametrize("resumed", [".", "seed-1"])
def test_resuming_never_replaces_a_policy_or_shortens_a_recipe(run, resumed):
    before = contents(run)
    with pytest.raises(InputError, match="already trained for 80 steps"):
        train("a2c", run / resumed, resume=True, steps=40)
    assert contents(run) == before
    (run / "seed-1/checkpoint.zip").unlink()
    before = contents(run)
    with pytest.raises(InputError, match=r"checkpoint\.zip is missing"):
        train("a2c", run / resumed, resume=True)
    assert contents(run) == before


def test_an_interrupted_overwrite_leaves_no_old_result_and_is_finished_by_resuming(
    run, monkeypatch
):
    for module, name, arguments in (
        (loop, "write_checkpoint", SHORT | {"overwrite": True, "seeds": 2, "snr_db": 3}),
        (loop, "write_policy", {"resume": True}),
        (comparison, "save_figure", {"resume": True}),
    ):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(module, name, interrupt)
            train("a2c", run, **arguments)
        assert not [*run.glob("*.png"), *run.glob("results.*"), *run.glob("policy.json")]
    train("a2c", run, resume=True)
    assert load_result(run).config.snr_db == 3


def test_a_short_run_has_a_curve_and_never_keeps_the_untrained_policy(finished):
    assert [row["steps"] for row in read_state(finished / "seed-0/checkpoint.zip").curve] == [
        *(0, 40, 80)
    ]
    assert '"steps": 0,' not in (finished / "seed-0/policy.json").read_text()


def test_a_ceiling_does_not_replace_a_runs_policy(run):
    with pytest.raises(InputError, match="holds a training run"):
        fit_ceiling(run, 100, overwrite=True)


def test_neighbouring_seeds_share_no_episode():
    config, changes = Config(observation="report"), {"num_envs": 64}
    first, second = (learner_for("a2c", config, changes, seed).model.env.reset() for seed in (0, 1))
    assert len({row.tobytes() for row in [*first, *second]}) == 128
