"""The commands that learn or tune: `train`, `calibrate`, `assumptions` and `ceiling`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from click import argument, option

from uav_beam_env.cli import options
from uav_beam_env.cli.options import command, names
from uav_beam_env.config.ids import MIXED_ENV
from uav_beam_env.storage.files import NotSavedError
from uav_beam_env.storage.resolving import parse_assignments
from uav_beam_env.tasks.metrics import METRICS

_OUT_HELP = "The folder in which to save the result, for use with --policies."


@command
@argument("algorithm", metavar="ppo|dqn|a2c|imitation")
@option(
    "--steps", type=int, metavar="N", help="How many frames to train on.  [default: the recipe's]"
)
@option(
    "--seeds", type=int, metavar="N", help="How many seeds to train, as one method.  [default: 1]"
)
@option("--recipe", type=Path, metavar="FILE", help="Changes to the recipe, in TOML, YAML or JSON.")
@option(
    "--hyper",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change one hyperparameter of the recipe. Repeatable.",
)
@option("--resume", is_flag=True, help="Go on from the last checkpoint.")
@options.scenario(
    None, option("--seed", type=int, metavar="S", help="The first seed.  [default: 0]")
)
@options.jobs
@options.out("DIR", "The run's folder.", required=True)
def train(recipe: Path | None, hyper: Sequence[str], **arguments: Any) -> Any:
    """Train a policy on an env id, and compare it with the task's rules.

    The default id is UAVBeam-v0. dqn needs four actions, so it cannot steer beams. imitation is
    only for the steering ids, where it fits the drifts to the true ones.
    """
    from uav_beam_env.train import recipes, training

    changes = recipes.read_changes(recipe) | parse_assignments(hyper)
    try:
        result = training.train(recipe=changes, progress=True, **arguments)
    except KeyboardInterrupt:
        print("Stopped. --resume goes on from the folder's last checkpoint.")
        raise
    print(f"Saved the policy, the comparison and the figures in {arguments['out']}")
    return result


@command
@option(
    "--rules", type=names, metavar="A,B", help="The rules to tune.  [default: all of the task's]"
)
@options.topologies(2000)
@options.scenario(MIXED_ENV)
@options.jobs
@options.out("DIR", _OUT_HELP)
def calibrate(out: Path | None, topologies: int, env: Any, **arguments: Any) -> str:
    """Tune the built-in rules of an id's task for a scenario, on training topologies."""
    from uav_beam_env.train import calibration

    try:
        found = calibration.calibrate(out, topologies, env=env, progress=True, **arguments)
    except NotSavedError as error:
        error.shown = _calibration_text(error.result)
        raise
    if out:
        print(
            f"Saved in {out}. To compare, give each of its files to --policies of uav-beam "
            "benchmark, with the same env and settings."
        )
    title = f"{getattr(env, '__name__', env)}: {topologies} training topologies"
    return f"{title}\n\n{_calibration_text(found)}"


def _calibration_text(found: dict[str, Any]) -> str:
    """Return a table of the rules' scores and their settings, or of MLR-TG's thresholds."""
    from uav_beam_env.eval.reports.notes import paper_data
    from uav_beam_env.eval.reports.tables import plain_table, to_text, with_interval

    if "rules" not in found:
        rows, values = [], found["thresholds"] | found
        for key, claim in paper_data()["claims"]["calibration"].items():
            form = ".2%" if "%" in claim["paper"] else ".2f"
            label = key if key in found["thresholds"] else claim["text"]
            interval = " to ".join(f"{end:{form}}" for end in found["ci95"][key])
            rows.append([label, f"{values[key]:{form}}", interval, claim["paper"]])
        return to_text(plain_table(["", "Found", "95% interval", "The paper"], rows))
    rows, lines = (
        [],
        ["The 95% intervals are on the training topologies that chose these settings:"],
    )
    for name, rule in found["rules"].items():
        cells = {
            f"{METRICS[key].header}\n{METRICS[key].unit}": with_interval(
                rule[key], interval, METRICS[key].decimals
            )
            for key, interval in rule["ci95"].items()
        }
        rows.append([name, *cells.values()])
        lines.append(" ".join(f"--set {key}={value}" for key, value in rule["settings"].items()))
    return "\n".join([to_text(plain_table(["Rule", *cells], rows)), "", *lines])


@command
@option(
    "--rows",
    type=names,
    metavar="A,B",
    help="Rows such as no-reciprocity or csi-100us.  [default: all ten]",
)
@options.topologies()
@options.scenario("UAVBeamTrackMixed-v0")
@options.jobs
@options.out("DIR", "Save each row here. The same command continues a stopped run.")
def assumptions(**arguments: Any) -> str:
    """Compare the tracking schemes under less ideal assumptions, with the rules tuned for each."""
    from uav_beam_env.eval.reports.tables import brief_text
    from uav_beam_env.train import compare_assumptions

    results = compare_assumptions(progress=True, **arguments)
    tables = [f"{name}: {brief_text(result)}" for name, result in results.items()]
    note = "Each row tunes adaptive and pilot-tracker again, but not learned-tracking."
    return "\n\n".join([*tables, note])


@command
@option("--frames", default=200_000, metavar="N", help="Frames to fit on.")
@options.scenario()
@options.jobs
@options.out("DIR", _OUT_HELP, required=True)
def ceiling(out: Path, **arguments: Any) -> None:
    """Fit the best choice of refinement level that an observation allows, by regression."""
    from uav_beam_env.train import fit_ceiling

    fit_ceiling(out, progress=True, **arguments)
    print(
        f"Saved. To compare, run uav-beam benchmark --policies {out},mlr-tg with the same env and "
        "settings."
    )
