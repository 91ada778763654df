"""Plays schemes on a subclass of `ReferenceEnv`, one episode at a time, and scores them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from uav_beam_env.config.errors import blamed, warn
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.keys import MEAN_REWARD, extra_metrics
from uav_beam_env.eval.running.reference_model import ReferenceModel
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.eval.running.samples import Samples, Tally
from uav_beam_env.link.outcome import ARRAYS, SCALARS, Outcome
from uav_beam_env.policies.adapters.scheme import AgentScheme
from uav_beam_env.policies.base import ActionPolicy, Scheme
from uav_beam_env.policies.isolation import streams
from uav_beam_env.policies.paper import full_csi, kalman, oracles
from uav_beam_env.policies.paper.rules import RandomAction
from uav_beam_env.policies.selectors.driver import ForeignSelector
from uav_beam_env.policies.selectors.matching import Matching, Sequential
from uav_beam_env.policies.selectors.pilot_tracking import PilotTracking
from uav_beam_env.policies.steering import OracleDrift, SteeringRule
from uav_beam_env.reference import ReferenceEnv, frames, schemes
from uav_beam_env.reference.draws import Purpose, uniform
from uav_beam_env.reference.tasks.base import Task
from uav_beam_env.reference.tasks.refinement import Refinement
from uav_beam_env.reference.tasks.selectors import SelectorScheme
from uav_beam_env.reference.tasks.steering import BeamSteering, DriftSteering
from uav_beam_env.reference.tasks.tracking import ProbingSelectorScheme, Tracking
from uav_beam_env.tasks.actions import action_size, random_actions
from uav_beam_env.tasks.registry import TASKS
from uav_beam_env.tasks.steering import task as steering

_PLAIN_SCHEMES: dict[type, Callable[[Any], Task]] = {
    oracles.LevelOracle: schemes.LevelOracle,
    oracles.CandidateOracle: schemes.CandidateOracle,
    full_csi.FullyDigital: schemes.FullyDigital,
    full_csi.MatchingPursuit: schemes.MatchingPursuit,
    kalman.KalmanTracker: schemes.KalmanTracker,
    Matching: partial(SelectorScheme, selector="matching"),
    Sequential: partial(SelectorScheme, selector="sequential"),
}
_PLAIN_TASKS: dict[type, type[Task]] = {
    TASKS["refinement"]: Refinement,
    TASKS["tracking"]: Tracking,
    steering.Steering: DriftSteering,
    steering.BeamSteering: BeamSteering,
}
_UNUSED_METHODS = {
    full_csi.FullyDigital: ("codebook", "report", "precoder", "flops"),
    full_csi.MatchingPursuit: ("report",),
}


class Recording:
    """Keeps the frames of an env's latest episode, with the values of `extra_metrics`."""

    def __init__(self, env: ReferenceEnv) -> None:
        self.outcomes: list[Outcome] = []
        self._extras: list[list[float]] = []
        env._on_frame = self

    def __call__(self, env: ReferenceEnv, reward: float, outcome: frames.Outcome) -> None:
        """Take in a frame while the env is still in it."""
        names = extra_metrics(env.config)
        metrics = _extra_metrics(env, outcome, reward) if names else {}
        self.outcomes[env.frame :] = [batch_of_one(env.config, outcome)]
        self._extras[env.frame :] = [[metrics[name] for name in names]]

    def samples(self, env: ReferenceEnv) -> Samples:
        """Return the samples of the episode, which has just ended."""
        tally = Tally(env.config, np.array([env.scenario.sinr_threshold_db]))
        for outcome in self.outcomes:
            tally.add(outcome)
        return tally.samples(env.average_rates[None], np.mean(self._extras, axis=0)[None])


def refusal(scheme: Scheme, model: ReferenceModel) -> str | None:
    """Return why a scheme cannot be scored on a model, or None if it can."""
    for method in _UNUSED_METHODS.get(type(scheme), ()):
        if method in model.overridden:
            return f"it never calls {method}(), so its score would be that of the unchanged model."
    if type(scheme) in (*_PLAIN_SCHEMES, AgentScheme, ForeignSelector, PilotTracking):
        return None
    if isinstance(scheme, ActionPolicy) and type(scheme).play is ActionPolicy.play:
        return None
    return "it is written for the compiled simulator only."


