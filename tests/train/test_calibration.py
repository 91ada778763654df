"""`calibrate`: MLR-TG's thresholds, and the search for the other rules' settings."""

import json
from itertools import combinations, product

import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.ids import MIXED_ENV
from uav_beam_env.config.model import THRESHOLDS
from uav_beam_env.eval import evaluate, load_result, threshold_search
from uav_beam_env.eval.reports import figures
from uav_beam_env.policies import make_policy
from uav_beam_env.policies.adapters.stored import write_policy
from uav_beam_env.policies.tracking import Adaptive, Triggered
from uav_beam_env.policies.tuned_rules import TUNED_RULES
from uav_beam_env.storage.resolving import resolve_config
from uav_beam_env.train import assumptions, calibrate, calibration
from uav_beam_env.train.calibration import GRIDS, RuleSearch
from uav_beam_env.train.run import Scenario

MAIN, MIXED = "UAVBeamTrack-v0", "UAVBeamTrackMixed-v0"


def test_calibration_finds_what_trying_every_threshold_finds(monkeypatch, tmp_path):
    conflicts, agings = [0.02, 0.05, 0.08, 0.12, 0.2], [0.5, 1.5, 2.5, 3.5]
    monkeypatch.setattr(threshold_search, "CONFLICT_GRID", np.array(conflicts))
    monkeypatch.setattr(threshold_search, "AGING_GRID", np.array(agings))
    monkeypatch.setattr(threshold_search, "_CELLS", (6, 5, 4))
    found = calibrate(tmp_path, 60)
    _, seen, utilities = threshold_search.level_table(
        resolve_config(env=MIXED_ENV),
        60,
        0,
        1,
        False,
        None,
        "compact",
        threshold_search._utility,
    )

    def utility(policy):
        return utilities[np.arange(len(seen)), policy.predict(seen)[0]].sum()

    best = max(
        utility(make_policy("mlr-tg", **dict(zip(THRESHOLDS, taus + ages, strict=True))))
        for taus in combinations(conflicts, 3)
        for ages in combinations(agings, 2)
    )
    stored = make_policy(tmp_path)
    assert utility(stored) == pytest.approx(best)
    assert found["loss"] == pytest.approx(1 - best / utilities.max(axis=1).sum())
    chosen = utilities[np.arange(len(seen)), stored.predict(seen)[0]]
    assert found["agreement"] == pytest.approx(np.mean(chosen == utilities.max(axis=1)))


def test_the_calibrate_command_shows_the_papers_figures_and_keeps_its_result(cli):
    status, out, _ = cli("calibrate", "--topologies", 20, "--out", "rule")
    assert status == 0
    assert "42.7%" in out
    assert cli("calibrate", "--topologies", 20, "--out", "rule")[0] == 2
    assert cli("benchmark", "--policies", "rule", "--topologies", 2)[0] == 0


@pytest.fixture
def small_grids(monkeypatch):
    grids = {
        **{"periodic_frames": (1, 2, 50), "periodic_sweep": ("narrow", "wide")},
        **{"trigger_turn": (0.0, 0.5, 1.4, 20.0), "trigger_se_ratio": (0.0, 0.95)},
        "trigger_sweep": ("narrow", "wide"),
    }
    grids = {name: values[1:3] for name, values in GRIDS.items()} | grids
    monkeypatch.setattr(calibration, "GRIDS", grids)
    return grids


def test_calibration_finds_what_trying_every_setting_finds(small_grids, tmp_path):
    found = calibrate(
        tmp_path, 60, env=MIXED, rules=["periodic", "triggered"], frames_per_episode=8
    )
    scenario = Scenario.of(MIXED, {"frames_per_episode": 8}, {}, 1)
    config, names = scenario.config, Triggered.setting_names

    def net_se(rule):
        return scenario.score(scenario.shards(Branch.TRAINING, 0, 60), rule)["net_se"].mean()

    best = max(
        net_se(Triggered(config.replace(**dict(zip(names, values, strict=True)))))
        for values in product(*map(small_grids.get, names))
    )
    assert found["rules"]["triggered"]["net_se"] == pytest.approx(best)
    for name, path in (("triggered", tmp_path), ("periodic", tmp_path / "periodic.json")):
        assert net_se(make_policy(path)) == pytest.approx(found["rules"][name]["net_se"])
        assert make_policy(path).settings.items() <= found["settings"].items()


