"""How a run ends: its policies are scored beside the task's rules, and its figures are drawn."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from uav_beam_env.channel.topology import Branch
from uav_beam_env.eval import Result, evaluate
from uav_beam_env.eval.reports.figures import save_figure
from uav_beam_env.eval.reports.learning import learning_curve_figure
from uav_beam_env.eval.results.saving import saving
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import POLICY_FILE, read_policy
from uav_beam_env.storage.locking import replacing
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.train.ceiling import fit_ceiling
from uav_beam_env.train.checkpoint import Curve, best_row
from uav_beam_env.train.decision_map import decision_maps
from uav_beam_env.train.recipes import has_ceiling, has_memory
from uav_beam_env.train.run import CEILING, CURVE_FIGURES, MAP_FIGURE, Run
from uav_beam_env.train.scoring import reference_of

_MAP_TOPOLOGIES = 250
# What a run of each task is compared with. The last is the task's reference rule.
_RULES = {
    "refinement": ("mlr-tg",),
    "tracking": ("adaptive", "triggered"),
    "steering": ("extrapolate", "gyro-kalman"),
}


def compare(run: Run, curves: list[Curve], jobs: int | None, progress: bool) -> Result:
    """Score the run on benchmark topologies, and save that with the figures.

    `curves` holds each seed's learning curve. Several seeds get one row together, under the
    algorithm's name, and a row each.
    """
    folders, ceiling = [seed_run.folder for seed_run in run.seed_runs()], run.folder / CEILING
    best = folders[int(np.argmax([best_row(curve)["objective"] for curve in curves]))]
    options: dict[str, Any] = {"env": run.env, "config": run.config, "jobs": jobs}
    policies: dict[str, Any] = {run.algorithm: best}
    if run.seeds > 1:
        policies = {run.algorithm: folders} | {folder.name: folder for folder in folders}
    if has_ceiling(run.config):
        policies[CEILING] = ceiling
        if not (ceiling / POLICY_FILE).exists():
            frames = run.recipe["ceiling_frames"]
            fit_ceiling(ceiling, frames, seed=run.seed, progress=progress, **options)
        if progress and has_memory(run.config):
            say(
                "Here a level also changes later frames. The ceiling looks only one frame ahead, "
                "so a policy can beat it."
            )
    rules = {name: name for name in _RULES[run.config.task]}
    topologies = run.recipe["comparison_topologies"]
    result = evaluate(policies | rules, topologies, progress=progress, **options)
    with saving(result), replacing(run.folder, run.final_files()) as staging:
        result.save(staging)
        if run.seeds > 1:  # Loaded as a single policy, the folder is its best seed in validation.
            shutil.copyfile(best / POLICY_FILE, staging / POLICY_FILE)
        lines = evaluate(rules, run.recipe["validation_topologies"], split="validation", **options)
        figure = learning_curve_figure({run.algorithm: curves}, lines.policies)
        for name in CURVE_FIGURES:
            save_figure(figure, staging / name)
        if run.config.observation == "compact":
            save_figure(_decision_maps(run, best), staging / MAP_FIGURE)
    return result


def _decision_maps(run: Run, best: Path) -> Figure:
    policies: dict[str, Any] = {
        best.name if run.seeds > 1 else run.algorithm: read_policy(best),
        CEILING: read_policy(run.folder / CEILING),
        "MLR-TG": reference_of(run.config),
    }
    shard = next(cut(run.config, open_source(run.config), Branch.VALIDATION, 0, _MAP_TOPOLOGIES))
    return decision_maps(policies, Refinement(shard.simulator()).observe("compact"))
