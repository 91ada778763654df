"""How a run ends: its policies beside the reference rule and any ceiling, and its figures."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.locking import replacing
from uav_beam_env.eval import Result, evaluate
from uav_beam_env.eval.reports.figures import save_figure
from uav_beam_env.eval.results.saving import saving
from uav_beam_env.eval.running.keys import Keys
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import POLICY_FILE, read_policy
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.train.ceiling import fit_ceiling
from uav_beam_env.train.checkpoint import Curve, best_row
from uav_beam_env.train.decision_map import decision_maps, learning_curves
from uav_beam_env.train.recipes import has_ceiling, has_memory
from uav_beam_env.train.run import CEILING, CURVE_FIGURES, MAP_FIGURE, Run
from uav_beam_env.train.scoring import reference_of

_MAP_TOPOLOGIES = 250


def compare(run: Run, curves: list[Curve], jobs: int | None, progress: bool) -> Result:
    """Score the run on benchmark topologies, and save that with the figures. A curve per seed."""
    folders, ceiling = [seed_run.folder for seed_run in run.seed_runs()], run.folder / CEILING
    labels = [folder.name for folder in folders] if run.seeds > 1 else [run.algorithm]
    best = folders[int(np.argmax([best_row(curve)["objective"] for curve in curves]))]
    options: dict[str, Any] = {"config": run.config, "jobs": jobs, "progress": progress}
    policies: dict[str, Any] = dict(zip(labels, folders, strict=True))
    if has_ceiling(run.config):
        policies[CEILING] = ceiling
        if not (ceiling / POLICY_FILE).exists():
            fit_ceiling(ceiling, run.recipe["ceiling_frames"], seed=run.seed, **options)
        if progress and has_memory(run.config):
            say("This task has memory. The ceiling looks one frame ahead, so here it is no bound.")
    keys = Keys.of(run.config)
    policies[keys.reference] = keys.reference
    result = evaluate(policies, run.recipe["comparison_topologies"], env=run.env, **options)
    with saving(result), replacing(run.folder, run.final_files()) as staging:
        result.save(staging)
        if run.seeds > 1:  # As a single policy, the folder is the seed that did best in validation.
            shutil.copyfile(best / POLICY_FILE, staging / POLICY_FILE)
        figure = learning_curves(dict(zip(labels, curves, strict=True)), keys)
        for name in CURVE_FIGURES:
            save_figure(figure, staging / name)
        if run.config.observation == "compact":
            save_figure(_decision_maps(run, best), staging / MAP_FIGURE)
    return result


def _decision_maps(run: Run, best: Path) -> Figure:
    policies = {
        best.name if run.seeds > 1 else run.algorithm: read_policy(best),
        CEILING: read_policy(run.folder / CEILING),
        "MLR-TG": reference_of(run.config),
    }
    shard = next(cut(run.config, open_source(run.config), Branch.VALIDATION, 0, _MAP_TOPOLOGIES))
    return decision_maps(policies, Refinement(shard.simulator()).observe("compact"))
