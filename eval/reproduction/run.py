"""Runs the reproduction and writes its files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from uav_beam_env.config.files import claim, write_text
from uav_beam_env.config.locking import locked
from uav_beam_env.config.resolving import ConfigLike
from uav_beam_env.eval.reports.figures import figure_files, save_figure
from uav_beam_env.eval.reports.paper import paper_data
from uav_beam_env.eval.reports.style import figure_style
from uav_beam_env.eval.reproduction.assessment import Assessment, assess
from uav_beam_env.eval.reproduction.design import TOPOLOGIES, Design
from uav_beam_env.eval.reproduction.figures import FIGURES
from uav_beam_env.eval.reproduction.findings import added_policies, find
from uav_beam_env.eval.reproduction.measurements import Lab
from uav_beam_env.eval.reproduction.page import report_page
from uav_beam_env.eval.reproduction.readings import own_reading
from uav_beam_env.eval.reproduction.settings import describe_settings, paper_config
from uav_beam_env.eval.reproduction.tables import TABLES
from uav_beam_env.eval.results.result import result_files, write_csv
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.store import ShardStore
from uav_beam_env.eval.running.workers import Workers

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
    design = Design(base, QUICK_TOPOLOGIES if quick else TOPOLOGIES, own_reading(base))
    settings = describe_settings(base, bool(added))
    with locked(out):
        store = ShardStore(out)
        lab = Lab(seed, workers, store, trust_pickle)
        judged = _run(out, design, lab, added, settings, overwrite)
        store.clear()
    return judged


def _run(
    out: Path, design: Design, lab: Lab, added: list[str], settings: list[str], overwrite: bool
) -> Assessment:
    figures = {name: figure_files(out / "figures" / name) for name in FIGURES}
    tables = {name: [out / "tables" / f"{name}.{end}" for end in ("csv", "tex")] for name in TABLES}
    studies = {name: out / "studies" / f"{name}.csv" for name in paper_data("studies")}
    page = out / "report.html"
    card, reruns, conclusions = (out / f"{n}.csv" for n in ("scorecard", "reruns", "conclusions"))
    groups = (*figures.values(), *tables.values(), studies.values(), result_files(out))
    claim(
        [page, card, reruns, conclusions, *(path for group in groups for path in group)], overwrite
    )

    say("\n".join(settings))
    found = find(design, lab, added)
    judged = assess(design, lab)
    say("Drawing the figures")
    with figure_style():
        drawn = {
            name: draw(found)
            for name, (_, draw) in FIGURES.items()
            if name != "added" or found.added
        }
    found.main.save(out, overwrite)
    write_csv(card, (own.row() for own in judged.claims))
    write_csv(reruns, (row for own in judged.claims for row in own.rerun_rows()))
    write_csv(conclusions, (row for own in judged.conclusions for row in own.rows()))
    for name, path in studies.items():
        write_csv(path, found.rows[name])
    made = {caption: make(found) for caption, make in TABLES.values()}
    for (csv_path, latex_path), table in zip(tables.values(), made.values(), strict=True):
        write_csv(csv_path, table.rows)
        write_text(latex_path, table.latex())
    for name, paths in figures.items():
        for path in paths:
            if name in drawn:
                save_figure(drawn[name], path)
            else:
                path.unlink(missing_ok=True)  # From the run that this one overwrites.
    pictures = {FIGURES[name][0]: figures[name][0].read_bytes() for name in drawn}
    write_text(page, report_page(found, judged, settings, pictures, made))
    return judged
