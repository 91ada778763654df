"""`uav-beam timeline`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from uav_beam_env.cli import options
from uav_beam_env.config.ids import env_name, task_env


@options.grouped(env=task_env("tracking"))
def timeline(
    policies: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Up to six of those that benchmark takes.  [default: learned-tracking,triggered, "
            "or on a steering id learned-steering,gyro-kalman]",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="A PNG, PDF or SVG.")] = Path("timeline.png"),
    topology: Annotated[int, Option(metavar="N", help="The benchmark topology to show.")] = 0,
    *,
    scenario: options.Scenario,
    trust_pickle: options.TrustPickle = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw when policies sweep in a tracking or steering episode, and what they deliver."""
    config = scenario.keywords()["config"]

    from uav_beam_env.eval.reports.timeline import write_timeline

    named, env = options.split_policies(policies), env_name(scenario.env)
    write_timeline(
        named, env, config, scenario.seed, topology, out, overwrite, trust_pickle, scenario.fields()
    )
    print(f"Wrote {out}")
