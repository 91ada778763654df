"""A Stable-Baselines3 (SB3) model, together with what its vector env did to observations.

One rule holds: unless it can be shown that the model gets the observations, masks and actions of
its training, there is a warning that says what is missing.
"""

from copy import copy, deepcopy
from dataclasses import dataclass, field
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium import RewardWrapper

from uav_beam_env.config.errors import InputError
from uav_beam_env.policies.adapters.env_info import (
    NEUTRAL_WRAPPERS,
    EnvInfo,
    describe_env,
    wrappers_of,
)
from uav_beam_env.policies.adapters.inference import batch_of_one, takes_masks
from uav_beam_env.policies.adapters.loading import class_name
from uav_beam_env.policies.isolation.user_code import is_a

_OF_THE_ENV = ("venv", "class_attributes")
_TRAINING_ONLY = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")
_LOAD_WITH_STATISTICS = (
    "Load it with its statistics, as in PPO.load(path, env=VecNormalize.load(statistics, envs)); "
    "on the command line, do that in a file.py:object."
)


def is_sb3(value: Any) -> bool:
    """Return whether it is a model of SB3 or SB3-Contrib, or the policy network of one."""
    return is_a(value, "stable_baselines3.common.base_class", "BaseAlgorithm") or is_a(
        value, "stable_baselines3.common.policies", "BasePolicy"
    )


