"""`uav-beam benchmark`, and `uav-beam show` for a result that was saved."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from uav_beam_env.cli import options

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
        Path, Argument(metavar="RESULT", help="A saved result's folder, or its results.json.")
    ],
    reference: Annotated[
        str | None, Option(metavar="LABEL", help="Pair the differences with this policy of it.")
    ] = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Print a saved result again, or save it with another reference. Nothing is simulated."""
    from uav_beam_env.eval import load_result

    run_and_report(lambda: load_result(result, reference), out, overwrite, as_json)


def run_and_report(
    compute: Callable[[], Any], out: Path | None, overwrite: bool, as_json: bool
) -> None:
    """Check the folder, compute a `Result`, save it, and print it even if saving fails."""
    from uav_beam_env.eval.results.result import result_files
    from uav_beam_env.storage.files import claim
    from uav_beam_env.storage.locking import locked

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
