"""The text around a table or a figure: the settings, the reference, the paper's values, warnings.

`Record` is what a benchmark's result and a sweep have in common. Tables, LaTeX and figures are made
from its rows, and from what its task declares.
"""

import tomllib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from uav_beam_env.config.errors import one_of
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.runner import Keys
from uav_beam_env.policies.built_in import RULE_SETTINGS
from uav_beam_env.policies.registry import id_config
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.version import __version__

CDF_PROBABILITIES = np.linspace(0, 1, 501)
VS_REFERENCE = "vs_reference"
BUDGET = {"total_power_dbm": ("Transmit power", "dBm"), "edge_snr_db": ("Edge SNR", "dB")}
"""The columns that hold a row's link budget, each with its name and unit."""
_PAPER_NAMES = {
    name.lower(): name
    for name in (
        "MLR-TG",
        "GS",
        "TG3-TR",
        "AG3",
        "KF-BT",
        "OMP-RZF",
        "FD-RZF",
        "Oracle-L",
        "Oracle-C",
    )
}

Row: TypeAlias = Mapping[str, Any]
"""A row of `results.csv` or of `sweep.csv`."""


@cache
def paper_data(name: str = "paper") -> dict[str, Any]:
    """Return the contents of `data/paper.toml`, or of another file there."""
    return tomllib.loads(
        (resources.files("uav_beam_env.eval") / f"data/{name}.toml").read_text("utf-8")
    )


def paper_study(name: str) -> dict[str, Any]:
    """Return one of the paper's sweeps: its `over`, and its `policies`."""
    studies = paper_data("studies")
    return {"policies": list(paper_data()["main"])} | studies[one_of("study", name, studies)]


def display_name(name: str) -> str:
    """Return the name of one of the paper's schemes as the paper writes it; any other as it is."""
    return _PAPER_NAMES.get(name, name)


def show_value(value: Any) -> str:
    """Return a setting's value as `--set` takes it."""
    if isinstance(value, tuple | list):
        return f"[{','.join(map(show_value, value))}]"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def show_settings(settings: Mapping[str, Any]) -> str:
    """Return settings as `name=value, name=value`."""
    return ", ".join(f"{name}={show_value(value)}" for name, value in settings.items())


def changed_settings(env: str, config: Config, swept: Collection[str] = ()) -> str:
    """Return every setting that was given and differs from the id's, except the swept ones."""
    changed = set(config.differences(id_config(env))).intersection(config.given()).difference(swept)
    return show_settings(config.model_dump(mode="json", include=changed))


def overrun_warning(shares: Iterable[tuple[str, float | None]], prefix: str = "") -> str:
    """Return a warning that names each policy with its largest share of late frames, or ""."""
    worst: dict[str, float] = {}
    for name, share in shares:
        if share:
            worst[name] = max(share, worst.get(name, 0))
    if not worst:
        return ""
    named = [f"{name} ({prefix}{100 * share:.3g}%)" for name, share in worst.items()]
    return (
        f"Warning (!): decisions overrun the frame for {', '.join(named)}. "
        "A scheme that sweeps all beams in every frame then gets the paper's payload share, which "
        "jumps, so a slower one can score higher. The others send nothing while they wait."
    )


def tradeoffs(task: type[Task]) -> list[str]:
    """Return the one or two metrics against which a task's score is drawn."""
    return [metric for metric in task.table or ("outage", "probes") if metric != task.score][:2]


def ends(row: Row, column: str) -> tuple[float, float] | None:
    """Return the 95% interval of a row's figure, if it has one."""
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    return None if low is None else (low, high)


