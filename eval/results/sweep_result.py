"""A finished sweep: what it prints, and its files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Group
from rich.text import Text

from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports import notes
from uav_beam_env.eval.reports.record import LABELS, VS_REFERENCE
from uav_beam_env.eval.reports.tables import sweep_tables
from uav_beam_env.eval.reports.terminal import to_text
from uav_beam_env.eval.results.saving import saved_with, saving
from uav_beam_env.eval.running.keys import Keys, extra_metrics
from uav_beam_env.storage.files import write_csv, write_text
from uav_beam_env.storage.locking import replacing
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-sweep", 2
_JSON, _CSV = "sweep.json", "sweep.csv"
_DIFFERENCE = "net_se_difference"


@dataclass(frozen=True)
class SweepResult:
    """A sweep's rows, with the settings that `sweep.json` records."""

    rows: list[dict[str, Any]]
    axes: list[str]
    swept: list[str]  # the settings that the axes move
    env: str
    env_class: str | None
    config: Config
    configs: list[Config]  # one for each point
    seed: int
    split: str
    topologies: int
    reference: str | None
    reference_thresholds: dict[str, Any]
    source_digests: list[str]
    shifts_version: int | None

    @property
    def difference(self) -> tuple[str, str]:
        """The column of the paired difference in net SE, and the policy that it is taken from."""
        keys = Keys.of(self.config)
        if self.reference is None:
            return f"net_se_{keys.gap}", keys.reference
        return f"net_se_{VS_REFERENCE}", self.reference

    def heading(self) -> str:
        """Return a line or two that say what was simulated."""
        text = notes.heading(
            self.env,
            self.config,
            self.topologies,
            self.seed,
            self.swept,
            self.split,
            self.env_class,
        )
        return f"{text}\nshifts of version {self.shifts_version}" if self.shifts_version else text

    def cautions(self) -> list[str]:
        """Return what a reader must know before comparing the figures."""
        lines = []
        if any(row["uses_attitude"] for row in self.rows):
            lines.append(notes.ATTITUDE_NOTE)
        if self.reference is None:
            lines.append(notes.reference_note(self.env, self.configs, self.reference_thresholds))
        lines.append(notes.exact_channel_note(self.configs, {row["policy"] for row in self.rows}))
        overruns = [(row["policy"], row["overrun"]) for row in self.rows]
        lines.append(notes.overrun_warning(overruns, "up to "))
        return [line for line in lines if line]

    def text(self, with_table: bool = True) -> str:
        """Return what the command prints."""
        parts: list[Any] = [Text(self.heading())]
        if with_table:
            plotted = _plotted(self.configs, shifts=False)
            metrics = ["outage", "user_outage"]
            metrics += [name for name in ("unserved", "probes") if name in plotted]
            fields = self.swept or self.axes
            parts += [*sweep_tables(self.rows, fields, metrics, *self.difference), ""]
        lines = self.cautions()
        if self.shifts_version:
            shifts = {row["shift"]: row["settings"] for row in self.rows if row["settings"]}
            lines.insert(0, "; ".join(f"{name}: {text}" for name, text in shifts.items()) + ".")
        for row in self.rows:
            if row.get("note"):
                lines.append(f"Not scored: {row['shift']}, {row['policy']}. {row['note']}")
        return to_text(Group(*parts, *map(Text, lines)))

    def save(self, folder: Path) -> None:
        """Write `sweep.json`, `sweep.csv` and the plots, in place of any earlier sweep's."""
        from uav_beam_env.eval.reports.curves import sweep_figure
        from uav_beam_env.eval.reports.figures import save_figure

        paths = sweep_files(folder, self.configs, self.shifts_version is not None)
        document = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
        document |= {key: value for key, value in vars(self).items() if key != "configs"}
        document |= {
            "config": self.config.model_dump(mode="json"),
            "files": [p.name for p in paths],
        }
        document["rows"] = document.pop("rows")  # The long part comes last.
        earlier = saved_with(folder / _JSON, _plot_files(folder, [*LABELS, _DIFFERENCE]))
        with saving(self.rows, lambda _: self.text()), replacing(folder, earlier) as staging:
            write_text(staging / _JSON, json.dumps(document, indent=1) + "\n")
            write_csv(staging / _CSV, self.rows)
            for path in paths[2:]:
                column, label = path.stem, LABELS.get(path.stem, "")
                if column == _DIFFERENCE:
                    column, reference = self.difference
                    label = f"Net SE gain over {notes.display_name(reference)} (bps/Hz)"
                heading = None if path.suffix == ".pdf" else self.heading()
                figure = sweep_figure(self.axes, self.rows, column, label, heading, self.cautions())
                save_figure(figure, staging / path.name)


def sweep_files(folder: Path, configs: Sequence[Config], shifts: bool) -> list[Path]:
    """Return the files that a sweep over these configurations writes."""
    return [folder / _JSON, folder / _CSV, *_plot_files(folder, _plotted(configs, shifts))]


def _plotted(configs: Sequence[Config], shifts: bool) -> list[str]:
    names = ["net_se", "outage", "jain", "p5_rate", *max(map(extra_metrics, configs), key=len)]
    if any(config.num_users > config.num_rf_chains for config in configs):
        names.append("unserved")
    if shifts:
        names.append(_DIFFERENCE)
    return names


def _plot_files(folder: Path, names: Sequence[str]) -> list[Path]:
    return [folder / f"{name}.{suffix}" for name in names for suffix in ("png", "pdf")]
