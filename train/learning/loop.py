"""Trains one seed: learn, validate, log and save, until the steps are done."""

from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger, configure

from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.policies.adapters.stored import POLICY_FILE, write_policy
from uav_beam_env.storage.files import write_csv
from uav_beam_env.train.checkpoint import Curve, State, best_row, read_state, write_checkpoint
from uav_beam_env.train.learning.learner import Learner
from uav_beam_env.train.learning.scales import measure_scales
from uav_beam_env.train.learning.shared_ppo import SharedNetworkLearner
from uav_beam_env.train.learning.stable_baselines import StableBaselinesLearner
from uav_beam_env.train.learning.validation import Validation
from uav_beam_env.train.network import one_thread
from uav_beam_env.train.recipes import shares_network
from uav_beam_env.train.run import CHECKPOINT, CURVE_FILE, LOGS, Run

CURVE_POINTS = 10
"""A run is validated at least this often, if it makes that many updates."""


def learn(run: Run, threads: int | None, progress: bool) -> Curve:
    """Train from the run's checkpoint, or from the start. Return the learning curve."""
    path, total = run.folder / CHECKPOINT, run.recipe["steps"]
    state = read_state(path) if path.exists() else State()
    with one_thread():
        learner = new_learner(run, state, threads)
        if state.steps >= total:
            _write_policy_and_curve(run, state, learner)
            return state.curve
        if state.steps:
            learner.load(path, state.steps)
        validation = Validation(run.config, run.recipe["validation_topologies"], threads)
        if not state.curve and total < CURVE_POINTS * learner.steps_per_update:
            # With so few updates, the curve needs the untrained policy as its first point.
            state.curve.append({"steps": 0} | validation.score(learner.policy()))
        logger = configure(str(run.folder / LOGS), ["tensorboard"])
        interval = min(run.recipe["checkpoint_steps"], max(total // CURVE_POINTS, 1))
        with progress_bar(f"Training seed {run.seed}", total, progress) as advance:
            advance(state.steps)

            def after_update() -> None:
                advance(learner.steps_per_update)
                if learner.steps >= total or learner.steps // interval > state.steps // interval:
                    _validate_and_save(run, state, learner, validation, logger)

            try:
                learner.learn(total, logger, after_update)
            finally:
                logger.close()
    return state.curve


def new_learner(run: Run, state: State, threads: int | None) -> Learner:
    """Return the run's untrained learner. A new run's `state` gets its scales here."""
    # Env i is seeded with seed + i. Hashing the seed keeps neighbouring seeds, and a resumed run,
    # from meeting the same topologies.
    seed = int(np.random.SeedSequence([run.seed, state.steps]).generate_state(1)[0] >> 1)
    if shares_network(run.recipe):
        return SharedNetworkLearner(run, seed, threads)
    state.scales = state.scales or measure_scales(run.config, run.seed, threads)
    return StableBaselinesLearner(run, state.scales, seed, threads)


def _validate_and_save(
    run: Run, state: State, learner: Learner, validation: Validation, logger: Logger
) -> None:
    policy, state.steps = learner.policy(), learner.steps
    scores = validation.score(policy)
    for key, value in scores.items():
        logger.record(f"validation/{key}", value)
    logger.dump(state.steps)
    state.curve.append({"steps": state.steps} | scores)
    if best_row(state.curve) is state.curve[-1]:
        state.best = policy.to_dict()
    write_checkpoint(run.folder / CHECKPOINT, learner.save, state)
    _write_policy_and_curve(run, state, learner)


def _write_policy_and_curve(run: Run, state: State, learner: Learner) -> None:
    origin: dict[str, Any] = {
        "method": run.algorithm,
        "env": run.env,
        "seed": run.seed,
        "steps": best_row(state.curve)["steps"],
        "recipe": run.recipe,
        "config": run.config.model_dump(),
    }
    write_policy(run.folder / POLICY_FILE, learner.policy_class(**state.best), origin)
    write_csv(run.folder / CURVE_FILE, state.curve)
