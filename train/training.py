"""`train`: checks a request, prepares the run's folder, trains each seed and compares them."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from uav_beam_env.channel.topology import MAX_SEED
from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import POLICY_FILE, check_storable
from uav_beam_env.storage.files import claim
from uav_beam_env.storage.locking import locked, replacing
from uav_beam_env.storage.resolving import (
    DEFAULT_ENV,
    ConfigLike,
    env_name,
    given_fields,
    resolve_config,
)
from uav_beam_env.train.checkpoint import read_state
from uav_beam_env.train.recipes import (
    RecipeLike,
    build_recipe,
    has_ceiling,
    read_changes,
    require_extra,
)
from uav_beam_env.train.run import CEILING, CHECKPOINT, RUN_FILE, Run

MAX_SEEDS = 100


def train(
    algorithm: str,
    out: str | os.PathLike[str],
    *,
    env: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    seeds: int | None = None,
    config: ConfigLike = None,
    recipe: RecipeLike = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = False,
    **fields: Any,
) -> Result:
    """Train into the folder `out`, and return the comparison with the task's rules.

    Args:
        algorithm: `ppo`, `dqn`, `a2c`, or on the steering ids `imitation`, which fits the drifts to
            the true ones. One that cannot take the task's actions is refused.
        out: the run's folder, which afterwards loads as a policy.
        env: the id to train on; `UAVBeam-v0` by default.
        steps: frames to train on, in place of the recipe's.
        seed: the first seed; 0 by default.
        seeds: how many consecutive seeds to train; 1 by default. They share no episode.
        config: a `Config`, a mapping or a file name. Unless it sets `subtract_gs_reward`, that
            is on for the paper's ids, wherever the recipe has no twin baseline.
        recipe: changes to the recipe, as a mapping or a file name.
        resume: go on from the folder's checkpoint. Settings that are left out are the run's own,
            and only `steps` may differ from them.
        overwrite: replace a run that is there.
        jobs: cores for the simulator. The result is the same with any number.
        progress: show bars on standard error.
        **fields: `Config` fields.
    """
    require_extra("Training")
    name, folder, threads = str(algorithm).lower(), Path(out), Workers(jobs).jobs
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
    with locked(folder):
        if resume and not (folder / RUN_FILE).exists():
            raise InputError(f"There is no run to resume in {folder}.")
        if (folder / RUN_FILE).exists() and not (resume or overwrite):
            raise InputError(
                f"{folder} holds a run. Go on with --resume, or replace it with --overwrite."
            )
        asked = given_fields(config, fields)
        changes = read_changes(recipe) | ({} if steps is None else {"steps": steps})
        if resume:
            base = Run.read(folder)
            settings = base.config.replace(**asked)
            if name == base.algorithm:
                changes = base.recipe | changes
        else:
            settings = resolve_config(asked, env=env or DEFAULT_ENV)
            base = Run(folder, name, DEFAULT_ENV, settings, recipe={}, seed=0, seeds=1)
        check_storable(settings)
        full_recipe = build_recipe(name, settings, changes)
        if not resume and "subtract_gs_reward" not in asked and has_ceiling(settings):
            settings = settings.replace(subtract_gs_reward=not full_recipe["twin_baseline"])
        run = Run(
            folder,
            name,
            env_name(env or base.env),
            settings,
            full_recipe,
            whole_number("seed", base.seed if seed is None else seed, 0, MAX_SEED - MAX_SEEDS),
            whole_number("seeds", base.seeds if seeds is None else seeds, 1, MAX_SEEDS),
        )
        if resume:
            _check_settings(run, base)
        return _execute(run, resume, overwrite, threads, progress)


def _execute(
    run: Run, resume: bool, overwrite: bool, threads: int | None, progress: bool
) -> Result:
    from uav_beam_env.train.comparison import compare
    from uav_beam_env.train.learning.loop import learn

    # Settings that the env refuses must fail here, before any file is replaced.
    EnvCore(run.config, run.recipe["num_envs"], 1, None)
    with ExitStack() as locks:
        for seed_run in run.seed_runs():
            locks.enter_context(locked(seed_run.folder))
        if has_ceiling(run.config):
            locks.enter_context(locked(run.folder / CEILING))
        claim(run.files(), resume or overwrite)
        outdated = _outdated_by_resuming(run) if resume else run.files() + run.logs()
        with replacing(run.folder, outdated) as staging:
            for part in run.all_runs():
                part.write(staging / part.folder.relative_to(run.folder))
        if progress:
            say(open_source(run.config).summary)
        curves = [learn(seed_run, threads, progress) for seed_run in run.seed_runs()]
        return compare(run, curves, threads, progress)


def _check_settings(run: Run, stored: Run) -> None:
    if changed := [key for key in run.differences(stored) if key != "steps"]:
        raise InputError(f"{run.folder} was started with other settings: {', '.join(changed[:8])}.")


def _outdated_by_resuming(run: Run) -> list[Path]:
    """Refuse a resumption that would lose results. Return the files that it will write anew."""
    outdated, steps = [], run.recipe["steps"]
    for seed_run in run.seed_runs():
        planned, trained, checkpoint = steps, 0, seed_run.folder / CHECKPOINT
        if (seed_run.folder / RUN_FILE).exists():
            stored = Run.read(seed_run.folder)
            _check_settings(seed_run, stored)
            planned = stored.recipe["steps"]
        if checkpoint.exists():
            trained = read_state(checkpoint).steps
        elif any((folder / POLICY_FILE).exists() for folder in (run.folder, seed_run.folder)):
            raise InputError(
                f"{checkpoint} is missing, so training would start from nothing and replace the "
                "run's policy. Restore that file, or start again with --overwrite."
            )
        if steps < min(planned, trained):
            raise InputError(
                f"{seed_run.folder} has already trained for {trained:,} steps, so it cannot "
                f"resume with {steps:,}. Ask for more --steps, or train into another folder."
            )
        if trained < steps:
            outdated += run.final_files() + seed_run.final_files()
    return outdated
