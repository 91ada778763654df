"""A run from its first update to its figures: learn, validate and save, and at last compare."""

import shutil
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from stable_baselines3.common.logger import configure

from uav_beam_env.channel.topology import Branch
from uav_beam_env.eval import Result
from uav_beam_env.eval.reports.figures import (
    LEVEL_COLOURS,
    figure_style,
    learning_curve_figure,
    save_figure,
)
from uav_beam_env.eval.results.result import with_ends, with_same_columns
from uav_beam_env.eval.results.statistics import mean_estimates
from uav_beam_env.eval.running.progress import progress_bar, say
from uav_beam_env.eval.running.runner import Keys
from uav_beam_env.policies.adapters.stored import POLICY_FILE, read_policy, write_policy
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.storage.files import replacing, saving, write_csv
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.train.calibration import fit_ceiling
from uav_beam_env.train.network import one_thread
from uav_beam_env.train.recipes import has_ceiling, has_memory, shares_network
from uav_beam_env.train.run import (
    CEILING,
    CHECKPOINT,
    CURVE_FIGURES,
    CURVE_FILE,
    LOGS,
    MAP_FIGURE,
    Curve,
    Run,
    State,
    best_row,
    read_state,
    write_checkpoint,
)
from uav_beam_env.train.stable_baselines import StableBaselinesLearner, measure_scales
from uav_beam_env.train.steering import SharedNetworkLearner

CURVE_POINTS = 10
"""A run is validated at least this often, if it makes that many updates."""
_MAP_TOPOLOGIES, _MAX_CONFLICT, _MAX_AGING = 250, 0.3, 4.1


