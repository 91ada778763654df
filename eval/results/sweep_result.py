"""A finished sweep: what it prints, and its files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.notes import Record
from uav_beam_env.eval.reports.tables import sweep_text
from uav_beam_env.eval.results.result import reading, saved_with, saving, to_document, write_json
from uav_beam_env.eval.running.samples import extra_metrics
from uav_beam_env.storage.files import replacing, write_csv
from uav_beam_env.tasks.metrics import METRICS
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.version import __version__

FORMAT = "uav-beam-sweep"
SWEEP_FILE, _CSV = "sweep.json", "sweep.csv"


@dataclass(frozen=True, kw_only=True)
class SweepResult(Record):
    """A sweep's rows, with the settings that `sweep.json` records. `print` gives its table."""

    version: str = __version__
    axes: list[str]
    swept: list[str]  # the settings that the axes move
    env: str
    env_class: str | None = None
    config: Config
    configs: list[Config]  # one for each point
    seed: int
    split: str
    topologies: int
    reference: str | None = None
    reference_thresholds: dict[str, Any] | None = None
    source_digests: list[str]
    shifts_version: int | None = None
    rows: list[dict[str, Any]]

    def __str__(self) -> str:
        return sweep_text(self)

    def heading(self) -> str:
        """Return a few lines that say what was simulated."""
        text = super().heading()
        return f"{text}\nshifts of version {self.shifts_version}" if self.shifts_version else text

    def to_dict(self) -> dict[str, Any]:
        """Return the rows and their settings as plain JSON data."""
        return to_document(self, FORMAT, ["configs"])

    def files(self, folder: Path) -> list[Path]:
        """Return the files that `save` writes. A sweep of version 1 lacks some metrics."""
        paths = sweep_files(folder, self.configs, bool(self.shifts_version))
        return [path for path in paths if path.stem not in METRICS or self.measured(path.stem)]

    def save(self, folder: Path) -> None:
        """Write `sweep.json`, `sweep.csv` and the plots, in place of any earlier sweep's."""
        from uav_beam_env.eval.reports import figures

        paths, difference = self.files(folder), f"{self.task.score}_{self.difference_key}"
        earlier = saved_with(folder / SWEEP_FILE, [*folder.glob("*.png"), *folder.glob("*.pdf")])
        with saving(self.rows, lambda _: str(self)), replacing(folder, earlier) as staging:
            write_json(staging / SWEEP_FILE, self.to_dict() | {"files": [p.name for p in paths]})
            write_csv(staging / _CSV, self.rows)
            for path in paths[2:]:
                column = path.stem if path.stem in METRICS else difference
                figure = figures.sweep_figure(self, column, for_print=path.suffix == ".pdf")
                figures.save_figure(figure, staging / path.name)


def sweep_files(folder: Path, configs: Sequence[Config], shifts: bool) -> list[Path]:
    """Return the files that a sweep over these configurations writes."""
    task = task_of(configs[0])
    names = [task.score, *(task.table or ("outage", "jain", "p5_rate"))]
    names += [name for config in configs for name in extra_metrics(config)]
    if any(config.num_users > config.num_rf_chains for config in configs):
        names.append("unserved")
    if shifts:
        names.append(f"{task.score}_difference")
    plots = [f"{name}.{suffix}" for name in dict.fromkeys(names) for suffix in ("png", "pdf")]
    return [folder / name for name in (SWEEP_FILE, _CSV, *plots)]


def load_sweep(path: Path) -> SweepResult:
    """Read a saved sweep, from its folder or its `sweep.json`."""
    with reading(path, SWEEP_FILE, FORMAT, SweepResult) as stored:
        swept = stored.setdefault("swept", "+".join(stored["axes"]).split("+"))  # for version 1
        rows = stored["rows"]
        for row in rows:  # JSON has no tuples.
            row |= {name: tuple(row[name]) for name in swept if isinstance(row[name], list)}
        points = [{name: row[name] for name in swept} for row in rows]
        # These only choose notes and plots, and are never played, so they need no validation.
        configs = [stored["config"].model_copy(update=point) for point in points]
        finished = SweepResult(**stored, configs=configs)
        str(finished)  # That reads the figures, and so finds any that is damaged.
    return finished
