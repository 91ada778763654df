"""`uav-beam sweep`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from uav_beam_env.cli import options
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import canonical_name

_MAX_PRINTED_ROWS = 120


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

    from uav_beam_env.eval.reports.paper import paper_study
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
    count = len(finished.rows)
    print(finished.text(with_table=count <= _MAX_PRINTED_ROWS))
    print(f"Saved sweep.csv ({count} rows), sweep.json and the plots in {out}", file=sys.stderr)
