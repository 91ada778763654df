"""The tables that a benchmark and a sweep print."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from uav_beam_env.eval.reports.notes import ATTITUDE_NOTE, display_name, is_papers, show_value
from uav_beam_env.eval.reports.paper import main_table
from uav_beam_env.eval.reports.record import VS_REFERENCE, Record
from uav_beam_env.eval.reports.terminal import Column, fitted_tables
from uav_beam_env.eval.reports.terminal import plain_table as plain_table
from uav_beam_env.eval.reports.terminal import to_text as to_text
from uav_beam_env.tasks.registry import task_of

COLUMNS = {
    "net_se": ("Net SE", 2),
    "raw_se": ("Raw SE", 2),
    "outage": ("Outage", 3),
    "user_outage": ("UE outage", 3),
    "unserved": ("Unserved", 3),
    "p5_rate": ("5th pct rate", 2),
    "jain": ("Jain", 3),
    "probes": ("Probes", 1),
    "best_beam_served": ("Best beam served", 3),
    "beam_loss_db": ("Loss, dB", 2),
    "mean_reward": ("Reward", 3),
}
"""The metrics that are printed with an interval: each one's header and decimals."""
DIGITS = {name: COLUMNS[name][1] for name in ("net_se", "raw_se", "outage", "jain", "p5_rate")}
"""The decimals of the metrics in the paper's main table."""
_WITH_DIFFERENCE = ("net_se", "outage", "mean_reward")


def with_interval(value: float | None, ends: Any, digits: int, sign: str = "") -> str:
    """Return a value with half the width of its interval, such as "44.89 ±0.31"."""
    if value is None:
        return "-"
    half = f" ±{(ends[1] - ends[0]) / 2:.{digits}f}" if ends else ""
    return f"{value:{sign}.{digits}f}{half}"


def show_bits(bits: float | None) -> str:
    """Return a count of feedback bits. An oracle has none: no report could hold what it knows."""
    return "genie" if bits is None else f"{bits:.0f}"


def marked(label: str, figures: Mapping[str, Any]) -> str:
    """Return a label with its marks: the attitude, the number of training seeds, and overruns."""
    if figures.get("uses_attitude"):
        label += "*"
    seeds = figures.get("seeds") or 1  # A list in a result, and a count in a sweep's row.
    if (count := len(seeds) if isinstance(seeds, list) else seeds) > 1:
        label += f" ({count} seeds)"
    if figures.get("overrun"):
        label += " (!)"
    return label


def result_tables(result: Record) -> RenderableType:
    """Return a result's heading, its tables and the notes on them."""
    labels = Column("Scheme", [marked(*entry) for entry in result.policies.items()])
    metrics = [metric for metric in COLUMNS if result.measured(metric)]
    if not result.shows_unserved:
        metrics = [metric for metric in metrics if metric != "unserved"]
    groups = [_metric_columns(result, metric) for metric in metrics]
    if result.online:
        groups.insert(1, _online_columns(result, result.online["best_rule"]))
    return Group(
        Text(result.heading()),
        *fitted_tables(labels, [*groups, *_cost_columns(result)]),
        "",
        Text(" ".join(_explanations(result))),
        *map(Text, result.cautions()),
    )


def _metric_columns(result: Record, metric: str) -> list[Column]:
    """Return a metric's column, then the paper's values and the differences where they apply."""
    (header, digits), summaries = COLUMNS[metric], result.policies.values()
    cells = [with_interval(entry[metric], entry["ci95"][metric], digits) for entry in summaries]
    columns = [Column(header, cells)]
    paper = {} if result.env_class or result.online else main_table(result.config)
    if metric in DIGITS and paper.keys() & result.policies.keys():
        cells = [f"{paper[n][metric]:.{digits}f}" if n in paper else "" for n in result.policies]
        columns.append(Column("paper", cells))
    if metric in _WITH_DIFFERENCE:
        gaps = [entry[result.difference_key][metric] for entry in summaries]
        cells = [_difference(gap["difference"], gap["ci95"], digits) for gap in gaps]
        columns.append(Column(_versus(result.reference_label), cells))
    return columns