def play_reference(shard: Shard, label: str, scheme: Scheme) -> Samples:
    """Return a scheme's samples on the shard's `ReferenceModel`."""

    def recorded_env(config: Config) -> ReferenceEnv:
        Recording(env := shard.model.make(config))
        return env

    def samples(env: Any) -> Samples:
        return env._on_frame.samples(env)

    keys = shard.keys.tolist()
    if isinstance(scheme, AgentScheme):
        with blamed(f"Policy {label!r}"):
            return Samples.join(scheme.play_episodes(recorded_env, shard.config, keys, samples))
    parts = []
    for key in keys:
        with streams.seeded_streams(key):  # In case the model draws from a global generator.
            env = recorded_env(shard.config)
            play_episode(env, key, label, scheme)
        parts.append(samples(env))
    return Samples.join(parts)


def play_episode(env: ReferenceEnv, key: int, label: str, scheme: Scheme) -> None:
    """Play a built-in scheme or a selector on the topology of a key."""
    where = f"Policy {label!r} on {type(env).__name__}, frame"
    with blamed(f"{where} 0"):
        env._reset_to(key, _task_for(scheme, env))
    actions = _actions(scheme, env)
    for frame in range(env.config.frames_per_episode):
        with blamed(f"{where} {frame}"):
            env.step(next(actions))


def batch_of_one(config: Config, outcome: frames.Outcome) -> Outcome:
    """Return an outcome of the plain model in the form that the compiled simulator gives."""
    batch, values = Outcome.blank(1, config), outcome.as_dict()
    batch.summary[0] = tuple(values[name] for name in SCALARS)
    for name in ARRAYS:
        getattr(batch, name)[0] = values[name]
    return batch


def _task_for(scheme: Scheme, env: ReferenceEnv) -> Callable[[Any], Task] | None:
    """Return what makes the task that a scheme plays, or None for the env's own."""
    if isinstance(scheme, ForeignSelector):
        probes = callable(getattr(scheme.selector, "probe", None))
        if probes and env.config.task == "refinement":
            probes = False
            name = type(scheme.selector).__name__
            warn(f"{name}.probe is not asked: the paper's ids sweep all beams in every frame.")
        task = ProbingSelectorScheme if probes else SelectorScheme
        return partial(task, selector=scheme.selector)
    if isinstance(scheme, ActionPolicy) and scheme.feedback == "index":
        return schemes.IndexOnly
    if isinstance(scheme, ActionPolicy) and not isinstance(scheme, RandomAction):
        return _PLAIN_TASKS[scheme.task]
    return _PLAIN_SCHEMES.get(type(scheme))


def _actions(scheme: Scheme, env: ReferenceEnv) -> Iterator[Any]:
    """Yield the action of each frame when it is due. A scheme without actions ignores its 0."""
    task, state = env._running_task("step"), None
    if isinstance(scheme, SteeringRule):
        scheme = scheme.for_scenario(env.config)
        if isinstance(scheme, OracleDrift):
            scheme.env = env
    if isinstance(scheme, ActionPolicy):
        task.policy_flops = scheme.flops(env.config)
    while True:
        if isinstance(scheme, RandomAction):
            space: Any = env.action_space
            draws = uniform(env.key, Purpose.POLICY, env.frame, 1, action_size(space))
            yield random_actions(space, draws)[0]
        elif isinstance(scheme, ActionPolicy):
            actions, state = scheme.predict(task.observation(env, scheme.observation)[None], state)
            yield actions[0]
        else:
            yield 0


def _extra_metrics(env: ReferenceEnv, outcome: frames.Outcome, reward: float) -> dict[str, float]:
    metrics = {MEAN_REWARD: reward, "probes": outcome.decision.probes}
    if min(outcome.decision.beams) < 0:  # The scheme has no analog beams.
        return metrics | {"best_beam_served": np.nan, "beam_loss_db": np.nan}
    losses = env.beam_losses_db(outcome.decision)
    return metrics | {"best_beam_served": np.mean(losses == 0), "beam_loss_db": losses.mean()}
