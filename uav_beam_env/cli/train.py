"""The commands that learn or tune: `train`, `online`, `calibrate`, `assumptions` and `ceiling`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from uav_beam_env.cli import options
from uav_beam_env.cli.benchmark import AsJson, Out, run_and_report
from uav_beam_env.config.ids import MIXED_ENV
from uav_beam_env.config.model import Config
from uav_beam_env.storage.resolving import parse_assignments

_OUT_HELP = "The folder in which to save the result, for use with --policies."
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
        str | None,
        Option(
            metavar="ID",
            help="An id, or a ReferenceEnv subclass as file.py:Class.  [default: UAVBeam-v0]",
        ),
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
                env=env and options.ScoredScenario(env=env).keywords()["env"],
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
        print("Stopped. --resume goes on from the folder's last checkpoint.", file=sys.stderr)
        raise Exit(130) from None
    print(result)
    print(f"Saved the policy, the comparison and the figures in {out}", file=sys.stderr)


@options.grouped()
def online(
    policies: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Learners: linucb, online-thresholds or file.py:object. Fixed policies may stand "
            "beside them, and LABEL=A names a row.  [default: the built-in learners]",
        ),
    ] = None,
    topologies: Annotated[int, Option(metavar="N", help="Episodes to play, in order.")] = 1000,
    change: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A setting that changes in mid-run; may be repeated."),
    ] = None,
    change_at: Annotated[
        int | None, Option(metavar="N", help="The episode of the change.  [default: half way]")
    ] = None,
    rules: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Regret is against the best of these.  [default: the task's built-in rules]",
        ),
    ] = None,
    reference: options.Reference = None,
    split: options.Split = "benchmark",
    *,
    scenario: options.ScoredScenario,
    trust_pickle: options.TrustPickle = False,
    jobs: options.Jobs = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Let policies learn from their rewards as they play, and report their regret."""
    from uav_beam_env.eval import evaluate_online

    def compute() -> object:
        return evaluate_online(
            options.labelled_policies(policies),
            topologies,
            change=options.given(change, None, None),
            change_at=change_at,
            rules=options.split_policies(rules),
            reference=reference,
            split=split,
            trust_pickle=trust_pickle,
            jobs=jobs,
            progress=True,
            **scenario.keywords(),
            **scenario.fields(),
        )

    run_and_report(compute, out, overwrite, as_json)


