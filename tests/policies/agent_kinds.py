"""Agents as users write them. Running this file again gives an untouched one of each."""

import functools
import random
import typing

import gymnasium
import numpy as np
from gymnasium import wrappers

from uav_beam_env.policies import Agent


class Averaging:
    def __init__(self):
        self.avg = 0.0

    def predict(self, observation):
        self.avg = 0.8 * self.avg + 0.2 * observation[0]
        return int(self.avg > 0.05)


class UnitVector:
    """It gives one action per row of a batch too, but others."""

    def predict(self, observation):
        return ((observation / np.linalg.norm(observation))[..., 0] > 0.05).astype(int)


class OnlyBatches:
    def predict(self, observations, state=None):
        state = observations[:, 0] + (0 if state is None else state)
        return (state > 0.2).astype(int), state


class Declared(OnlyBatches):
    batched = True


class InTheClass:
    seen: typing.ClassVar = []
    calls = 0

    def predict(self, observation):
        self.seen.append(observation[0])
        InTheClass.calls += 1
        type(self).late = getattr(self, "late", 0) + 2
        return (len(self.seen) + self.calls + self.late + (sum(self.seen) > 0.2)) % 3


class KeepsAndSpoils:
    last = None

    def predict(self, observation):
        observation *= 2
        previous, self.last = self.last, observation
        return 0 if previous is None else 1 + int(observation[0] > previous[0])


class Uncopyable:
    def __init__(self):
        self.numbers = (number for number in range(3))

    def reset(self):
        self.total = 0

    def predict(self, observation):
        self.total += observation[0]
        return int(self.total > 0.2)


def _closure():
    total = 0

    def policy(observation):
        nonlocal total
        total += observation[0]
        return int(total > 0.2)

    return policy


closure, method, total = _closure(), Averaging().predict, 0


def in_a_global(observation):
    global total
    total += observation[0]
    return int(total > 0.2)


def _in_a_default(limit, observation, seen=[]):  # noqa: B006
    seen.append(observation[0])
    return 2 * int(sum(seen) > limit)


in_a_default = functools.partial(_in_a_default, 0.2)


class Twice(gymnasium.Wrapper):
    def step(self, action):
        answer = self.env.step(action)
        return answer if answer[3] else self.env.step(action)


class StartsLate(gymnasium.Wrapper):
    def reset(self, **keywords):
        self.env.reset(**keywords)
        observation, *_, info = self.env.step(3)
        return observation, info


def _continuous(env):
    space = gymnasium.spaces.Box(0, 1, (1,))
    return wrappers.TransformAction(env, lambda action: min(int(20 * action[0]), 3), space)


repeated = Agent(Averaging(), wrap=lambda env: Twice(StartsLate(env)))
continuous = Agent(lambda observation: observation[:1], wrap=_continuous)
stacked = Agent(
    lambda frames: int(frames[0, 1] > 0) + int(frames[2, 1] > 0),
    wrap=lambda env: wrappers.FrameStackObservation(env, 3),
    observation="components",
)


class OwnDice:
    def __init__(self):
        self.dice, self.coin = np.random.default_rng(), random.Random()

    def predict(self, observation, deterministic=True):
        return 0 if deterministic else int(self.dice.integers(2)) + self.coin.choice([0, 2])


own_dice = Agent(OwnDice(), deterministic=False)


def global_dice(observation):
    return np.random.randint(2) + random.choice([0, 2])  # noqa: NPY002
