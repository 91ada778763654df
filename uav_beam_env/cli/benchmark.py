"""The commands that play policies: to compare them, or to record or draw their episodes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from click import argument, option

from uav_beam_env.cli import options
from uav_beam_env.cli.options import command, labelled, names
from uav_beam_env.config.errors import InputError, spelled
from uav_beam_env.storage.files import claim, locked

_saved = options.together(
    options.out("DIR", "Save the result here: JSON, CSV, a LaTeX table and the figures."),
    option("--json", "as_json", is_flag=True, help="Print JSON in place of tables."),
)
_scoring = options.together(
    option(
        "--reference",
        metavar="NAME",
        help="The policy that differences are paired with.  [default: the task's rule]",
    ),
    option(
        "--split",
        default="benchmark",
        metavar="NAME",
        help="The topologies: benchmark to report on, or validation to tune on.",
    ),
    options.scenario(),
    options.trust_pickle,
    options.jobs,
)
_comparison = options.together(
    option(
        "--policies",
        type=names,
        metavar="A,B",
        help="Built-in names, runs' folders, policy files, SB3 archives or file.py:object. "
        "LABEL=A names a row, and policies with the same label are one method's training seeds.",
    ),
    option(
        "--set-for",
        multiple=True,
        metavar="LABEL:KEY=VALUE",
        help="A setting for one row; may be repeated.",
    ),
    options.topologies(),
    _scoring,
    options.cluster,
)
_policy = option(
    "--policy",
    metavar="NAME",
    help="The policy to play: any one that benchmark takes.  [default: the task's rule]",
)
_topology = option("--topology", default=0, metavar="N", help="The benchmark topology to show.")


def _compute_and_save(
    compute: Callable[..., Any], policies: Any, out: Path | None, overwrite: bool, **arguments: Any
) -> Any:
    """Check the folder, and then compute a `Result` and save it."""
    from uav_beam_env.eval.results.result import result_files

    with locked(out):
        claim(result_files(out) if out else [], overwrite)
        result = compute(policies, progress=True, **arguments)
        if out:
            result.save(out, overwrite)
            print(f"Saved results.json, .csv, .tex and the figures in {out}")
    return result


@command
@_comparison
@_saved
def benchmark(policies: Any, set_for: Sequence[str], **arguments: Any) -> Any:
    """Compare policies on the same topologies, with 95% intervals."""
    from uav_beam_env.eval import evaluate

    return _compute_and_save(evaluate, labelled(policies, set_for), **arguments)


@command
@option(
    "--policies",
    type=names,
    metavar="A,B",
    help="Learners: linucb, online-thresholds or file.py:object. Fixed policies may stand "
    "beside them, and LABEL=A names a row.  [default: the built-in learners]",
)
@options.topologies(1000, "Episodes to play, in order.")
@option(
    "--change",
    multiple=True,
    metavar="KEY=VALUE",
    help="A setting that changes in mid-run; may be repeated.",
)
@option(
    "--change-at", type=int, metavar="N", help="The episode of the change.  [default: half way]"
)
@option(
    "--rules",
    type=names,
    metavar="A,B",
    help="Regret is against the best of these.  [default: the task's built-in rules]",
)
@_scoring
@_saved
def online(policies: Any, change: Sequence[str], **arguments: Any) -> Any:
    """Let policies learn from their rewards as they play, and report their regret."""
    from uav_beam_env.eval import evaluate_online

    arguments["change"] = options.given(change)
    return _compute_and_save(evaluate_online, labelled(policies), **arguments)


@command
@argument("result", type=Path)
@option("--reference", metavar="LABEL", help="Pair the differences with this policy of it.")
@_saved
def show(result: Path, reference: str | None, out: Path | None, overwrite: bool) -> Any:
    """Print a saved result or sweep, or save it again. Nothing is simulated.

    RESULT is the folder of a result or a sweep, or its JSON file.
    """
    from uav_beam_env.eval.results.result import RESULT_FILE, SWEEP_FILE, load_result, load_sweep

    is_sweep = result.name == SWEEP_FILE or (result / SWEEP_FILE).exists()
    if not is_sweep or (result / RESULT_FILE).exists():
        stored: Any = load_result(result, reference)
    elif reference is None:
        stored = load_sweep(result)
    else:
        raise InputError(
            "A sweep does not keep each topology's values, so it cannot be paired again. Run it "
            "with --reference."
        )
    if out:
        stored.save(out, overwrite)
        print(f"Saved it again in {out}")
    return stored


@command
@option(
    "--over",
    multiple=True,
    metavar="FIELD=VALUES",
    help="An axis: A,B,C or FIRST:LAST:STEP. Repeat for a grid.",
)
@option(
    "--study",
    metavar="NAME",
    help="Either shifts, the standard test of generalisation, or one of the paper's "
    "sweeps to start from, such as snr.",
)
@_comparison
@options.out("DIR", "Save the CSV and the plots here.", required=True)
def sweep(
    over: Sequence[str],
    study: str | None,
    policies: Any,
    set_for: Sequence[str],
    out: Path,
    **arguments: Any,
) -> Any:
    """Compare policies over a grid of settings. After an interrupt, run it again to resume."""
    from uav_beam_env.eval import sweeps
    from uav_beam_env.eval.reports.notes import paper_study
    from uav_beam_env.eval.results.result import load_sweep

    axes, policies = sweeps.parse_axes(over), labelled(policies, set_for)
    if study and axes:
        if spelled(study) == "shifts":
            raise InputError("--study shifts is a fixed list of scenarios, so it takes no --over.")
        start = paper_study(study)
        axes, policies = start["over"] | axes, policies or start["policies"]
    rows = sweeps.sweep(axes or study or {}, policies, out=out, progress=True, **arguments)
    print(f"Saved sweep.csv ({len(rows)} rows), sweep.json and the plots in {out}")
    return load_sweep(out)


@command
@option("--quick", is_flag=True, help="Use 20 topologies for a first look.")
@option("--policies", type=names, metavar="A,B", help="Policies to add to the scheme comparisons.")
@options.settings
@options.seed
@options.trust_pickle
@options.jobs
@options.cluster
@options.out("DIR", "Save the report, figures and tables here.", required=True)
def reproduce(out: Path, **arguments: Any) -> Any:
    """Rerun the paper's studies and compare the results. After an interrupt, run it again."""
    from uav_beam_env.eval.reproduction import run

    assessment = run.reproduce(out, **arguments)
    print(f"Open {out / 'report.html'}")
    return assessment


