import csv
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

from uav_beam_env import Config
from uav_beam_env.config.model import THRESHOLDS
from uav_beam_env.eval import evaluate
from uav_beam_env.eval.reports.notes import paper_data
from uav_beam_env.eval.reproduction import measurements, run, scorecard
from uav_beam_env.eval.reproduction.formulas import Reading, other_readings
from uav_beam_env.eval.reproduction.scorecard import judge, score
from uav_beam_env.eval.results.statistics import Estimate
from uav_beam_env.eval.threshold_search import ThresholdFit
from uav_beam_env.storage.files import LOCK_FILE
from uav_beam_env.tasks.refinement import PAPER_SCHEMES

ODD_NAME = "=b&<i>_$%.py"
AGED = Reading("aged", "", {"coarse_score": "aged"})


def noisy(value, error):
    return Estimate(value, value + error * np.resize([1.0, -1.0], 1000))


@pytest.mark.parametrize(
    ("paper", "ours", "agrees"),
    [
        ("68", Estimate.exact(67.5), True),
        ("68", Estimate.exact(67.4), False),
        ("1.50e4", Estimate.exact(15_049), True),
        ("1.50e4", Estimate.exact(14_869), False),
        ("10.0%", noisy(0.139, 0.01), True),  # 1.96 x 0.01 x sqrt(1 + 3) + 0.0005 = 0.0397
        ("10.0%", noisy(0.140, 0.01), False),
        ("≤ 1%", noisy(-5, 0.01), True),
        ("≤ 1%", noisy(0.05, 0.01), False),
        ("≥ 0.00", noisy(-0.03, 0.01), True),
        ("≥ 0.00", noisy(-0.04, 0.01), False),
    ],
)
def test_the_rule_allows_for_both_samples_and_for_rounding(paper, ours, agrees):
    assert judge(paper, ours, size_ratio=3)[0] == agrees


@pytest.mark.parametrize(
    ("first", "rerun", "cause"),
    [
        (noisy(0.44, 0.01), noisy(0.28, 0.01), "coarse_score=aged"),
        (noisy(0.44, 0.01), noisy(0.44, 0.01), "not explained"),
        (noisy(0.44, 0.01), noisy(0.35, 0.03), "not explained"),  # Only its interval is wider.
        (noisy(0.44, 0.01), noisy(0.31, 0.001), "not explained"),  # It differs by its own margin.
        (noisy(0.33, 0.01), noisy(0.32, 0.01), "not explained"),  # It only crossed the line.
        (noisy(0.33, 0.01), noisy(0.29, -0.05), "not explained"),  # Its move may be noise.
        (noisy(0.44, 0.01), Estimate.exact(np.nan), "not explained"),
        (noisy(0.28, 0.01), noisy(0.27, 0.01), ""),
    ],
)
def test_a_reading_is_a_cause_only_if_it_moves_the_number_into_agreement(first, rerun, cause):
    (claim,) = (own for own in score(lambda _: first, 1000) if own.key == "main/outage_below_gs")
    assert claim.paper == "26.7%"  # An error of 0.01 allows 1.96 x 0.01 x 3 + 0.0005 = 0.059.
    assert claim.with_rerun(AGED, rerun).row()["cause"] == cause


@pytest.mark.parametrize(
    ("bound", "values", "verdict"),
    [
        ("> 0", [0.2, 0.3], scorecard.ALWAYS),
        ("> 0", [0.2, 0.05], scorecard.UNSETTLED),
        ("> 0", [0.2, 0.05, -0.2], scorecard.DEPENDS),
        ("> 0", [-0.2, 0.05], scorecard.NEVER),
        ("> 0", [0.2, np.nan], scorecard.UNSETTLED),
        ("≤ 50%", [0.2, 0.3], scorecard.ALWAYS),
        ("≤ 50%", [0.2, 0.7], scorecard.DEPENDS),
    ],
)
def test_a_conclusion_holds_only_with_its_whole_interval(bound, values, verdict):
    estimates = [(AGED, noisy(value, 0.1)) for value in values]
    assert scorecard.Conclusion({"bound": bound}, estimates).verdict == verdict