def test_calibration_follows_the_reward_and_prints_usable_settings(small_grids, cli):
    words = (
        "calibrate",
        "--env",
        MAIN,
        "--topologies",
        3,
        "--rules",
        "periodic",
        "--set",
        "frames_per_episode=8",
    )
    status, out, _ = cli(*words, "--set", "speed_mps=0", "--set", "yaw_rate_base_rad_s=0")
    assert status == 0
    assert "--set periodic_frames=50" in out
    found = calibrate(
        None,
        3,
        env=MAIN,
        rules="periodic",
        frames_per_episode=8,
        reward=lambda info: info["probes"],
    )
    assert found["rules"]["periodic"]["settings"] == {
        "periodic_frames": 1,
        "periodic_sweep": "wide",
    }
    with pytest.warns(UserWarning, match="trigger_turn has no effect on calibrate"):
        calibrate(None, 2, env=MAIN, rules="triggered", frames_per_episode=2, trigger_turn=0.33)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rule": "hourly"}, "Unknown rule"),
        ({"rule": ["periodic"]}, "Unknown rule"),
        ({"settings": {"periodic_frames": 2}}, "must be periodic_frames, periodic_sweep"),
        ({"settings": {"periodic_frames": 0, "periodic_sweep": "wide"}}, "periodic_frames"),
    ],
)
def test_a_damaged_rule_is_refused(tmp_path, change, message):
    document = {"format": "uav-beam-policy", "format_version": 1, "rule": "periodic"}
    document["settings"] = {"periodic_frames": 2, "periodic_sweep": "wide"}
    (tmp_path / "policy.json").write_text(json.dumps(document | change))
    with pytest.raises(InputError, match=message):
        make_policy(tmp_path)


def test_each_rule_is_saved_with_the_settings_that_were_found(small_grids, tmp_path):
    found = calibrate(tmp_path, 3, env=MIXED, frames_per_episode=4)
    assert list(found["rules"]) == ["periodic", "triggered", "adaptive", "pilot-tracker"]
    short = {"env": MIXED, "frames_per_episode": 4}
    for name in ("adaptive", "pilot-tracker"):
        settings = found["rules"][name]["settings"]
        stored = evaluate({name: tmp_path / f"{name}.json"}, 2, **short)[name]
        assert stored == evaluate(name, 2, **short, **settings)[name]


def test_tuning_some_rules_leaves_the_files_of_the_others(small_grids, tmp_path):
    (tmp_path / "policy.json").write_text("kept")
    calibrate(tmp_path, 2, env=MIXED, rules="Periodic", frames_per_episode=2, overwrite=True)
    assert (tmp_path / "policy.json").read_text() == "kept"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["periodic.json", "policy.json"]
    for env, rules in ((MIXED, ["adaptiv"]), (MIXED, []), (MIXED_ENV, ["adaptive"])):
        with pytest.raises(InputError, match=r"rule to calibrate|at least one"):
            calibrate(None, 2, env=env, rules=rules)


@pytest.mark.parametrize("name", TUNED_RULES)
@pytest.mark.parametrize("fields", [{}, {"snr_db": (0, 5)}])
def test_candidates_side_by_side_score_as_each_does_alone(name, fields):
    scenario = Scenario.of("UAVBeamSteerHard-v0", fields, {"frames_per_episode": 12}, 1)
    rule, shards = TUNED_RULES[name], scenario.shards(Branch.TRAINING, 0, 3)
    candidates = [tuple(GRIDS[key][n] for key in rule.setting_names) for n in (0, 1, -1)]
    together = RuleSearch(name, scenario, 0, 3)._metrics(candidates, 1)
    for values, columns in zip(candidates, together, strict=True):
        alone = rule(scenario.config.replace(**dict(zip(rule.setting_names, values, strict=True))))
        np.testing.assert_allclose(columns["net_se"], scenario.score(shards, alone)["net_se"])
    assert together[0]["net_se"].sum() != together[2]["net_se"].sum()