@one_thread()
def learn(run: Run, whole: Run, progress: bool) -> Curve:
    """Train one seed of `whole` from its checkpoint, or from the start. Return the learning curve.

    A learner counts its `steps` and `steps_per_update`, and can `learn`, `save` and `load`. Its
    `policy()` is a `policy_class`, which is built from that policy's `to_dict()`.
    """
    path, total = run.folder / CHECKPOINT, run.recipe["steps"]
    state = read_state(path) if path.exists() else State()
    learner = new_learner(run, state)

    def write_policy_and_curve() -> None:
        details = {"seed": run.seed, "steps": best_row(state.curve)["steps"], "recipe": run.recipe}
        origin = run.scenario.origin(run.algorithm, **details)
        write_policy(run.folder / POLICY_FILE, learner.policy_class(**state.best), origin)
        # The rows of a run that an earlier release began may name another reference rule.
        write_csv(run.folder / CURVE_FILE, with_same_columns(state.curve))

    if state.steps >= total:
        write_policy_and_curve()
        return state.curve
    if state.steps:
        learner.load(path, state.steps)
    validate = _validation(run)
    if not state.curve and total < CURVE_POINTS * learner.steps_per_update:
        # With so few updates, the curve needs the untrained policy as its first point.
        state.curve.append({"steps": 0} | validate(learner.policy()))
    logger = configure(str(run.folder / LOGS), ["tensorboard"])
    interval = min(run.recipe["checkpoint_steps"], max(total // CURVE_POINTS, 1))

    def after_update() -> None:
        advance(learner.steps_per_update)
        if learner.steps < total and learner.steps // interval == state.steps // interval:
            return
        policy, state.steps = learner.policy(), learner.steps
        scores = validate(policy)
        for key, value in scores.items():
            logger.record(f"validation/{key}", value)
        logger.dump(state.steps)
        state.curve.append({"steps": state.steps} | scores)
        if best_row(state.curve) is state.curve[-1]:
            state.best = policy.to_dict()
        for outdated in run.final_files() + whole.final_files():  # Those of a resumed run.
            outdated.unlink(missing_ok=True)
        write_checkpoint(path, learner.save, state)
        write_policy_and_curve()

    with progress_bar(f"Training seed {run.seed}", total, progress) as advance, closing(logger):
        advance(state.steps)
        learner.learn(total, logger, after_update)
    return state.curve


def new_learner(run: Run, state: State) -> StableBaselinesLearner | SharedNetworkLearner:
    """Return the run's untrained learner. A new run's `state` gets its scales here."""
    # A resumed run goes on with another seed, or it would meet its first topologies again.
    seed = int(np.random.SeedSequence([run.seed, state.steps]).generate_state(1)[0] >> 1)
    if shares_network(run.recipe):
        return SharedNetworkLearner(run, seed)
    state.scales = state.scales or measure_scales(run)
    return StableBaselinesLearner(run, state.scales, seed)


def _validation(run: Run) -> Callable[[Any], dict[str, float]]:
    """Return a function that scores a policy on topologies that no training or benchmark meets.

    It gives a row of the learning curve: the true metrics, whatever the agent is paid, and their
    paired differences from the task's rule. The checkpoint of highest `objective` is kept.
    """
    scenario, keys, metric = run.scenario, Keys.of(run.config), task_of(run.config).score
    shards = scenario.shards(Branch.VALIDATION, 0, run.recipe["validation_topologies"])
    rule = scenario.score(shards, scenario.reference())

    def validate(policy: Any) -> dict[str, float]:
        scores = scenario.score(shards, policy)
        kept = ("objective", metric, "net_se", "outage", *keys.share_columns)
        (gap,) = mean_estimates((scores[metric] - rule[metric])[:, None])
        return {
            **{key: float(scores[key].mean()) for key in kept},
            **with_ends(f"{metric}_{keys.gap}", gap.value, gap.interval()),
            f"outage_{keys.gap}": float((scores["outage"] - rule["outage"]).mean()),
        }

    return validate


def compare(run: Run, curves: list[Curve], progress: bool) -> Result:
    """Score the run on benchmark topologies, and save that with the figures.

    `curves` holds each seed's learning curve. Several seeds get one row together, under the
    algorithm's name, and a row each.
    """
    scenario, recipe = run.scenario, run.recipe
    folders, ceiling = [seed_run.folder for seed_run in run.seed_runs()], run.folder / CEILING
    best = folders[int(np.argmax([best_row(curve)["objective"] for curve in curves]))]
    policies: dict[str, Any] = {run.algorithm: best}
    if run.seeds > 1:
        policies = {run.algorithm: folders} | {folder.name: folder for folder in folders}
    if has_ceiling(run.config):
        policies[CEILING] = ceiling
        if not (ceiling / POLICY_FILE).exists():
            fit_ceiling(
                ceiling,
                recipe["ceiling_frames"],
                env=scenario.env,
                seed=run.seed,
                config=run.config,
                jobs=scenario.jobs,
                progress=progress,
            )
        if progress and has_memory(run.config):
            say(
                "Here a level also changes later frames. The ceiling looks only one frame ahead, "
                "so a policy can beat it."
            )
    rules = {name: name for name in task_of(run.config).rivals}
    result = scenario.evaluate(policies | rules, recipe["comparison_topologies"], progress=progress)
    with saving(result), replacing(run.folder, run.final_files()) as staging:
        result.save(staging)
        if run.seeds > 1:  # Loaded as a single policy, the folder is its best seed in validation.
            shutil.copyfile(best / POLICY_FILE, staging / POLICY_FILE)
        lines = scenario.evaluate(rules, recipe["validation_topologies"], split="validation")
        figure = learning_curve_figure(
            {run.algorithm: curves}, lines.policies, task_of(run.config).score
        )
        for name in CURVE_FIGURES:
            save_figure(figure, staging / name)
        if run.config.observation == "compact":
            save_figure(_decision_maps(run, best), staging / MAP_FIGURE)
    return result


def _decision_maps(run: Run, best: Path) -> Figure:
    """Draw each policy's level over conflict score and aging severity, with real frames as dots."""
    policies: dict[str, Any] = {
        best.name if run.seeds > 1 else run.algorithm: read_policy(best),
        CEILING: read_policy(run.folder / CEILING),
        "MLR-TG": run.scenario.reference(),
    }
    shard = run.scenario.shards(Branch.VALIDATION, 0, _MAP_TOPOLOGIES)[0]
    observed = open_task(shard.simulator()).observe("compact")
    right, top = np.maximum((_MAX_CONFLICT, _MAX_AGING), 1.05 * observed.max(axis=0))
    grid = np.meshgrid(np.linspace(0, right, 300), np.linspace(0, top, 300))
    points = np.column_stack([axis.ravel() for axis in grid])
    with figure_style():
        figure = Figure(figsize=(3.1 * len(policies) + 1.6, 3.4), layout="constrained")
        panels = figure.subplots(1, len(policies), sharey=True)
        for axes, (name, policy) in zip(panels, policies.items(), strict=True):
            levels = policy.predict(points)[0].reshape(grid[0].shape)
            colours = {"cmap": ListedColormap(LEVEL_COLOURS), "vmin": -0.5, "vmax": 3.5}
            place = {"extent": (0, right, 0, top), "origin": "lower", "aspect": "auto"}
            axes.imshow(levels, interpolation="nearest", **colours, **place)
            (dots,) = axes.plot(
                *observed.T, "k.", markersize=1.5, alpha=0.5, label="frames of\nthe task"
            )
            axes.set(title=name, xlabel="Conflict score")
            axes.grid(False)
        panels[0].set_ylabel("Aging severity")
        keys = [Patch(color=colour, label=f"Level {n}") for n, colour in enumerate(LEVEL_COLOURS)]
        figure.legend(handles=[*keys, dots], loc="outside right center", markerscale=4)
    return figure
