"""`uav-beam train`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from uav_beam_env.cli import options
from uav_beam_env.storage.loading import parse_assignments

_ALGORITHM_HELP = (
    "dqn needs four actions, so it cannot steer beams. imitation is only for the steering ids, "
    "where it fits the drifts to the true ones."
)


@options.grouped()
def train(
    algorithm: Annotated[
        str, Argument(metavar="ppo|dqn|a2c|imitation", help=_ALGORITHM_HELP, show_default=False)
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The run's folder.")],
    env: Annotated[
        str | None, Option(metavar="ID", help="The env id to train on.  [default: UAVBeam-v0]")
    ] = None,
    steps: Annotated[
        int | None,
        Option(metavar="N", help="How many frames to train on.  [default: the recipe's]"),
    ] = None,
    seed: Annotated[int | None, Option(metavar="S", help="The first seed.  [default: 0]")] = None,
    seeds: Annotated[
        int | None,
        Option(metavar="N", help="How many seeds to train, as one method.  [default: 1]"),
    ] = None,
    *,
    settings: options.Settings,
    recipe: Annotated[
        Path | None, Option(metavar="FILE", help="Changes to the recipe, in TOML, YAML or JSON.")
    ] = None,
    hyper: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Change one hyperparameter of the recipe. Repeatable."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = None,
) -> None:
    """Train a policy on an env id, and compare it with the task's rules."""
    fields = settings.fields()

    from uav_beam_env import train as training
    from uav_beam_env.train.recipes import read_changes

    try:
        with options.printed_if_unsaved():
            result = training.train(
                algorithm,
                out,
                env=env,
                steps=steps,
                seed=seed,
                seeds=seeds,
                config=settings.config,
                recipe=read_changes(recipe) | parse_assignments(hyper or []),
                resume=resume,
                overwrite=overwrite,
                jobs=jobs,
                progress=True,
                **fields,
            )
    except KeyboardInterrupt:
        print("Stopped. Add --resume to go on from the last checkpoint.", file=sys.stderr)
        raise Exit(130) from None
    print(result)
    print(f"Saved the policy, the comparison and the figures in {out}", file=sys.stderr)