@options.grouped(env=MIXED_ENV)
def calibrate(
    scenario: options.ScoredScenario,
    out: Annotated[Path | None, Option(metavar="DIR", help=_OUT_HELP)] = None,
    topologies: options.Topologies = 2000,
    rules: Annotated[
        str | None, Option(metavar="A,B", help="The rules to tune.  [default: all of the task's]")
    ] = None,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Tune the built-in rules of an id's task for a scenario, on training topologies."""
    from uav_beam_env.eval.results.result import NotSavedError
    from uav_beam_env.train import calibration

    keywords, title = _resolved(scenario, jobs, overwrite, topologies)
    try:
        found = calibration.calibrate(
            out, topologies, rules=options.split_policies(rules), **keywords
        )
    except NotSavedError as error:
        print(title, _table(error.result), sep="\n\n")
        raise
    print(title, _table(found), sep="\n\n")
    if out is not None:
        names = found.get("rules", ["mlr-tg"])
        _say_saved(
            [out / calibration.rule_file(name, keywords["config"]) for name in names],
            scenario.env,
            keywords["config"],
        )


def _table(found: dict[str, Any]) -> str:
    return _rules_table(found["rules"]) if "rules" in found else _thresholds_table(found)


def _rules_table(rules: dict[str, Any]) -> str:
    from uav_beam_env.eval.reports.tables import plain_table, to_text, with_interval

    shares = [name for name in ("outage", "unserved") if name in next(iter(rules.values()))]
    digits = {"net_se": 2} | dict.fromkeys(shares, 3)
    rows = [
        [name, *(with_interval(rule[key], rule["ci95"][key], digits[key]) for key in digits)]
        for name, rule in rules.items()
    ]
    words = [
        " ".join(f"--set {key}={value}" for key, value in rule["settings"].items())
        for rule in rules.values()
    ]
    table = to_text(plain_table(["Rule", "Net SE (bps/Hz)", *map(str.capitalize, shares)], rows))
    note = "The 95% intervals are on the training topologies that chose these settings:"
    return "\n".join([table.rstrip(), "", note, *words])


def _thresholds_table(found: dict[str, Any]) -> str:
    from uav_beam_env.eval.reports.notes import stated_values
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


@options.grouped(env="UAVBeamTrackMixed-v0")
def assumptions(
    scenario: options.ScoredScenario,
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
    from uav_beam_env.train import compare_assumptions

    keywords, title = _resolved(scenario, jobs, overwrite, topologies)
    with options.printed_if_unsaved():
        results = compare_assumptions(
            out, topologies, rows=options.split_policies(rows), **keywords
        )
    print(title, _assumptions_table(results), sep="\n\n")


def _assumptions_table(results: dict[str, Any]) -> str:
    from uav_beam_env.eval.reports.notes import marked, show_settings
    from uav_beam_env.eval.reports.tables import plain_table, to_text, with_interval
    from uav_beam_env.train.assumptions import ASSUMPTIONS, REFERENCE

    config = next(iter(results.values())).config
    shares = ["outage", "unserved"] if config.num_users > config.num_rf_chains else ["outage"]
    headers = ["Scheme", "Net SE (bps/Hz)", f"vs {REFERENCE}", *map(str.capitalize, shares)]
    parts: list[Any] = []
    for name, result in results.items():
        rows = []
        for scheme, scores in result.policies.items():
            gap = scores["vs_reference"]["net_se"]
            gain = with_interval(gap["difference"], gap["ci95"], 2, "+")
            others = [f"{scores[share]:.3f}" for share in shares]
            rows.append([marked(scheme, scores), f"{scores['net_se']:.1f}", gain, *others])
        parts += [
            f"{name}: {show_settings(ASSUMPTIONS[name])}".rstrip(": "),
            plain_table(headers, rows),
            "",
        ]
    note = "Each row tunes adaptive and pilot-tracker again, but not learned-tracking."
    return to_text(*parts, note, "* Reads the UAV's attitude.")


@options.grouped()
def ceiling(
    out: Annotated[Path, Option(metavar="DIR", help=_OUT_HELP)],
    scenario: options.ScoredScenario,
    frames: Annotated[int, Option(metavar="N", help="Frames to fit on.")] = 200_000,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit the best choice of refinement level that an observation allows, by regression."""
    from uav_beam_env.train import fit_ceiling

    keywords, _ = _resolved(scenario, jobs, overwrite, frames)
    with options.printed_if_unsaved():
        fit_ceiling(out, frames, **keywords)
    _say_saved([out], scenario.env, keywords["config"])


def _resolved(
    given: options.ScoredScenario, jobs: int | None, overwrite: bool, topologies: int
) -> tuple[dict[str, Any], str]:
    """Return the keywords that the three fitting functions share, and their table's heading."""
    from uav_beam_env.eval.reports.notes import heading
    from uav_beam_env.train.scoring import Scenario

    keywords = given.keywords() | {"jobs": jobs, "overwrite": overwrite, "progress": True}
    scenario = Scenario.of(keywords["env"], given.config, given.fields(), jobs)
    name = scenario.model and scenario.model.name
    title = heading(scenario.env_id, scenario.config, topologies, given.seed, env_class=name)
    return keywords | {"config": scenario.config}, title


def _say_saved(paths: list[Path], env: str, config: Config) -> None:
    from uav_beam_env.tasks.registry import task_of

    policies = ",".join([*map(str, paths), task_of(config).reference])
    command = f"uav-beam benchmark --env {env} --policies {policies}"
    print(f"Saved. To compare, run this with the same settings: {command}", file=sys.stderr)