class FrozenNormaliser:
    """A `VecNormalize` as it stands now. One that has lost its env cannot be pickled; this can."""

    def __init__(self, normaliser: Any) -> None:
        state = {key: value for key, value in vars(normaliser).items() if key not in _OF_THE_ENV}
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
    observation: Any = None
    trained_on: dict[str, Any] | None = None
    wrappers: tuple[str, ...] | None = None
    """The class names of the Gymnasium wrappers of its training, or None if they are unknown."""
    reward_wrappers: tuple[str, ...] = ()
    """The names of wrappers that are known to change nothing but rewards."""
    missing: tuple[str, ...] = ()
    """Warnings about its vector env's wrappers."""
    lacks_normalisation: bool | None = False
    """Whether it is certain that its `VecNormalize` is missing."""
    exploration: float = 0.0
    """How often a network that came without its DQN acts at random, unless deterministic."""

    @classmethod
    def of(cls, model: Any) -> Self:
        """Read the wrappers off the model's env. The model and its env are left as they are."""
        policy = cls(copy(model), model.observation_space)
        vars(policy.model).update({name: None for name in _TRAINING_ONLY if name in vars(model)})
        if not hasattr(model, "num_timesteps"):
            policy.missing = (
                "it is a model's bare policy, which does not tell whether it was trained under "
                "VecNormalize or other wrappers. Pass the model itself.",
            )
            return policy
        normaliser = policy._add_vector_wrappers(model.env)
        policy.check_normalisation(vars(model), normaliser)
        try:
            env = describe_env(model.env)
        except (OSError, EOFError):  # Its processes have been closed.
            env = None
        if env is not None:
            policy._note_training_env(env)
        return policy

    def _add_vector_wrappers(self, env: Any) -> Any:
        """Take over the wrappers of a vector env, and return its `VecNormalize` or None."""
        from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

        normaliser = None
        while isinstance(env, VecEnvWrapper):
            if isinstance(env, VecNormalize):
                normaliser = env
                self.steps.insert(0, FrozenNormaliser(env))
            elif isinstance(env, VecFrameStack):
                orders = {None: None, True: "first", False: "last"}
                order = orders[getattr(env.stacked_obs, "channels_first", None)]
                self.steps.insert(0, (env.stacked_obs.n_stack, env.venv.observation_space, order))
            elif type(env).__name__ not in NEUTRAL_WRAPPERS:
                self.missing += (
                    f"it was trained under {type(env).__name__}, which wraps a vector env and "
                    "cannot be applied here. Give the same as a Gymnasium wrapper, in wrap=.",
                )
            env = env.venv
            self.observation_space = env.observation_space
        return normaliser

    def _note_training_env(self, env: EnvInfo) -> None:
        self.wrappers, self.reward_wrappers = tuple(env.wrappers), tuple(env.reward_wrappers)
        self.observation = env.configs[0].observation
        first, *others = (config.model_dump() for config in env.configs)
        varied = {name for name in first if any(other[name] != first[name] for other in others)}
        settings = first | dict.fromkeys(varied, "several values")
        env_class = " and ".join(map(class_name, env.changed_classes)) or None
        self.trained_on = {"env": env.env_id, "config": settings, "env_class": env_class}

    def check_normalisation(self, saved: dict[str, Any], normaliser: Any) -> None:
        """Note what speaks against a model's `VecNormalize`, or against its having none.

        `saved` holds the model's attributes, as its archive does.
        """
        steps, was_loaded = saved.get("num_timesteps", 0), saved.get("_last_obs") is None
        had_one = _was_normalised(saved)
        problem = None
        if normaliser is None:
            self.lacks_normalisation = _saw_observations_outside_its_space(saved)
            if had_one:
                problem = "it was trained under VecNormalize, and comes without it."
            elif had_one is None and (was_loaded or saved.get("env") is None):
                problem = "it comes without VecNormalize, and may have been trained under one."
        elif normaliser.norm_obs and steps:
            statistics = normaliser.obs_rms
            count = (
                next(iter(statistics.values())) if isinstance(statistics, dict) else statistics
            ).count
            # The statistics also count the observation of each reset.
            fits = steps <= count <= 1.25 * steps + 2 * saved.get("n_envs", 1)
            if had_one is False and was_loaded:
                problem = "it was trained without VecNormalize, and comes with one."
            elif count < 1 or (was_loaded and not fits):
                problem = (
                    f"it was trained for {steps:,} steps, but its VecNormalize has seen "
                    f"{count:,.0f}, so those may not be the statistics of its training."
                )
        if problem:
            self.missing += (f"{problem} {_LOAD_WITH_STATISTICS}",)

    @property
    def action_space(self) -> gymnasium.Space:
        """The model's."""
        return self.model.action_space

    @property
    def batched(self) -> bool | None:
        """SB3's own `predict` keeps rows apart. Nothing is known of a subclass's."""
        parts = (self.model, getattr(self.model, "policy", self.model))
        homes = {type(part).predict.__module__.partition(".")[0] for part in parts}
        return homes <= {"stable_baselines3", "sb3_contrib"} or None

    def warnings(self, env: gymnasium.Env, wrap: Any) -> list[str]:
        """Return what it may miss on the env that `wrap` has made. Refuse if that is certain."""
        if self.lacks_normalisation and wrap is None:
            raise InputError(
                "it was trained on observations outside its space, as under VecNormalize, and "
                f"comes without that wrapper. {_LOAD_WITH_STATISTICS} For other wrappers, pass "
                "Agent(model, wrap=...)."
            )
        found = list(self.missing)
        if takes_masks(self.model.predict) and not env.has_wrapper_attr("action_masks"):
            found.append(
                "it was trained with action masks, and gets none. Pass "
                "Agent(model, wrap=lambda env: ActionMasker(env, your_masks))."
            )
        if self.wrappers is None and wrap is None and not found:
            found.append(
                "it comes without its env, so nothing tells whether it was trained under Gymnasium "
                "wrappers. Load it with the env of its training, or pass Agent(model, wrap=...), "
                "with wrap=lambda env: env if there were none. On the command line, do that in a "
                "file.py:object."
            )
        elif self.wrappers is not None and (wrap is None or wrap is not self.wrap):
            layers = [each for each in wrappers_of(env) if not isinstance(each, RewardWrapper)]
            harmless = NEUTRAL_WRAPPERS | set(self.reward_wrappers)
            scored = [type(each).__name__ for each in layers if type(each).__name__ not in harmless]
            trained = [name for name in self.wrappers if name not in harmless]
            if list(dict.fromkeys(scored)) != trained:
                found.append(
                    f"it was trained under {', '.join(trained) or 'no wrappers'}, and is scored "
                    f"under {', '.join(scored) or 'none'}. Pass Agent(model, wrap=...) with the "
                    "wrappers of its training."
                )
        return found

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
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
                infos = [{"terminal_observation": ends()} if start else {} for start in starts]
                seen, _ = stacks[place].update(seen, starts, infos)
        masked = action_masks is not None and takes_masks(self.model.predict)
        masks = {"action_masks": action_masks} if masked else {}
        actions, inner = self.model.predict(
            seen, state=inner, episode_start=episode_start, deterministic=deterministic, **masks
        )
        if self.exploration and not deterministic:
            explores = np.random.random(np.shape(actions)) < self.exploration  # noqa: NPY002
            anything = np.random.randint(self.model.action_space.n, size=explores.shape)  # noqa: NPY002
            actions = np.where(explores, anything, actions)
        return actions[0] if single else actions, (stacks, inner)


def _saw_observations_outside_its_space(saved: dict[str, Any]) -> bool:
    last, space = saved.get("_last_obs"), saved.get("observation_space")
    if not isinstance(space, gymnasium.spaces.Box) or not isinstance(last, np.ndarray):
        return False
    # Only the lower bounds: those of a stack of frames are in another order than its entries.
    return bool(last.min() < min(space.low.min(), 0))


def _was_normalised(saved: dict[str, Any]) -> bool | None:
    """Return whether a model was trained under `VecNormalize`, or None if nothing shows it."""
    last, original = saved.get("_last_obs"), saved.get("_last_original_obs")
    if _saw_observations_outside_its_space(saved):
        return True
    if original is None:
        return False
    if "gae_lambda" in saved:  # An on-policy algorithm keeps the original only if it normalises.
        return True
    # Otherwise the original is the frame before, whose speed and delay are those of the last.
    comparable = isinstance(last, np.ndarray) and last.shape == original.shape
    return False if comparable and ((last == original) & (last != 0)).any() else None