def test_every_setting_of_a_rule_has_a_grid():
    assert set(GRIDS) == {name for rule in TUNED_RULES.values() for name in rule.setting_names}


def test_an_interrupt_while_saving_leaves_the_old_rules(small_grids, tmp_path, monkeypatch):
    short = {"env": MIXED, "rules": ["periodic", "triggered"], "frames_per_episode": 2}
    calibrate(tmp_path, 2, **short)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def interrupted(path, *arguments):
        if path.name == "policy.json":
            raise KeyboardInterrupt
        write_policy(path, *arguments)

    monkeypatch.setattr(calibration, "write_policy", interrupted)
    with pytest.raises(KeyboardInterrupt):
        calibrate(tmp_path, 3, overwrite=True, **short)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_calibrate_keeps_the_policy_of_a_training_run(tmp_path):
    (tmp_path / "run.json").write_text("{}")
    with pytest.raises(InputError, match="holds a training run"):
        calibrate(tmp_path, 2, overwrite=True)


def test_the_steering_rules_are_tuned_and_saved(small_grids, tmp_path):
    short = {"env": "UAVBeamSteerMixed-v0", "frames_per_episode": 6}
    found = calibrate(tmp_path, 2, rules=["pilot-kalman", "oracle-drift"], **short)
    for name, path in (
        ("pilot-kalman", tmp_path),
        ("oracle-drift", tmp_path / "oracle-drift.json"),
    ):
        settings = found["rules"][name]["settings"]
        stored = evaluate({name: path}, 2, **short)[name]
        assert stored["net_se"] == evaluate(name, 2, **short, **settings)[name]["net_se"]


def test_the_table_of_assumptions_tunes_each_row_and_continues_a_run(small_grids, cli, monkeypatch):
    monkeypatch.setattr(figures, "save_figure", lambda figure, path: path.touch())
    words = ("assumptions", "--topologies", 2, "--set", "frames_per_episode=4", "--out", "table")
    assert cli(*words, "--rows", "All")[0] == 0
    config = load_result("table/all").config
    assert (config.csi_age_us, config.phase_bits, config.hold_waits_for_feedback) == (100, 0, True)
    assert Adaptive(config).settings != make_policy("adaptive", env=MIXED).settings

    computed, compute = [], assumptions._tuned_and_scored
    monkeypatch.setattr(
        assumptions, "_tuned_and_scored", lambda *given: computed.append(given) or compute(*given)
    )
    status, out, _ = cli(*words, "--rows", "default,all")
    assert (status, len(computed)) == (0, 1)
    assert f"{load_result('table/default')['geometric']['net_se']:.2f} " in out
    for more, message in (
        (("--seed", 1), "already exists"),
        (("--set", "csi_age_us=5"), "sets csi_age_us itself"),
        (("--rows", "csi"), "Unknown row"),
        (("--env", MIXED_ENV), "for the tracking ids"),
    ):
        status, _, error = cli(*words, *more)
        assert (status, message in error) == (2, True)


def test_unserved_is_printed_if_there_are_more_ues_than_rf_chains(small_grids, cli):
    one_frame = ("--topologies", 2, "--set", "num_users=12", "--set", "frames_per_episode=1")
    out = cli("calibrate", "--env", "UAVBeamTrack-v0", "--rules", "periodic", *one_frame)[1]
    assert "Unserved" in out
    assert " 0.333 " in out  # One frame serves 8 of the 12.
    out = cli("assumptions", "--rows", "no-reciprocity", *one_frame)[1]
    assert "Unserved" in out
    assert out.count(" 0.333") == len(assumptions.SCHEMES)


def test_calibrate_says_that_its_rules_do_not_name_beams(small_grids):
    options = {"env": "UAVBeamSteer-v0", "rules": "fixed-aim", "frames_per_episode": 2}
    with pytest.warns(UserWarning, match="action has no effect on calibrate"):
        calibrate(None, 2, action="beams", **options)
