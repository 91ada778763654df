"""Overwriting, resuming and interrupting a run lose nothing."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.train.small_runs import TINY, learner_for
from uav_beam_env import Config, InputError
from uav_beam_env.eval import load_result
from uav_beam_env.storage.files import locked
from uav_beam_env.train import calibration, fit_ceiling, loop, train
from uav_beam_env.train.run import read_state

SHORT = {"recipe": TINY | {"steps": 80}, "frames_per_episode": 5, "jobs": 1}


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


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


def stopped(monkeypatch, name, after=0):
    """Make the loop's function `name` work so many times, and then act like Ctrl-C."""
    calls = iter([getattr(loop, name)] * after)
    monkeypatch.setattr(loop, name, lambda *given: next(calls, interrupt)(*given))
    return pytest.raises(KeyboardInterrupt)


@pytest.mark.parametrize(("folder", "seeds"), [("seed-0", 1), (".", 1), (".", 2)])
def test_an_overwrite_that_stops_before_a_checkpoint_changes_nothing(
    run, monkeypatch, folder, seeds
):
    before = contents(run)
    with pytest.warns(UserWarning, match="too early"), stopped(monkeypatch, "write_checkpoint"):
        train("a2c", run / folder, overwrite=True, seeds=seeds, snr_db=3, **SHORT)
    assert contents(run) == before


def test_an_overwrite_keeps_all_old_seeds_until_each_new_one_has_a_checkpoint(run, monkeypatch):
    before = contents(run)
    with pytest.warns(UserWarning, match="too early"), stopped(monkeypatch, "write_checkpoint", 2):
        train("a2c", run, overwrite=True, seeds=2, snr_db=3, **SHORT)
    assert before.items() < contents(run).items()
    monkeypatch.undo()
    with stopped(monkeypatch, "write_checkpoint", 1):
        train("a2c", run, resume=True)
    checkpoints = [read_state(run / f"seed-{seed}/checkpoint.zip") for seed in (0, 1)]
    assert [state.steps for state in checkpoints] == [80, 40]
    assert not [*run.glob("*.png"), *run.glob("results.*"), *run.rglob(".replacement")]
    assert not [*run.glob("policy.json"), *run.glob("ceiling/*")]
    monkeypatch.undo()
    assert train("a2c", run, resume=True).config.snr_db == load_result(run).config.snr_db == 3


def test_training_for_longer_keeps_the_results_until_there_is_a_new_checkpoint(run, monkeypatch):
    with stopped(monkeypatch, "_validation"):
        train("a2c", run, resume=True, steps=160)
    assert (run / "results.json").exists()
    monkeypatch.undo()
    with stopped(monkeypatch, "write_policy"):
        train("a2c", run, resume=True)
    assert not (run / "results.json").exists()


def test_a_ceiling_that_is_stopped_leaves_the_old_one(run, monkeypatch):
    before = contents(run)
    monkeypatch.setattr(calibration, "level_table", lambda *_, **__: interrupt())
    with pytest.raises(KeyboardInterrupt):
        fit_ceiling(run / "ceiling", 100, overwrite=True)
    assert contents(run) == before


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