def _online_columns(result: Record, best_rule: str) -> list[Column]:
    """Return the regret, and the second half's net SE less the reference's and the best rule's."""
    summaries = result.policies.values()
    columns = [Column("Regret", [f"{entry['regret']:z.0f}" for entry in summaries])]
    for name, key in ({best_rule: "vs_best_rule", result.reference_label: VS_REFERENCE}).items():
        gaps = [entry["second_half"][key] for entry in summaries]
        cells = [_difference(gap["difference"], gap["ci95"], 2) for gap in gaps]
        columns.append(Column(f"2nd half {_versus(name)}", cells))
    return columns


def _cost_columns(result: Record) -> list[list[Column]]:
    keys, summaries = result.names, result.policies.values()
    header = f"{keys.action.capitalize()}s 0-{keys.num_actions - 1}, %"
    shares = Column(header, [_percentages(entry[keys.shares]) for entry in summaries])
    costs = [
        Column("kFLOP", [f"{entry['flops'] / 1e3:.0f}" for entry in summaries]),
        Column("Bits", [show_bits(entry["feedback_bits"]) for entry in summaries]),
    ]
    if any(entry["candidates"] for entry in summaries):
        costs.insert(0, Column("Cand.", [f"{entry['candidates']:.0f}" for entry in summaries]))
    return [[shares], costs]


def _explanations(result: Record) -> list[str]:
    summaries = result.policies.values()
    covered = "topologies"
    if any("seeds" in entry for entry in summaries):
        covered += " and training seeds"
    sentences = [
        "Spectral efficiency (SE) and rates are in bps/Hz, and costs are per frame.",
        f"± is half the 95% interval over {covered}. Differences are paired.",
    ]
    if result.measured("user_outage"):
        sentences.append(
            "Outage is the chance that any scheduled user (UE) fails in a frame, and UE outage "
            "that a given one does."
        )
    if result.online:
        best, rules = result.online["best_rule"], ", ".join(result.online["rules"])
        sentences.append(
            f"Regret is the total reward of {best}, less the policy's. That rule did best among "
            f"{rules}. The 2nd half compares net SE in the later episodes."
        )
    if result.shows_unserved:
        sentences.append("Unserved is the share of UEs that get no frame of an episode.")
    if not is_papers(result.config):
        actions = enumerate(task_of(result.config).action_names)
        named = ", ".join(f"{number} {name}" for number, name in actions)
        sentences.append(f"{result.names.action.capitalize()}s: {named}.")
    if result.measured("beam_loss_db"):
        sentences.append("Loss is against a UE's best beam.")
    if any(entry["uses_attitude"] for entry in summaries):
        sentences.append(ATTITUDE_NOTE)
    return sentences


def sweep_tables(
    rows: Sequence[Mapping[str, Any]],
    fields: Sequence[str],
    metrics: Sequence[str],
    difference_column: str,
    reference: str,
) -> list[RenderableType]:
    """Return the tables of a sweep over `fields`: net SE, its paired difference, and `metrics`."""

    def cells(column: str, digits: int, show: Any = with_interval) -> list[str]:
        ends = [(row[f"{column}_low"], row[f"{column}_high"]) for row in rows]
        return [
            show(row[column], None if None in pair else pair, digits)
            for row, pair in zip(rows, ends, strict=True)
        ]

    labels = [
        ", ".join([*(show_value(row[field]) for field in fields), marked(row["policy"], row)])
        for row in rows
    ]
    difference = Column(_versus(reference), cells(difference_column, 2, _difference))
    groups = [[Column("Net SE", cells("net_se", 2)), difference]]
    for metric in metrics:
        header, digits = COLUMNS[metric]
        groups.append([Column(header, cells(metric, digits))])
    return fitted_tables(Column(", ".join([*fields, "policy"]), labels), groups)


def _versus(reference: str) -> str:
    name = display_name(reference)
    return f"vs {name}" if len(name) <= 20 else f"vs ...{name[-17:]}"


def _difference(value: float | None, ends: Any, digits: int) -> str:
    if value == 0 and not any(ends or ()):
        return "0"
    return with_interval(value, ends, digits, "+")


def _percentages(shares: list[float] | None) -> str:
    return "/".join(f"{100 * share:.0f}" for share in shares) if shares else "-"
