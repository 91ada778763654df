"""Recipes and learners that are small enough for tests."""

from pathlib import Path

from uav_beam_env.config.ids import task_env
from uav_beam_env.train.loop import new_learner
from uav_beam_env.train.recipes import build_recipe
from uav_beam_env.train.run import Run, Scenario, State

TINY = {
    **{"steps": 1280, "num_envs": 8, "checkpoint_steps": 320, "ceiling_frames": 200},
    **{"validation_topologies": 6, "comparison_topologies": 6},
}
TINY_WORDS = [word for key in TINY for word in ("--hyper", f"{key}={TINY[key]}")]


def learner_for(algorithm, config, changes, seed=0):
    scenario = Scenario.of(task_env(config.task), config, {}, 1)
    run = Run(Path(), algorithm, scenario, build_recipe(algorithm, config, changes), seed)
    return new_learner(run, State())
