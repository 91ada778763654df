"""Checks the user's settings, runs the reproduction and writes its files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import TASK_FIELDS, THRESHOLDS, Config
from uav_beam_env.config.rules import SchemeSettings
from uav_beam_env.eval.reports.figures import figure_files, figure_style, save_figure
from uav_beam_env.eval.reports.notes import paper_data, show_value
from uav_beam_env.eval.reproduction.formulas import (
    TOPOLOGIES,
    Design,
    base_reading,
    study_grid,
)
from uav_beam_env.eval.reproduction.measurements import (
    CALIBRATION_RANGES,
    Measurements,
    with_paper_thresholds,
)
from uav_beam_env.eval.reproduction.report import (
    FIGURES,
    TABLES,
    Findings,
    report_page,
    run_studies,
)
from uav_beam_env.eval.reproduction.scorecard import Assessment, assess
from uav_beam_env.eval.results.result import result_files, saved_with
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.workers import ShardStore, Workers
from uav_beam_env.policies.registry import built_in_name
from uav_beam_env.storage.files import claim, locked, replacing, write_csv, write_text
from uav_beam_env.storage.resolving import ConfigLike, resolve_config
from uav_beam_env.tasks.refinement import PAPER_SCHEMES

QUICK_TOPOLOGIES = 20
_OTHER_SWEEPS = {
    "validation": ("speed_mps", "feedback_delay_ms"),
    "calibration": (*CALIBRATION_RANGES, *THRESHOLDS),
}
_PAPER_SCHEME_FIELDS = ("kalman_acceleration_density", *THRESHOLDS)
_ONLY_FOR_ADDED = ("observation", "attitude_error_deg", "gyro_noise_deg_s", "sensor_lag_ms")
_REFUSED = {
    **dict.fromkeys(
        (*TASK_FIELDS, "action", "policy_flops"),
        "it shapes an agent's task, which no scheme of the paper reads",
    ),
    "hold_waits_for_feedback": "the paper's schemes sweep in every frame",
    **dict.fromkeys(_ONLY_FOR_ADDED, "only a policy that --policies adds could read it"),
    **{
        name: "no scheme of the paper reads it"
        for name in SchemeSettings.model_fields
        if name not in _PAPER_SCHEME_FIELDS
    },
    **dict.fromkeys(
        ("flight", "flight_min_height_m", "trace"),
        "the studies sweep the built-in motion and scene, which a flight or a trace replaces",
    ),
}


def reproduce(
    out: Path,
    quick: bool,
    policies: Sequence[str] | None,
    seed: int,
    jobs: int | None,
    cluster: str | None,
    overwrite: bool,
    config: ConfigLike,
    trust_pickle: bool,
    **fields: Any,
) -> Assessment:
    """Write the report, its figures and its tables into `out`, and return the verdicts."""
    base, topologies = resolve_config(config, fields), QUICK_TOPOLOGIES if quick else TOPOLOGIES
    names = [built_in_name(name) or name for name in policies or ()]
    added = [name for name in names if name not in PAPER_SCHEMES]
    settings = describe_settings(base, bool(added))
    with locked(out):
        claim(_output_files(out), overwrite)
        store = ShardStore(out)
        measurements = Measurements(seed, Workers(jobs, cluster), store, trust_pickle)
        design = Design(base, topologies, base_reading(base), measurements)
        say("\n".join(settings))
        findings = run_studies(design, added)
        assessment = assess(design)
        say("Drawing the figures")
        stale = figure_files(out / "figures" / "added")
        stale += saved_with(out / "results.json")
        with replacing(out, stale) as staging:
            _write(staging, findings, assessment, settings)
        store.clear()
    return assessment


def _output_files(out: Path) -> list[Path]:
    """Return every file that a run may write."""
    names = ["report.html", "scorecard.csv", "reruns.csv", "conclusions.csv"]
    names += [f"tables/{name}.{suffix}" for name in TABLES for suffix in ("csv", "tex")]
    names += [f"studies/{name}.csv" for name in paper_data("studies")]
    figures = [path for name in FIGURES for path in figure_files(out / "figures" / name)]
    return [*(out / name for name in names), *figures, *result_files(out)]


def _write(out: Path, findings: Findings, assessment: Assessment, settings: list[str]) -> None:
    claims, conclusions = assessment.claims, assessment.conclusions
    findings.main.save(out)
    write_csv(out / "scorecard.csv", (number.row() for number in claims))
    write_csv(out / "reruns.csv", (row for number in claims for row in number.rerun_rows()))
    write_csv(out / "conclusions.csv", (row for entry in conclusions for row in entry.rows()))
    for name, rows in findings.rows.items():
        write_csv(out / "studies" / f"{name}.csv", rows)
    tables, pictures = {}, {}
    for name, (caption, make) in TABLES.items():
        tables[caption] = table = make(findings)
        write_csv(out / "tables" / f"{name}.csv", table.rows)
        write_text(out / "tables" / f"{name}.tex", table.latex())
    for name, (caption, draw) in FIGURES.items():
        if name != "added" or findings.added:
            with figure_style():
                figure = draw(findings)
            for path in figure_files(out / "figures" / name):
                save_figure(figure, path)
            pictures[caption] = (out / "figures" / f"{name}.png").read_bytes()
    write_text(out / "report.html", report_page(findings, assessment, settings, pictures, tables))


def describe_settings(config: Config, added_policies: bool) -> list[str]:
    """Name each changed setting, and the studies that set it aside. Refuse what cannot be used."""
    if config.phase_bits == 0:
        raise InputError("reproduce does not take phase_bits=0: FD-RZF and OMP-RZF need phases.")
    swept = {name: study_grid(name, config).fields for name in paper_data("studies")}
    lines = []
    for key in config.differences(usual := Config()):
        given, default = (show_value(getattr(each, key)) for each in (config, usual))
        line = f"{key}={given}, in place of {default}."
        if key in _ONLY_FOR_ADDED and added_policies:
            line += " Only the added policies can read it."
        elif key in _REFUSED:
            raise InputError(f"reproduce does not take {key}: {_REFUSED[key]}.")
        if key in config.ranges() and key != "user_speed_mps":
            raise InputError(f"reproduce needs one value of {key}: the main point has no range.")
        if aside := [name for name, fields in (swept | _OTHER_SWEEPS).items() if key in fields]:
            line += f" These sweep it over values of their own: {', '.join(aside)}."
        lines.append(line)
    if with_paper_thresholds(config) != config:
        lines.append(
            "The scorecard and the conclusions judge MLR-TG with these thresholds. The columns "
            "*_vs_mlr_tg of the CSV files are differences from MLR-TG with the paper's."
        )
    return lines
