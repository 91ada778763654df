"""`train`: a policy by reinforcement learning."""

import os
from pathlib import Path
from typing import Any

from uav_beam_env.channel.topology import MAX_SEED
from uav_beam_env.config.errors import InputError, suggestion, whole_number
from uav_beam_env.config.files import claim
from uav_beam_env.config.locking import locked
from uav_beam_env.config.resolving import (
    DEFAULT_ENV,
    ConfigLike,
    env_name,
    given_fields,
    resolve_config,
)
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.running.progress import say
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import check_storable
from uav_beam_env.train.ceiling import has_ceiling
from uav_beam_env.train.extra import require_extra
from uav_beam_env.train.recipes import ALGORITHMS, RecipeLike, build_recipe, read_changes
from uav_beam_env.train.run import RUN_FILE, RUN_FILES, Run, erase_run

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
    """Train into the folder `out`, and return the comparison with the task's reference rule.

    Args:
        algorithm: `ppo`, `dqn` or `a2c`.
        out: the run's folder, which afterwards loads as a policy.
        env: the id to train on; `UAVBeam-v0` by default.
        steps: frames to train on, in place of the recipe's.
        seed: the first seed; 0 by default.
        seeds: how many consecutive seeds to train; 1 by default.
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
    if name not in ALGORITHMS:
        raise InputError(f"Unknown algorithm {algorithm!r}. {suggestion(name, ALGORITHMS)}")
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
    with locked(folder):
        if resume and not (folder / RUN_FILE).exists():
            raise InputError(f"There is no run to resume in {folder}.")
        if (folder / RUN_FILE).exists() and not (resume or overwrite):
            raise InputError(
                f"{folder} holds a run. Go on with --resume, or replace it: --overwrite."
            )
        asked = given_fields(config, fields)
        changes = read_changes(recipe) | ({} if steps is None else {"steps": steps})
        if resume:
            base = Run.read(folder)
            settings = base.config.replace(**asked)
        else:
            settings = resolve_config(asked, env=env or DEFAULT_ENV)
            base = Run(folder, name, DEFAULT_ENV, settings, {}, 0, 1)
        check_storable(settings)
        whole = build_recipe(
            name, settings, (base.recipe if name == base.algorithm else {}) | changes
        )
        if not resume and "subtract_gs_reward" not in asked and has_ceiling(settings):
            settings = settings.replace(subtract_gs_reward=not whole["twin_baseline"])
        run = Run(
            folder,
            name,
            env_name(env or base.env),
            settings,
            whole,
            whole_number("seed", base.seed if seed is None else seed, 0, MAX_SEED - MAX_SEEDS),
            whole_number("seeds", base.seeds if seeds is None else seeds, 1, MAX_SEEDS),
        )
        if resume and (changed := [key for key in run.differences(base) if key != "steps"]):
            raise InputError(f"{folder} was started with other settings: {', '.join(changed[:8])}.")
        return _execute(run, resume, overwrite, threads, progress)


def _execute(
    run: Run, resume: bool, overwrite: bool, threads: int | None, progress: bool
) -> Result:
    from uav_beam_env.train.comparison import compare
    from uav_beam_env.train.loop import learn

    EnvCore(run.config, run.recipe["num_envs"], 1, None)  # Any refusal comes before any erasing.
    folders = [run, *run.members()] if run.seeds > 1 else [run]
    claim((own.folder / name for own in folders for name in RUN_FILES), resume or overwrite)
    if progress:
        say(open_source(run.config).summary)
    if overwrite:
        erase_run(run.folder)
    for own in folders:
        own.write()
    return compare(
        run, [learn(member, threads, progress) for member in run.members()], threads, progress
    )