@pytest.mark.parametrize(
    ("values", "caveat", "ending"),
    [
        ([0.2, 0.3, 0.2], "", "safe to cite: it holds under 3 of 3 readings."),
        (
            [0.2, 0.3, 0.2],
            "few",
            "not safe to cite from a quick run: it holds under 3 of 3 readings.",
        ),
        (
            [0.2, 0.05, -0.2],
            "",
            "not safe to cite: it holds under 1 of 3 readings; fails under “c”; "
            "is unclear under “b”.",
        ),
    ],
)
def test_the_headline_follows_the_runs(values, caveat, ending):
    estimates = [(Reading(n, "", {}), noisy(x, 0.1)) for n, x in zip("abc", values, strict=True)]
    first = scorecard.Conclusion(paper_data("conclusions")["conclusions"][0], estimates)
    judged = scorecard.Assessment([], [], [first], caveat)
    assert judged.headlines() == [f"“MLR-TG beats GS in net SE” is {ending}"]


def test_each_pattern_of_fitted_numbers_matches_some():
    claims = score(lambda _: Estimate.exact(1), 1000)
    for group in paper_data("readings")["fitted"]:
        for pattern in group["numbers"]:
            assert any(claim.matches([pattern]) for claim in claims), pattern


def test_a_reading_changes_no_scheme_that_is_not_rerun_for_it():
    def net_se(**settings):
        result = evaluate(PAPER_SCHEMES, 2, jobs=1, feedback_delay_ms=3, **settings)
        return {name: result[name]["net_se"] for name in PAPER_SCHEMES}

    before = net_se()
    for reading in other_readings(Config()):
        if reading.reaches:
            changed = {key for key, own in net_se(**reading.settings).items() if own != before[key]}
            assert changed, reading.name
            assert changed <= set(reading.reaches), reading.name


def test_a_run_that_takes_another_reading_has_the_default_among_its_others():
    labels = [own.label for own in other_readings(Config(predictor_power="total"))]
    assert "predictor_power=total" not in labels
    assert labels.count("subset_score=first") == labels.count("predictor_power=per_stream") == 1


