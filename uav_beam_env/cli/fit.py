"""`uav-beam calibrate` and `uav-beam ceiling`: policies that are fitted without RL."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from uav_beam_env.cli import options
from uav_beam_env.config.model import Config
from uav_beam_env.config.resolving import MIXED_ENV, env_name

_HELP = "The folder in which to save the result, for use with --policies."


@options.grouped(env=MIXED_ENV)
def calibrate(
    scenario: options.Scenario,
    out: Annotated[Path | None, Option(metavar="DIR", help=_HELP)] = None,
    topologies: options.Topologies = 2000,
    rules: Annotated[
        str | None, Option(metavar="A,B", help="The rules to tune.  [default: all of the task's]")
    ] = None,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Tune the built-in rules of an id's task for a scenario, on training topologies."""
    keywords = scenario.keywords()

    from uav_beam_env import train
    from uav_beam_env.eval.reports.notes import heading
    from uav_beam_env.eval.results.saving import NotSavedError
    from uav_beam_env.train.tuning.calibration import rule_file

    title = heading(env_name(scenario.env), keywords["config"], topologies, scenario.seed)
    keywords |= {"rules": options.split_policies(rules), "jobs": jobs, "overwrite": overwrite}
    try:
        found = train.calibrate(out, topologies, progress=True, **keywords)
    except NotSavedError as error:
        print(title, _table(error.result), sep="\n\n")
        raise
    print(title, _table(found), sep="\n\n")
    if out is not None:
        names = found.get("rules", ["mlr-tg"])
        files = [out / rule_file(name, keywords["config"]) for name in names]
        _say_saved(files, scenario.env, keywords["config"])


def _table(found: dict[str, Any]) -> str:
    return _rules_table(found["rules"]) if "rules" in found else _thresholds_table(found)


def _rules_table(rules: dict[str, Any]) -> str:
    from uav_beam_env.eval.reports.tables import plain_table, to_text

    def figure(rule: dict[str, Any], metric: str, form: str) -> str:
        low, high = rule["ci95"][metric]
        return f"{rule[metric]:{form}} ± {(high - low) / 2:{form}}"

    rows = [
        [name, figure(rule, "net_se", ".2f"), figure(rule, "outage", ".3f")]
        for name, rule in rules.items()
    ]
    words = [
        " ".join(f"--set {key}={value}" for key, value in rule["settings"].items())
        for rule in rules.values()
    ]
    table = to_text(plain_table(["Rule", "Net SE (bps/Hz)", "Outage"], rows)).rstrip()
    note = "± is half the 95% interval, on the training topologies that chose these settings:"
    return "\n".join([table, "", note, *words])


def _thresholds_table(found: dict[str, Any]) -> str:
    from uav_beam_env.eval.reports.paper import stated_values
    from uav_beam_env.eval.reports.tables import plain_table, to_text

    paper = stated_values("calibration")
    lines = [(name, name, value, ".2f") for name, value in found["thresholds"].items()]
    lines.append(("agreement", "Agreement with the best level", found["agreement"], ".1%"))
    lines.append(("loss", "Loss against the oracle", found["loss"], ".2%"))
    rows = [
        [
            label,
            f"{value:{form}}",
            " to ".join(f"{end:{form}}" for end in found["ci95"][key]),
            paper[key],
        ]
        for key, label, value, form in lines
    ]
    return to_text(plain_table(["", "Found", "95% interval", "The paper"], rows))


@options.grouped()
def ceiling(
    out: Annotated[Path, Option(metavar="DIR", help=_HELP)],
    scenario: options.Scenario,
    frames: Annotated[int, Option(metavar="N", help="Frames to fit on.")] = 200_000,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit, by regression, the best choice of level that an observation allows."""
    keywords = scenario.keywords()

    from uav_beam_env.train import fit_ceiling

    with options.printed_if_unsaved():
        fit_ceiling(out, frames, jobs=jobs, overwrite=overwrite, progress=True, **keywords)
    _say_saved([out], scenario.env, keywords["config"])


def _say_saved(paths: list[Path], env: str, config: Config) -> None:
    from uav_beam_env.tasks.registry import task_of

    policies = ",".join([*map(str, paths), task_of(config).reference])
    command = f"uav-beam benchmark --env {env_name(env)} --policies {policies}"
    print(f"Saved. To compare, run this with the same settings: {command}", file=sys.stderr)
