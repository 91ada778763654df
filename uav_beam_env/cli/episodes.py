"""The commands that record or draw episodes: `dataset`, `render` and `timeline`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from uav_beam_env.cli import options

Policy = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The policy to play: any one that benchmark takes.  [default: the task's rule]",
    ),
]
Topology = Annotated[int, Option(metavar="N", help="The benchmark topology to show.")]


@options.grouped()
def dataset(
    out: Annotated[Path, Option(metavar="FILE.npz", help="The file to write.")],
    policy: Policy = None,
    topologies: options.Topologies = 250,
    split: Annotated[
        str, Option(metavar="NAME", help="Which topologies: training, validation or benchmark.")
    ] = "training",
    arrays: Annotated[
        str, Option(metavar="A,B", help="The arrays to keep: names, or patterns such as report_*.")
    ] = "*",
    *,
    scenario: options.ScoredScenario,
    jobs: options.Jobs = None,
    trust_pickle: options.TrustPickle = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Record every frame of a policy, with labels, for supervised or offline learning."""
    from uav_beam_env.eval import write_dataset

    keywords = scenario.keywords() | scenario.fields()
    keywords.update(split=split, jobs=jobs, arrays=options.split_policies(arrays), progress=True)
    with redirect_stdout(sys.stderr):
        write_dataset(
            out, policy, topologies, overwrite=overwrite, trust_pickle=trust_pickle, **keywords
        )
    print(f"Saved {out}", file=sys.stderr)


@options.grouped()
def render(
    policy: Policy = None,
    out: Annotated[Path, Option(metavar="FILE", help="The GIF to write.")] = Path("episode.gif"),
    topology: Topology = 0,
    *,
    scenario: options.ScoredScenario,
    trust_pickle: options.TrustPickle = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw one episode of a policy, and write it as an animated GIF."""
    from uav_beam_env.eval.reports.episodes import Drawing

    drawing = Drawing(
        out, topology, overwrite, trust_pickle, scenario.fields(), **scenario.keywords()
    )
    drawing.write_gif(policy)
    print(f"Wrote {out}")


@options.grouped(env="UAVBeamTrack-v0")
def timeline(
    policies: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Up to six of those that benchmark takes.  "
            "[default: the task's shipped network and its rule]",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="A PNG, PDF or SVG.")] = Path("timeline.png"),
    topology: Topology = 0,
    *,
    scenario: options.ScoredScenario,
    trust_pickle: options.TrustPickle = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare policies in one episode: when they sweep, or on a trajectory id, where they fly."""
    from uav_beam_env.eval.reports.episodes import Drawing

    drawing = Drawing(
        out, topology, overwrite, trust_pickle, scenario.fields(), **scenario.keywords()
    )
    drawing.write_timeline(options.split_policies(policies))
    print(f"Wrote {out}")
