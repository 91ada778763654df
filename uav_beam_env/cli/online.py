"""`uav-beam online`."""

from typing import Annotated

from typer import Option

from uav_beam_env.cli import options
from uav_beam_env.cli.benchmark import AsJson, Out, run_and_report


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
