"""The noncausal bounds. They choose after seeing what each choice delivers."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from uav_beam_env.config.errors import InputError
from uav_beam_env.link.costs import level_promoted
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.base import Scheme, charged


def ask_env(env: Any, method: str, key: str) -> np.ndarray:
    """Return an entry of what a noncausal method gives, from a single, vector or SB3 env."""
    if hasattr(env, "env_method"):
        return np.array([answer[key] for answer in env.env_method(method)])
    if isinstance(env, VectorEnv):  # An env whose episode has ended ignores its next action.
        return getattr(env.unwrapped, method)(skip_ended=True)[key]
    return getattr(env.unwrapped, method)()[key]


def best_realised(outcomes: Iterable[Outcome]) -> Outcome:
    """Keep, in each row, the first outcome with the highest net SE."""
    remaining = iter(outcomes)
    best = next(remaining)
    for outcome in remaining:
        best.put(outcome.summary["net_se"] > best.summary["net_se"], outcome)
    return best


class LevelOracle(Scheme):
    """Oracle-L: the level with the best realised net SE, each level at its own instant.

    To drive an env, single or vector, it must be given that env.
    """

    def __init__(self, env: Any = None) -> None:
        self._env = env

    def predict(
        self,
        observation: Any = None,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """Return `(action, None)` from the env's `peek_noncausal`; the observation is ignored."""
        if self._env is None:
            raise InputError('Oracle-L looks into the env: use make_policy("oracle-l", env=env).')
        return ask_env(self._env, "peek_noncausal", "net_se").argmax(axis=-1), None

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        while True:
            yield charged(best_realised(simulator.play_all_levels()), simulator, "genie")


class CandidateOracle(Scheme):
    """Oracle-C: the best realised of level 3's promoted subsets, at level 0's instant."""

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        flops, count = simulator.common_flops, level_promoted(simulator.config, 3)
        while True:
            simulator.play_level(3)  # Leaves its promoted subsets in the shortlists.
            subsets = simulator.shortlists[:, :count].swapaxes(0, 1)
            best = best_realised(simulator.play_beams(beams, flops) for beams in subsets)
            best.summary["candidates"] = count
            yield charged(best, simulator, "genie")
