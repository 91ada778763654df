"""A Stable-Baselines3 model, together with what its vector env did to observations."""

from copy import copy, deepcopy
from dataclasses import dataclass, field
from typing import Any, Self

import gymnasium
import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.policies.adapters.copies import is_a
from uav_beam_env.policies.adapters.inference import batch_of_one

NEUTRAL_WRAPPERS = {
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder", "ScaledReward", "TwinBaseline", "Monitor"),
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics"),
    *("RecordVideo", "NormalizeReward"),
}
"""They change neither observations nor actions."""
_OF_THE_ENV = ("venv", "class_attributes")
_TRAINING_ONLY = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")


def is_sb3(value: Any) -> bool:
    """Whether it is a model of SB3 or SB3-Contrib, or the policy network of one."""
    return is_a(value, "stable_baselines3.common.base_class", "BaseAlgorithm") or is_a(
        value, "stable_baselines3.common.policies", "BasePolicy"
    )


class FrozenNormaliser:
    """A `VecNormalize` as it stands now. One that has lost its env cannot be pickled; this can."""

    def __init__(self, normaliser: Any) -> None:
        state = {key: own for key, own in vars(normaliser).items() if key not in _OF_THE_ENV}
        self._kind, self._state = type(normaliser), deepcopy(state)

    def normalize_obs(self, observations: Any) -> Any:
        """Normalise with the class's own method."""
        normaliser = object.__new__(self._kind)
        normaliser.__setstate__(self._state)
        return normaliser.normalize_obs(observations)


@dataclass(eq=False)
class SB3Policy:
    """Has SB3's `predict`, on observations from before the vector env's wrappers.

    The stacked frames travel in the state, so a loop hands that back, as for a recurrent model.
    """

    model: Any
    observation_space: gymnasium.Space
    steps: list[Any] = field(default_factory=list)
    """Innermost first: a `FrozenNormaliser`, or the arguments of a `StackedObservations`."""
    wrap: Any = None
    observation: str | None = None
    unapplied: list[str] = field(default_factory=list)
    """Wrappers of its training that cannot be applied from here."""
    lacks_normalisation: bool | None = False
    """None where that is likely, but not certain."""
    exploration: float = 0.0
    """How often a network that came without its DQN acts at random, unless deterministic."""

    @classmethod
    def of(cls, model: Any) -> Self:
        """Read the wrappers off the model's env. The model and its env are left as they are."""
        from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

        env, policy = getattr(model, "env", None), cls(copy(model), model.observation_space)
        vars(policy.model).update({name: None for name in _TRAINING_ONLY if name in vars(model)})
        while isinstance(env, VecEnvWrapper):
            if isinstance(env, VecNormalize):
                policy.steps.insert(0, FrozenNormaliser(env))
            elif isinstance(env, VecFrameStack):
                first = getattr(env.stacked_obs, "channels_first", None)
                order = None if first is None else "first" if first else "last"
                policy.steps.insert(0, (env.stacked_obs.n_stack, env.venv.observation_space, order))
            elif type(env).__name__ not in NEUTRAL_WRAPPERS:
                policy.unapplied.append(type(env).__name__)
            env = env.venv
            policy.observation_space = env.observation_space
        inner = getattr(env, "envs", [None])[0]
        while isinstance(inner, gymnasium.Wrapper):
            pays = isinstance(inner, gymnasium.RewardWrapper)
            if not pays and type(inner).__name__ not in NEUTRAL_WRAPPERS:
                policy.unapplied.append(type(inner).__name__)
            inner = inner.env
        if not policy.unapplied and all(isinstance(step, tuple) for step in policy.steps):
            policy.lacks_normalisation = was_normalised(vars(model))
        return policy

    @property
    def action_space(self) -> gymnasium.Space:
        """The model's."""
        return self.model.action_space

    @property
    def batched(self) -> bool | None:
        """SB3's own `predict` keeps rows apart. Nothing is known of a subclass's."""
        parts = (self.model, getattr(self.model, "policy", self.model))
        homes = {type(own).predict.__module__.partition(".")[0] for own in parts}
        return homes <= {"stable_baselines3", "sb3_contrib"} or None

    def doubts(self) -> list[str]:
        """Say what a score without `wrap` may miss; refuse where it is sure to."""
        remedy = (
            "Load it with its statistics, as in "
            "PPO.load(path, env=VecNormalize.load(statistics, envs)); on the command line, in a "
            "file.py:object. For other wrappers, pass Agent(model, wrap=...)."
        )
        if self.lacks_normalisation:
            raise InputError(
                "it was trained on observations outside its space, as under VecNormalize, and "
                f"comes without that wrapper. {remedy}"
            )
        found = []
        if self.lacks_normalisation is None:
            found.append(f"it was trained under VecNormalize, and comes without it. {remedy}")
        if self.unapplied:
            found.append(
                f"it was trained under {', '.join(self.unapplied)}, and is scored without. Pass "
                "Agent(model, wrap=...), with wrap=lambda env: env if only rewards were changed."
            )
        return found

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return `(action, state)` for one observation or a batch. No state starts the episodes."""
        from stable_baselines3.common.utils import is_vectorized_observation
        from stable_baselines3.common.vec_env import StackedObservations

        stacks: dict[int, Any] = state[0] if state else {}
        inner = state[1] if state else None
        single = bool(self.steps) and not is_vectorized_observation(
            observation, self.observation_space
        )
        seen = batch_of_one(observation) if single else observation
        for place, step in enumerate(self.steps):
            rows = len(next(iter(seen.values())) if isinstance(seen, dict) else seen)
            if not isinstance(step, tuple):
                seen = step.normalize_obs(seen)
            elif place not in stacks:
                stacks[place] = StackedObservations(rows, *step)
                seen = stacks[place].reset(seen)
            else:
                starts = np.zeros(rows, bool) if episode_start is None else episode_start
                ends = stacks[place].observation_space.sample  # SB3 asks for a last observation.
                infos = [{"terminal_observation": ends()} if own else {} for own in starts]
                seen, _ = stacks[place].update(seen, starts, infos)
        actions, inner = self.model.predict(
            seen, state=inner, episode_start=episode_start, deterministic=deterministic
        )
        if self.exploration and not deterministic:
            explores = np.random.random(np.shape(actions)) < self.exploration  # noqa: NPY002
            anything = np.random.randint(self.model.action_space.n, size=explores.shape)  # noqa: NPY002
            actions = np.where(explores, anything, actions)
        return actions[0] if single else actions, (stacks, inner)


def was_normalised(saved: dict[str, Any]) -> bool | None:
    """Tell from a model's attributes whether it saw normalised observations; None for likely."""
    last, space = saved.get("_last_obs"), saved.get("observation_space")
    boxed = isinstance(space, gymnasium.spaces.Box) and isinstance(last, np.ndarray)
    # Only the lower bounds: those of a stack of frames are in another order than its entries.
    if boxed and last.min() < min(space.low.min(), 0):  # type: ignore[union-attr]
        return True
    on_policy = "gae_lambda" in saved  # The others keep original observations in any case.
    return None if on_policy and saved.get("_last_original_obs") is not None else False
