"""The commands that compare policies: `benchmark`, `sweep`, `reproduce`, and `show`."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from uav_beam_env.cli import options
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import canonical_name
from uav_beam_env.storage.files import claim, locked

Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Save the result here: JSON, CSV, a LaTeX table and the figures."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]


@options.grouped()
def benchmark(
    comparison: options.Comparison,
    scenario: options.ScoredScenario,
    out: Out = None,
    overwrite: options.Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Compare policies on the same topologies, with 95% intervals."""
    keywords = comparison.keywords() | scenario.fields()

    from uav_beam_env.eval import evaluate

    run_and_report(lambda: evaluate(**keywords, **scenario.keywords()), out, overwrite, as_json)


def show(
    result: Annotated[
        Path,
        Argument(metavar="RESULT", help="The folder of a result or a sweep, or its JSON file."),
    ],
    reference: Annotated[
        str | None, Option(metavar="LABEL", help="Pair the differences with this policy of it.")
    ] = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Print a saved result or sweep, or save it again. Nothing is simulated."""
    from uav_beam_env.eval.results.result import RESULT_FILE, load_result
    from uav_beam_env.eval.results.sweep_result import SWEEP_FILE, load_sweep

    is_sweep = result.name == SWEEP_FILE or (result / SWEEP_FILE).exists()
    if not is_sweep or (result / RESULT_FILE).exists():
        run_and_report(lambda: load_result(result, reference), out, overwrite, as_json)
        return
    if reference is not None:
        raise InputError(
            "A sweep does not keep each topology's values, so it cannot be paired again. Run it "
            "with --reference."
        )
    finished = load_sweep(result)
    print(json.dumps(finished.to_dict(), indent=1) if as_json else finished)
    if out is not None:
        with locked(out):
            claim(finished.files(out), overwrite)
            finished.save(out)


def run_and_report(
    compute: Callable[[], Any], out: Path | None, overwrite: bool, as_json: bool
) -> None:
    """Check the folder, compute a `Result`, save it, and print it even if saving fails."""
    from uav_beam_env.eval.results.result import result_files

    with locked(out):
        claim([] if out is None else result_files(out), overwrite)
        with redirect_stdout(sys.stderr):  # What a user's policy prints stays out of the result.
            result = compute()
        try:
            if out is not None:
                result.save(out, overwrite)
                print(f"Saved results.json, .csv, .tex and the figures in {out}", file=sys.stderr)
        finally:
            print(json.dumps(result.to_dict(), indent=1) if as_json else result)


@options.grouped()
def sweep(
    out: Annotated[Path, Option(metavar="DIR", help="Save the CSV and the plots here.")],
    over: Annotated[
        list[str] | None,
        Option(
            metavar="FIELD=VALUES", help="An axis: A,B,C or FIRST:LAST:STEP. Repeat for a grid."
        ),
    ] = None,
    study: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Either shifts, the standard test of generalisation, or one of the paper's "
            "sweeps to start from, such as snr.",
        ),
    ] = None,
    *,
    comparison: options.Comparison,
    scenario: options.ScoredScenario,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare policies over a grid of settings. After an interrupt, run it again to resume."""
    keywords: dict[str, Any] = comparison.keywords() | {"fields": scenario.fields()}

    from uav_beam_env.eval.reports.notes import paper_study
    from uav_beam_env.eval.running.grid import parse_axes
    from uav_beam_env.eval.sweeps import run_sweep

    axes: Any = parse_axes(over or [])
    if study is not None and not axes:
        axes = study
    elif study is not None:
        if canonical_name(study) == "shifts":
            raise InputError("--study shifts is a fixed list of scenarios, so it takes no --over.")
        start = paper_study(study)
        axes = start["over"] | axes
        if comparison.policies is None:
            keywords["policies"] = start["policies"]
    with options.printed_if_unsaved(), redirect_stdout(sys.stderr):
        finished = run_sweep(axes, out=out, overwrite=overwrite, **keywords, **scenario.keywords())
    print(finished)
    print(
        f"Saved sweep.csv ({len(finished.rows)} rows), sweep.json and the plots in {out}",
        file=sys.stderr,
    )


def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="Save the report, figures and tables here.")],
    quick: Annotated[bool, Option("--quick", help="Use 20 topologies for a first look.")] = False,
    policies: Annotated[
        str | None, Option(metavar="A,B", help="Policies to add to the scheme comparisons.")
    ] = None,
    trust_pickle: options.TrustPickle = False,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rerun the paper's studies and compare the results. After an interrupt, run it again."""
    from uav_beam_env.eval.reports.tables import plain_table, to_text
    from uav_beam_env.eval.reproduction import reproduce as run
    from uav_beam_env.eval.reproduction.scorecard import by_verdict, summary_rows
    from uav_beam_env.eval.running.workers import Workers

    added = options.split_policies(policies) or []
    workers, fields = Workers(jobs, cluster), options.given(assignments, None, None)
    with redirect_stdout(sys.stderr):
        assessment = run(out, quick, added, seed, workers, overwrite, config, fields, trust_pickle)
    headers, *rows = summary_rows(assessment.claims)
    print(to_text(plain_table(headers, rows)))
    for verdict, group in by_verdict(assessment.conclusions).items():
        print(
            f"\n{assessment.heading(verdict)}",
            *(conclusion.text for conclusion in group),
            sep="\n  ",
        )
    print("", *assessment.headlines(), sep="\n")
    if assessment.caveat:
        print(f"\n{assessment.caveat}")
    print(f"Open {out / 'report.html'}", file=sys.stderr)