def marked(label: str, row: Row) -> str:
    """Return a label with its marks: the attitude, the number of training seeds, and overruns."""
    if row.get("uses_attitude"):
        label += "*"
    if (row.get("seeds") or 1) > 1:
        label += f" ({row['seeds']} seeds)"
    return f"{label} (!)" if row.get("overrun") else label


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The part that a `Result` and a `SweepResult` share. `Result` describes its attributes.

    A file or a pickle of an earlier release lacks some of them, and gets their defaults.
    """

    env: str
    config: Config
    seed: int
    topologies: int
    version: str = __version__
    reference_thresholds: dict[str, Any] | None = None
    split: str = "benchmark"
    reference: str | None = None
    env_class: str | None = None

    if TYPE_CHECKING:
        rows: list[dict[str, Any]] = field(init=False)

    @property
    def task(self) -> type[Task]:
        """The task that was played, which declares its score and its table."""
        return task_of(self.config)

    @property
    def names(self) -> Keys:
        """The keys that depend on the task. Its rule is the one whose settings were recorded."""
        keys, recorded = Keys.of(self.config), set(self.reference_thresholds or ())
        rules = (rule for rule, names in RULE_SETTINGS.items() if recorded == set(names))
        return keys._replace(reference=next(rules, keys.reference))

    @property
    def difference_key(self) -> str:
        """The key of the paired differences that tables show."""
        return self.names.gap if self.reference is None else VS_REFERENCE

    @property
    def reference_label(self) -> str:
        """The policy that those differences are taken from."""
        return self.names.reference if self.reference is None else self.reference

    @property
    def _points(self) -> Sequence[Config]:
        return getattr(self, "configs", [self.config])

    def measured(self, metric: str) -> bool:
        """Whether there is such a metric. A result of an earlier release lacks some."""
        return metric in self.rows[0]

    def shown(self, usual: Iterable[str]) -> list[str]:
        """Return the metrics of a table: the score, then those of the task's table or `usual`.

        `unserved` is shown only where a UE can go unserved, as with more UEs than RF chains.
        """
        rows, crowded = self.rows, any(c.num_users > c.num_rf_chains for c in self._points)
        crowded = crowded or any(row.get("unserved") for row in rows)
        names = dict.fromkeys([self.task.score, *(self.task.table or usual)])
        return [name for name in names if name in rows[0] and (crowded or name != "unserved")]

    def heading(self) -> str:
        """Return a few lines that say what was simulated."""
        swept, task = getattr(self, "swept", ()), self.task
        after = ": " if task.is_papers else " (not the paper's task):\n"
        kind = "" if self.split == "benchmark" else f" {self.split}"
        text = f"{self.env}{after}{self.topologies}{kind} topologies"
        if "frames_per_episode" not in swept:
            text += f" of {self.config.frames_per_episode} {task.step_name}s"
        text += f", seed {self.seed}"
        if self.env_class:
            text += f"\non the model of the class {self.env_class}"
        if changed := changed_settings(self.env, self.config, swept):
            text += f"\nwith {changed}"
        shared = [
            f"{name}: {cells[0]} {unit}."
            for (name, unit), cells in self.budget().items()
            if len(set(cells)) == 1
        ]
        return f"{text}\n{' '.join(shared)}".strip()

    def budget(self) -> dict[tuple[str, str], list[str]]:
        """Return each row's power and SNR as text, by name and unit.

        A heading states one that all rows share, and a table has a column for one that they do not.
        """
        rows = self.rows
        return {
            BUDGET[key]: [
                " to ".join(f"{end:z.1f}" for end in np.atleast_1d(row[key]) if end is not None)
                for row in rows
            ]
            for key in BUDGET
            if key in rows[0]
        }

    def footnotes(self) -> list[str]:
        """Return the few notes that a paper's table or figure cannot do without."""
        notes: dict[str, None] = {}  # An ordered set: a sweep has many rows for each policy.
        for row in self.rows:
            if row.get("uses_attitude"):
                notes["* Reads the UAV's attitude."] = None
            if row.get("policy_settings"):
                notes[f"{display_name(row['policy'])} has {row['policy_settings']}."] = None
        return [*notes, *[f"Scored on {self.split} topologies."] * (self.split != "benchmark")]

    def cautions(self) -> list[str]:
        """Return what a reader must know before comparing the figures."""
        rows, points = self.rows, self._points
        lines = self._reference_notes() if self.reference is None else []
        if any(row["policy"] == "fd-rzf" for row in rows) and any(c.sweep_noise for c in points):
            lines.append(
                "fd-rzf has the exact channel, without sweep noise, at a full sweep's cost."
            )
            if any(config.report_loss for config in points):
                lines[-1] += " It is stale where a report is lost."
        overruns = [(row["policy"], row.get("overrun")) for row in rows]
        lines.append(overrun_warning(overruns, "up to " if len(points) > 1 else ""))
        return [line for line in lines if line]

    def _reference_notes(self) -> list[str]:
        """Return notes on the task's rule, if the settings could be thought to change it."""
        usual, rule, notes = id_config(self.env), self.names.reference, []

        def changed(*names: str) -> bool:
            return any(getattr(c, n) != getattr(usual, n) for c in self._points for n in names)

        if changed(*RULE_SETTINGS.get(rule, ())):
            used = f"the settings of {self.env}, not the changed ones"
            if not self.reference_thresholds:  # In release 0.1.0, the rule took the changed ones.
                used = "the changed thresholds"
            notes.append(f"Differences are from {display_name(rule)} with {used}.")
        if changed("selector"):
            notes.append(
                "The selector picks the beams of the policies that choose a sweep, including "
                f"{display_name(rule)}, which differences are from."
            )
        return notes
