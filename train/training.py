"""`train`: checks a request, prepares the run's folder, trains each seed and compares them."""

import os
import shutil
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from uav_beam_env.channel.topology import MAX_SEED, Branch
from uav_beam_env.config.errors import InputError, warn, whole_number
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import POLICY_FILE, check_storable
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.storage.files import claim, locked, replacing
from uav_beam_env.storage.resolving import ConfigLike, given_fields, resolve_config
from uav_beam_env.train.recipes import (
    RecipeLike,
    build_recipe,
    has_ceiling,
    read_changes,
    require_extra,
)
from uav_beam_env.train.run import CEILING, CHECKPOINT, RUN_FILE, Run, Scenario

MAX_SEEDS = 100
REPLACEMENT = ".replacement"
"""Where a run trains while the one that it overwrites is still there."""


def train(
    algorithm: str,
    out: str | os.PathLike[str],
    *,
    env: Any = None,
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
        env: an id, an env or a subclass of `ReferenceEnv`, as for `evaluate`; `UAVBeam-v0` by
            default. A run on a subclass needs it again to resume.
        steps: frames to train on, in place of the recipe's.
        seed: the first seed; 0 by default.
        seeds: how many consecutive seeds to train; 1 by default. They share no episode.
        config: a `Config`, a mapping or a file name. Unless it sets `subtract_gs_reward`, that
            is on for the paper's ids, wherever the recipe has no twin baseline.
        recipe: changes to the recipe, as a mapping or a file name.
        resume: go on from the folder's checkpoint. Settings that are left out are the run's own,
            and only `steps` may differ from them.
        overwrite: replace a run that is there. It stays until every new seed has a checkpoint.
        jobs: cores for the simulator. The result is the same with any number.
        progress: show bars on standard error.
        **fields: `Config` fields.
    """
    require_extra("Training")
    name, folder = str(algorithm).lower(), Path(out)
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
    with locked(folder):
        stored = folder / REPLACEMENT if _has_checkpoint(folder / REPLACEMENT) else folder
        if resume and not (stored / RUN_FILE).exists():
            raise InputError(f"There is no run to resume in {folder}.")
        if (stored / RUN_FILE).exists() and not (resume or overwrite):
            raise InputError(
                f"{folder} holds a run. Go on with --resume, or replace it with --overwrite."
            )
        changes = read_changes(recipe) | ({} if steps is None else {"steps": steps})
        base = Run.read(stored) if resume else None
        if env is None:
            env = base.scenario.env_id if base else DEFAULT_ENV
        env_id, with_envs_own, model = unpack_env(env, config, fields)
        # A class's settings are defaults, like an id's, so a run's stored ones replace them.
        is_default = resume and isinstance(env, type)
        asked = given_fields(config if is_default else with_envs_own, fields)
        settings = base.config.replace(**asked) if base else resolve_config(asked, env=env_id)
        if base:
            changes = base.recipe | changes if name == base.algorithm else changes
            seed, seeds = (
                base.seed if seed is None else seed,
                base.seeds if seeds is None else seeds,
            )
        check_storable(settings)
        if settings.action == "beams" and not resume:
            raise InputError(
                "There is no recipe for action=beams: a network that names the beams outright "
                "stays far below the rule strongest-beams. Train with action=drift, or on "
                "SB3VecEnv as examples/ppo_beams.py does."
            )
        full_recipe = build_recipe(name, settings, changes)
        if not resume and "subtract_gs_reward" not in asked and has_ceiling(settings):
            settings = settings.replace(subtract_gs_reward=not full_recipe["twin_baseline"])
        run = Run(
            folder,
            name,
            Scenario(env, env_id, settings, model, Workers(jobs).jobs),
            full_recipe,
            whole_number("seed", seed or 0, 0, MAX_SEED - MAX_SEEDS),
            whole_number("seeds", 1 if seeds is None else seeds, 1, MAX_SEEDS),
            model and model.name,
        )
        if overwrite and any(path.exists() for path in run.files()):
            stored = folder / REPLACEMENT
        return _execute(run, replace(run, folder=stored), resume, overwrite, progress)


def _execute(run: Run, training: Run, resume: bool, overwrite: bool, progress: bool) -> Result:
    """Train `training`, which is `run` itself or its replacement, and then compare `run`."""
    from uav_beam_env.train.loop import compare, learn

    # Settings that the env refuses must fail here, before any file is written.
    open_task(run.scenario.shards(Branch.TRAINING, 0, 1)[0].simulator())
    with ExitStack() as locks:
        for seed_run in run.seed_runs():
            locks.enter_context(locked(seed_run.folder))
        if has_ceiling(run.config):
            locks.enter_context(locked(run.folder / CEILING))
        claim(run.files(), resume or overwrite)
        if resume:
            training.check_resumable()
        else:
            shutil.rmtree(run.folder / REPLACEMENT, ignore_errors=True)
        try:
            with replacing(training.folder) as staging:
                for part in training.all_runs():
                    part.write(staging / part.folder.relative_to(training.folder))
            if progress:
                say(open_source(run.config).summary)
            curves = [learn(part, training, progress) for part in training.seed_runs()]
        finally:
            if training.folder != run.folder:
                _replace_if_ready(run, training)
        return compare(run, curves, progress)


def _replace_if_ready(run: Run, replacement: Run) -> None:
    """Put a replacement in the old run's place, if each of its seeds has a policy.

    If only some have, it stays where it is for `resume`. If none has, nothing is lost with it.
    """
    ready = all((part.folder / POLICY_FILE).exists() for part in replacement.seed_runs())
    if ready:
        with replacing(run.folder, run.files() + run.logs()) as staging:
            shutil.copytree(replacement.folder, staging, dirs_exist_ok=True)
    if ready or not _has_checkpoint(replacement.folder):
        shutil.rmtree(replacement.folder, ignore_errors=True)
    if not ready:
        warn(f"{run.folder} still holds the old run: the new one stopped too early to replace it.")


def _has_checkpoint(folder: Path) -> bool:
    return any(folder.rglob(CHECKPOINT))