@command
@_policy
@options.topologies()
@option(
    "--split",
    default="training",
    metavar="NAME",
    help="Which topologies: training, validation or benchmark.",
)
@option(
    "--arrays",
    type=names,
    default="*",
    metavar="A,B",
    help="The arrays to keep: names, or patterns such as report_*.",
)
@options.scenario()
@options.trust_pickle
@options.jobs
@options.out("FILE.npz", "The file to write.", required=True)
def dataset(**arguments: Any) -> None:
    """Record every frame of a policy, with labels, for supervised or offline learning."""
    from uav_beam_env.eval import write_dataset

    print(f"Saved {write_dataset(progress=True, **arguments)}")


@command
@_policy
@_topology
@options.scenario()
@options.trust_pickle
@options.out("FILE", "The GIF to write.", default="episode.gif")
def render(policy: str | None, **arguments: Any) -> str:
    """Draw one episode of a policy, and write it as an animated GIF."""
    from uav_beam_env.eval.reports.episodes import Drawing

    Drawing(**arguments).write_gif(policy)
    return f"Wrote {arguments['out']}"


@command
@option(
    "--policies",
    type=names,
    metavar="A,B",
    help="Up to six of those that benchmark takes.  "
    "[default: the task's shipped network and its rule]",
)
@_topology
@options.scenario("UAVBeamTrack-v0")
@options.trust_pickle
@options.out("FILE", "A PNG, PDF or SVG.", default="timeline.png")
def timeline(policies: Any, **arguments: Any) -> str:
    """Compare policies in one episode: when they sweep, or on a trajectory id, where they fly."""
    from uav_beam_env.eval.reports.episodes import Drawing

    Drawing(**arguments).write_timeline(policies)
    return f"Wrote {arguments['out']}"