def test_the_probes_follow_the_settings():
    def probe(function, key, **settings):
        return function(measurements.Sample(Config(**settings), 4, 0, 1))[key].value

    still = {"speed_mps": 0, "yaw_rate_base_rad_s": 0, "num_users": 12, "frames_per_episode": 7}
    assert probe(measurements.stale_losses, "0_5", num_beams=64, **still) == pytest.approx(
        0, abs=1e-9
    )
    assert probe(measurements.correlations, "signature_5", **still) == pytest.approx(1)
    assert probe(measurements.stale_losses, "0_5", array_rows=4, **still) == pytest.approx(
        0, abs=1e-9
    )
    crowd = {"hotspot_radius_m": 0, "hotspot_fraction": 1, "num_hotspots": 3}
    assert probe(measurements.crowding, "separation", **crowd) == 0
    assert np.isnan(probe(measurements.crowding, "separation", hotspot_fraction=0))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("reward=reliability", "does not take reward"),
        ("observation=components", "does not take observation"),
        ("trace=munich", "does not take trace"),
        ("task=tracking", "for the tracking task"),
        ("selector=predictive", "selector is for the tracking"),
        ("periodic_frames=3", "does not take periodic_frames"),
        ("trigger_sweep=full", "does not take trigger_sweep"),
        ("attitude_error_deg=1", "does not take attitude_error_deg"),
        ("speed_mps=[0,80]", "one value of speed_mps"),
        ("snr_db=[0,10]", "one value of snr_db"),
        ("phase_bits=0", "need phases"),
        ("gyro_noise_deg_s=1", "does not take gyro_noise_deg_s"),
        ("hold_waits_for_feedback=true", "does not take hold_waits_for_feedback"),
        ("conflict_threshold_2=0.1", "The study 'tau_1' cannot run"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(cli, setting, message):
    status, _, error = cli("reproduce", "--out", "out", "--set", setting)
    assert status == 2
    assert message in error
    assert not Path("out").exists()


def rows(name, **wanted):
    table = csv.DictReader(Path("out", name).read_text("utf-8").splitlines())
    return [row for row in table if wanted.items() <= row.items()]


@pytest.fixture
def brief(monkeypatch):
    """A quick run has three topologies, and two other readings."""
    monkeypatch.setattr(run, "QUICK_TOPOLOGIES", 3)
    few = [own for own in other_readings(Config()) if own.name in ("aged", "urban")]
    monkeypatch.setattr(scorecard, "other_readings", lambda _: few)
    return few


def test_a_folder_in_use_is_refused(cli):
    Path("out").mkdir()
    with FileLock(Path("out", LOCK_FILE)):
        status, _, error = cli("reproduce", "--out", "out")
    assert (status, "Another run is writing" in error) == (2, True)


@pytest.mark.parametrize("trusted", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_archive_is_opened_only_with_trust(cli, trusted):
    with zipfile.ZipFile("model.zip", "w") as archive:
        archive.writestr("data", "{}")
    flags = ["--trust-pickle"] * trusted
    ours = cli("reproduce", "--out", "out", "--policies", "model.zip", *flags)
    assert ours[0] == 2
    assert ("--trust-pickle" in ours[2]) != trusted


@pytest.mark.filterwarnings("ignore:conflict_threshold_1 has no effect")  # On GS alone, below.
def test_the_report_follows_its_options_and_keeps_users_text_as_text(cli, monkeypatch, brief):
    # Drawing, calibrating and saving pieces take most of the time. The slow test has them.
    zero = Estimate.exact(0)
    fit = ThresholdFit(dict.fromkeys(THRESHOLDS, zero), zero, zero)
    monkeypatch.setattr(measurements, "search_thresholds", lambda *_: fit)
    monkeypatch.setattr(run, "FIGURES", {})
    monkeypatch.setattr(run.ShardStore, "save", lambda *_: None)
    Path(ODD_NAME).write_text("class P:\n    def predict(self, x):\n        return [2] * len(x)")
    Path("short.toml").write_text("frames_per_episode = 2\nconflict_threshold_1 = 0.08")
    options = ("--seed", 7, "--config", "short.toml", "--set", "snr_db=8", "--jobs", 1)
    words = ("reproduce", "--quick", "--out", "out", "--policies", f"{ODD_NAME}:P", *options)
    status, out, _ = cli(*words)
    assert status == 0
    assert re.search(r"Overhead +21 +0 +0", out)
    assert "too few to cite" in out

    def net_se(policy, topologies, **settings):
        settings = {"snr_db": 8, "frames_per_episode": 2, "conflict_threshold_1": 0.08} | settings
        return evaluate(policy, topologies, seed=7, jobs=1, **settings)[policy]["net_se"]

    card = {row["number"]: row for row in rows("scorecard.csv")}
    assert float(card["GS: Net SE (bps/Hz)"]["ours"]) == net_se("gs", 6)
    assert float(card["OMP-RZF's net SE at 5 dB"]["ours"]) == net_se("omp-rzf", 3, snr_db=5)
    assert card["Frames that MLR-TG refines at 3 ms"]["verdict"] == "differs"
    assert card["FLOPs of GS"]["cause"] == "not explained"
    for row in card.values():
        reruns = rows("reruns.csv", number=row["number"], section=row["section"])
        if row["verdict"] == "differs":
            assert len(reruns) == len(brief)
            mending = [own["reading"] for own in reruns if own["explains"] == "True"]
            assert row["cause"] == ("; ".join(mending) or "not explained")
    urban = {"reading": "los_environment=urban"}
    (rerun,) = rows("reruns.csv", number="GS: Net SE (bps/Hz)", **urban)
    assert float(rerun["ours"]) == net_se("gs", 6, los_environment="urban")
    lead = rows("conclusions.csv", reading="coarse_score=aged")[0]
    assert float(lead["ours"]) == net_se("mlr-tg", 6, coarse_score="aged") - net_se("gs", 6)

    moved = [(row, 3) for row in rows("studies/tau_1.csv")]
    for row, topologies in (*moved, (*rows("results.csv", policy="mlr-tg"), 6)):
        gain = float(row["net_se"]) - net_se("mlr-tg", topologies, conflict_threshold_1=0.04)
        assert float(row["net_se_vs_mlr_tg"]) == pytest.approx(gain, abs=1e-12)
    assert float(moved[-1][0]["net_se_vs_mlr_tg"]) != 0

    page = Path("out/report.html").read_text("utf-8")
    assert re.findall(r"\bseed (\d+)", page, re.I) == ["7"]
    assert "frames_per_episode=2, in place of 20." in page
    assert "snr_db=8, in place of 5. These sweep it over values of their own: snr." in page
    assert "too few to cite" in page
    assert all("in net SE” is not safe to cite from a quick run" in own for own in (out, page))
    assert "differences from MLR-TG with the paper" in page
    assert "In the study &#39;delay&#39;: decisions overrun the frame for omp-rzf" in page
    assert "<i>" not in page
    assert "=b&amp;&lt;i&gt;" in page
    assert r"=b\&\textless{}i\textgreater{}\_\$\%.py" in Path("out/tables/main.tex").read_text()
    assert rows("studies/load.csv")[-1]["policy"] == f"'{ODD_NAME}:P"
    assert cli("reproduce", "--quick", "--out", "out")[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        ["speed_mps=0", "hotspot_fraction=0"],
        ["array_rows=4", "num_subcarriers=2", "report_loss=0.2", "user_speed_mps=[0,15]"],
    ],
)
def test_the_page_holds_every_figure_far_from_the_papers_settings(cli, brief, settings):
    words = [word for own in ("frames_per_episode=3", *settings) for word in ("--set", own)]
    words += ["--policies", "matching", "--jobs", 1]
    assert cli("reproduce", "--quick", "--out", "out", *words)[0] == 0
    page = Path("out/report.html").read_text("utf-8")
    assert page.count('<img alt="') == len(list(Path("out/figures").glob("*.pdf"))) == 12
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_an_interrupt_while_saving_leaves_what_a_rerun_finishes(cli, monkeypatch):
    """Only the writing is real here: the studies would take seconds."""

    def write(folder, *_):
        (folder / "report.html").write_text(f"run {len(interrupts)}")
        if interrupts.pop():
            raise KeyboardInterrupt

    interrupts = [False, True, False, True]
    monkeypatch.setattr(run, "run_studies", lambda *_: None)
    monkeypatch.setattr(run, "assess", lambda *_: scorecard.Assessment([], [], [], ""))
    monkeypatch.setattr(run, "_write", write)
    assert cli("reproduce", "--out", "out")[0] != 0
    assert cli("reproduce", "--out", "out")[0] == 0
    Path("out/figures").mkdir()
    for name in ("added.png", "mine.png"):
        Path("out/figures", name).touch()
    assert cli("reproduce", "--out", "out", "--overwrite")[0] != 0
    assert Path("out/report.html").read_text() == "run 3"
    assert Path("out/figures/added.png").exists()
    assert cli("reproduce", "--out", "out", "--overwrite")[0] == 0
    assert sorted(path.name for path in Path("out").rglob("*.*")) == ["mine.png", "report.html"]
