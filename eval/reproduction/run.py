"""Runs the reproduction and writes its files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from uav_beam_env.eval.reports.figures import figure_files, save_figure
from uav_beam_env.eval.reports.paper import paper_data
from uav_beam_env.eval.reports.style import figure_style
from uav_beam_env.eval.reproduction.assessment import Assessment, assess
from uav_beam_env.eval.reproduction.design import TOPOLOGIES, Design
from uav_beam_env.eval.reproduction.figures import FIGURES
from uav_beam_env.eval.reproduction.findings import Findings, added_policies, run_studies
from uav_beam_env.eval.reproduction.measurements import Measurements
from uav_beam_env.eval.reproduction.page import report_page
from uav_beam_env.eval.reproduction.readings import base_reading
from uav_beam_env.eval.reproduction.settings import describe_settings, paper_config
from uav_beam_env.eval.reproduction.tables import TABLES
from uav_beam_env.eval.results.result import result_files, write_csv
from uav_beam_env.eval.results.saving import saved_with
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.store import ShardStore
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.storage.files import claim, write_text
from uav_beam_env.storage.locking import locked, replacing
from uav_beam_env.storage.resolving import ConfigLike

QUICK_TOPOLOGIES = 20


def reproduce(
    out: Path,
    quick: bool,
    policies: Sequence[str],
    seed: int,
    workers: Workers,
    overwrite: bool,
    config: ConfigLike = None,
    fields: Mapping[str, Any] | None = None,
    trust_pickle: bool = False,
) -> Assessment:
    """Write the report, its figures and its tables into `out`, and return the verdicts."""
    base, added = paper_config(config, fields), added_policies(policies)
    design = Design(base, QUICK_TOPOLOGIES if quick else TOPOLOGIES, base_reading(base))
    settings = describe_settings(base, bool(added))
    with locked(out):
        claim(_output_files(out), overwrite)
        store = ShardStore(out)
        measurements = Measurements(seed, workers, store, trust_pickle)
        say("\n".join(settings))
        findings = run_studies(design, measurements, added)
        assessment = assess(design, measurements)
        say("Drawing the figures")
        stale = figure_files(out / "figures" / "added")
        stale += saved_with(out / "results.json", result_files(out))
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
