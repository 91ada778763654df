"""How a run ends: its policies beside the reference rule and any ceiling, on the benchmark."""

from typing import Any

import numpy as np

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.files import write_text
from uav_beam_env.eval import Result, evaluate
from uav_beam_env.eval.reports.figures import save_figure
from uav_beam_env.eval.results.saving import saving
from uav_beam_env.eval.running.keys import Keys
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import POLICY_FILE, read_policy
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.train.ceiling import fit_ceiling, has_ceiling
from uav_beam_env.train.figures import decision_maps, learning_curves
from uav_beam_env.train.loop import best_row
from uav_beam_env.train.recipes import has_memory
from uav_beam_env.train.run import CEILING, CURVE_FIGURE, MAP_FIGURE, Run
from uav_beam_env.train.scoring import reference_of


def compare(
    run: Run, curves: list[list[dict[str, float]]], jobs: int | None, progress: bool
) -> Result:
    """Write the comparison and the figures. `curves` has one entry per seed."""
    members, ceiling = run.members(), run.folder / CEILING
    labels = [member.folder.name for member in members] if run.seeds > 1 else [run.algorithm]
    best = members[int(np.argmax([best_row(curve)["objective"] for curve in curves]))]
    if run.seeds > 1:  # The folder stands for the seed that did best in validation.
        write_text(run.folder / POLICY_FILE, (best.folder / POLICY_FILE).read_text("utf-8"))
    how: dict[str, Any] = {"config": run.config, "jobs": jobs, "progress": progress}
    policies: dict[str, Any] = dict(zip(labels, (own.folder for own in members), strict=True))
    if has_ceiling(run.config):
        policies[CEILING] = ceiling
        if not (ceiling / POLICY_FILE).exists():
            fit_ceiling(ceiling, run.recipe["ceiling_frames"], seed=run.seed, **how)
        if progress and has_memory(run.config):
            say("This task has memory. The ceiling looks one frame ahead, so here it is no bound.")
    keys = Keys.of(run.config)
    policies[keys.reference] = keys.reference
    result = evaluate(policies, run.recipe["comparison_topologies"], env=run.env, **how)
    result.save(run.folder, overwrite=True)
    with saving(result):
        figure = learning_curves(dict(zip(labels, curves, strict=True)), keys)
        save_figure(figure, run.folder / CURVE_FIGURE)
        if run.config.observation == "compact":
            maps = {
                labels[members.index(best)]: read_policy(best.folder),
                CEILING: read_policy(ceiling),
            }
            piece = next(cut(run.config, open_source(run.config), Branch.VALIDATION, 0, 250))
            met = Refinement(piece.simulator()).observe("compact")
            figure = decision_maps(maps | {"MLR-TG": reference_of(run.config)}, met)
            save_figure(figure, run.folder / MAP_FIGURE)
    return result
