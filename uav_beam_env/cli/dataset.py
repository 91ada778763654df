"""`uav-beam dataset`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from uav_beam_env.cli import options


@options.grouped()
def dataset(
    out: Annotated[Path, Option(metavar="FILE.npz", help="The file to write.")],
    policy: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The policy to record: any one that benchmark takes.  "
            "[default: the task's rule: mlr-tg, triggered or gyro-kalman]",
        ),
    ] = None,
    topologies: options.Topologies = 250,
    split: Annotated[
        str, Option(metavar="NAME", help="Which topologies: training, validation or benchmark.")
    ] = "training",
    arrays: Annotated[
        str, Option(metavar="A,B", help="The arrays to keep: names, or patterns such as report_*.")
    ] = "*",
    *,
    scenario: options.Scenario,
    jobs: options.Jobs = None,
    trust_pickle: options.TrustPickle = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Record every frame of a policy, with labels, for supervised or offline learning."""
    keywords = scenario.keywords() | scenario.fields()
    keywords |= {"split": split, "jobs": jobs, "trust_pickle": trust_pickle}
    keywords["arrays"] = options.split_policies(arrays)

    from uav_beam_env.eval import write_dataset

    with redirect_stdout(sys.stderr):
        write_dataset(out, policy, topologies, overwrite=overwrite, progress=True, **keywords)
    print(f"Saved {out}", file=sys.stderr)
