"""The commands that fit policies without RL: `calibrate`, `assumptions` and `ceiling`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from uav_beam_env.cli import options
from uav_beam_env.config.model import Config
from uav_beam_env.storage.resolving import MIXED_ENV, env_name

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
    from uav_beam_env.eval.reports.terminal import plain_table, to_text

    def figure(rule: dict[str, Any], metric: str, form: str) -> str:
        low, high = rule["ci95"][metric]
        return f"{rule[metric]:{form}} ± {(high - low) / 2:{form}}"

    shares = [name for name in ("outage", "unserved") if name in next(iter(rules.values()))]
    rows = [
        [name, figure(rule, "net_se", ".2f"), *(figure(rule, share, ".3f") for share in shares)]
        for name, rule in rules.items()
    ]
    words = [
        " ".join(f"--set {key}={value}" for key, value in rule["settings"].items())
        for rule in rules.values()
    ]
    headers = ["Rule", "Net SE (bps/Hz)", *map(str.capitalize, shares)]
    table = to_text(plain_table(headers, rows)).rstrip()
    note = "± is half the 95% interval, on the training topologies that chose these settings:"
    return "\n".join([table, "", note, *words])


def _thresholds_table(found: dict[str, Any]) -> str:
    from uav_beam_env.eval.reports.paper import stated_values
    from uav_beam_env.eval.reports.terminal import plain_table, to_text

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


@options.grouped(env="UAVBeamTrackMixed-v0")
def assumptions(
    scenario: options.Scenario,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Save each row here. The same command continues a stopped run."),
    ] = None,
    topologies: options.Topologies = 250,
    rows: Annotated[
        str | None,
        Option(metavar="A,B", help="Rows such as no-reciprocity or csi-100us.  [default: all ten]"),
    ] = None,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare the tracking schemes under less ideal assumptions, with the rules tuned for each."""
    keywords = scenario.keywords()

    from uav_beam_env.eval.reports.notes import heading
    from uav_beam_env.train.tuning.assumptions import compare_assumptions

    title = heading(env_name(scenario.env), keywords["config"], topologies, scenario.seed)
    keywords |= {"rows": options.split_policies(rows), "jobs": jobs, "overwrite": overwrite}
    with options.printed_if_unsaved():
        results = compare_assumptions(out, topologies, progress=True, **keywords)
    print(title, _assumptions_tables(results), sep="\n\n")


def _assumptions_tables(results: dict[str, Any]) -> str:
    from rich.console import Group
    from rich.text import Text

    from uav_beam_env.eval.reports.notes import ATTITUDE_NOTE
    from uav_beam_env.eval.reports.tables import marked, with_interval
    from uav_beam_env.eval.reports.terminal import Column, fitted_tables, to_text
    from uav_beam_env.train.tuning.assumptions import ASSUMPTIONS, REFERENCE, SCHEMES

    scores, differences = [], []
    shows_unserved = next(iter(results.values())).shows_unserved
    shares = ["outage", "unserved"] if shows_unserved else ["outage"]
    for scheme in SCHEMES:
        rows = [result[scheme] for result in results.values()]
        header = marked(scheme, rows[0])
        cells = [
            " / ".join([f"{row['net_se']:.1f}", *(f"{row[share]:.3f}" for share in shares)])
            for row in rows
        ]
        scores.append([Column(header, cells)])
        if scheme != REFERENCE:
            gaps = [row["vs_reference"]["net_se"] for row in rows]
            cells = [with_interval(gap["difference"], gap["ci95"], 2, "+") for gap in gaps]
            differences.append([Column(header, cells)])
    labels = Column("Row", list(results))
    settings = [
        f"{row}: " + " ".join(f"{name}={value}" for name, value in ASSUMPTIONS[row].items())
        for row in results
        if ASSUMPTIONS[row]
    ]
    return to_text(
        Group(
            " / ".join(["Net spectral efficiency (SE) in bps/Hz", *shares]),
            *fitted_tables(labels, scores),
            f"\nNet SE less that of {REFERENCE}, with half the paired 95% interval",
            *fitted_tables(labels, differences),
            "\nEach row tunes adaptive and pilot-tracker again, but not learned-tracking.",
            *map(Text, [ATTITUDE_NOTE, *settings]),
        )
    )


@options.grouped()
def ceiling(
    out: Annotated[Path, Option(metavar="DIR", help=_HELP)],
    scenario: options.Scenario,
    frames: Annotated[int, Option(metavar="N", help="Frames to fit on.")] = 200_000,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit the best choice of refinement level that an observation allows, by regression."""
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
