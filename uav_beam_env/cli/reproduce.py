"""`uav-beam reproduce`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from uav_beam_env.cli import options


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
    from uav_beam_env.eval.reproduction.conclusions import by_verdict
    from uav_beam_env.eval.reproduction.scorecard import summary_rows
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
