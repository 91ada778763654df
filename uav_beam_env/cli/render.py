"""`uav-beam render`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from uav_beam_env.cli import options


@options.grouped()
def render(
    policy: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The policy to play: a built-in name, a trained policy, or FILE.py:NAME.  "
            "[default: the id's rule: mlr-tg, triggered or gyro-kalman]",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The GIF to write.")] = Path("episode.gif"),
    topology: Annotated[int, Option(metavar="N", help="The benchmark topology to show.")] = 0,
    *,
    scenario: options.Scenario,
    trust_pickle: options.TrustPickle = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw one episode of a policy, and write it as an animated GIF."""
    settings = scenario.keywords()["config"]

    from uav_beam_env.eval.reports.animation import write_gif

    how: dict[str, Any] = {"env": scenario.env, "asked": scenario.fields(), "progress": True}
    write_gif(policy, settings, scenario.seed, topology, out, overwrite, trust_pickle, **how)
    print(f"Wrote {out}")
