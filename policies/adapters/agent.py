"""`Agent`, and the one way to ask objects, functions and torch modules for their actions."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Tuple

from uav_beam_env.config.errors import InputError
from uav_beam_env.policies.isolation.copies import is_a
from uav_beam_env.tasks.actions import check_actions

_KEYWORDS = ("state", "episode_start", "deterministic")


@dataclass(frozen=True, eq=False)
class Agent:
    """Tells `evaluate` how to run a policy.

    Its score is that of the plain Gymnasium loop on each topology, with a fresh agent for each
    episode: a new one from `factory`, or else a copy of `policy`. `evaluate` takes a bare policy as
    `Agent(policy)`.

    Args:
        policy: an object with `predict`, a function, a torch module, or a name or path that
            `make_policy` takes.
        wrap: a function from an env to that env inside the Gymnasium wrappers of training. A
            Stable-Baselines3 model's own `VecNormalize` and `VecFrameStack` apply after these.
        observation: what the env under the wrappers shows. The default is the policy's attribute
            `observation`, else the one that fits its `observation_space`, else the configuration's.
        deterministic: False lets it sample, from a separate random stream for each topology.
        batched: True declares that it takes one row per episode, and that rows never affect each
            other, which is faster. False always hands it one observation.
        factory: in place of `policy`, a class or a function without arguments that returns one. It
            is called once for each episode, and nothing is copied. Use it for an agent with state.
        settings: settings for this row alone, such as `{"csi_age_us": 25}`. The row meets the same
            topologies and draws as the others, so a setting that shapes those is refused.
    """

    policy: Any = None
    wrap: Callable[[gymnasium.Env], gymnasium.Env] | None = None
    observation: Any = None
    deterministic: bool = True
    batched: bool | None = None
    factory: Callable[[], Any] | None = None
    settings: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if (self.policy is None) == (self.factory is None):
            raise InputError("Agent takes either a policy or a factory, and exactly one of them.")
        for name, kind, wanted in (
            ("factory", Callable, "a class, or a function that returns a new agent"),
            ("wrap", Callable, "a function from env to env"),
            ("deterministic", bool | np.bool_, "True or False"),
            ("batched", bool | np.bool_, "True, False or None"),
            ("settings", Mapping, "a dict of settings by name"),
        ):
            value = getattr(self, name)
            if value is not getattr(Agent, name) and not isinstance(value, kind):  # type: ignore[arg-type]
                raise InputError(f"{name} must be {wanted}; got {value!r:.60}.")


class Predictor:
    """Serves one episode, or a batch of `rows` episodes, and carries the recurrent state."""

    def __init__(self, policy: Any, env: gymnasium.Env, deterministic: bool, rows: int = 1) -> None:
        if callable(reset := getattr(policy, "reset", None)) and _needs_no_argument(reset):
            reset()
        self._space, self._predict = env.action_space, policy
        if callable(getattr(policy, "predict", None)):
            self._predict = policy.predict
        elif is_a(policy, "torch.nn", "Module"):
            self._predict = _module_policy(policy, self._space)
        taken = keywords_of(self._predict)
        offered = dict(zip(_KEYWORDS, (None, np.ones(rows, bool), deterministic), strict=True))
        self._keywords = {name: value for name, value in offered.items() if name in taken}
        self._masks = None
        if "action_masks" in taken and env.has_wrapper_attr("action_masks"):
            self._masks = env.get_wrapper_attr("action_masks")

    def one(self, observation: Any, as_batch: bool) -> Any:
        """Return the action for one observation, which the policy may want as a batch of one."""
        action, space = (
            self.batch(batch_of_one(observation) if as_batch else observation),
            self._space,
        )
        if isinstance(space, Discrete):
            if type(action) in (int, np.int64) and 0 <= action - space.start < space.n:
                return action  # The full check would take a good part of a step's time.
            counted = action - space.start if space.start else action
            return (
                check_actions(Discrete(space.n) if space.start else space, counted, 1)[0]
                + space.start
            )
        action = action[0] if as_batch else action
        return np.asarray(action) if isinstance(space, Box | MultiDiscrete) else action

    def batch(self, observations: Any) -> Any:
        """Return the policy's actions, unchecked."""
        keywords = self._keywords
        if self._masks:
            keywords["action_masks"] = self._masks()
        answer = self._predict(observations, **keywords)
        actions, state = answer if _has_state(answer, self._space) else (answer, None)
        if "state" in keywords:
            keywords["state"] = state
        elif state is not None:
            raise InputError(
                "it returns (action, state), but has no keyword `state` by which to get that back. "
                "Name the keyword `state`, or return the action alone."
            )
        if "episode_start" in keywords:
            keywords["episode_start"] = np.zeros_like(keywords["episode_start"])
        return actions.detach().cpu().numpy() if is_a(actions, "torch", "Tensor") else actions


def batch_of_one(observation: Any) -> Any:
    """Return an observation, or each entry of a dict, with a new first axis."""
    if isinstance(observation, dict):
        return {key: batch_of_one(entry) for key, entry in observation.items()}
    return np.asarray(observation)[None]


def keywords_of(predict: Any) -> set[str]:
    """Return the keywords that a function takes after the observation."""
    try:
        parameters = list(inspect.signature(predict).parameters.values())
    except (TypeError, ValueError):
        return set()
    names = [parameter.name for parameter in parameters]
    if parameters and parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
        names += _KEYWORDS
    return set(names) - set(names[:1])


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    """Return whether a function can be called without arguments."""
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True


def _has_state(answer: Any, space: Space) -> bool:
    """Return whether an answer is `(action, state)`, and not an action written as a tuple."""
    if not isinstance(answer, tuple) or len(answer) != 2:
        return False
    if isinstance(space, Tuple):
        return not space.contains(answer)
    return not (space.shape == (2,) and all(np.isscalar(entry) for entry in answer))


def _module_policy(module: Any, space: Space) -> Callable[..., Any]:
    """Return a `predict` for a torch module, which gives a Box's action or else scores."""
    import torch

    if not isinstance(space, Box | Discrete | MultiDiscrete):
        raise InputError(f"a torch module cannot take actions of {space}. Give a function.")
    with suppress(NotImplementedError):  # One from `torch.export` has the mode of its export.
        module.eval()
    floats = (weights for weights in module.parameters() if weights.is_floating_point())
    like = next(floats, torch.zeros(0))

    def predict(observation: Any, deterministic: bool) -> Any:
        with torch.no_grad():
            output = module(torch.as_tensor(observation).to(like))
        if isinstance(space, Box):
            return _continuous_action(output, deterministic)
        if isinstance(output, torch.distributions.Categorical):
            output = output.probs
        sizes = space.nvec.tolist() if isinstance(space, MultiDiscrete) else [int(space.n)]
        if not isinstance(output, torch.Tensor) or output.shape[-1:] != (sum(sizes),):
            got = tuple(output.shape) if isinstance(output, torch.Tensor) else type(output).__name__
            raise InputError(
                f"a torch module must give {sum(sizes)} scores, one for each choice; got {got}. "
                "Otherwise give a function that returns the action."
            )
        if output.isnan().any():
            raise InputError("the module gave a score that is not a number.")
        choices = [_choice(scores, deterministic) for scores in output.split(sizes, -1)]
        return torch.cat(choices, -1).cpu().numpy() + space.start

    return predict


def _choice(scores: Any, deterministic: bool) -> Any:
    """Return the index of the best score, or a draw with the scores as logits or probabilities."""
    if deterministic:
        return scores.argmax(-1, keepdim=True)
    are_probabilities = (scores >= 0).all() and ((scores.sum(-1) - 1).abs() < 1e-5).all()
    return (scores if are_probabilities else scores.softmax(-1)).multinomial(1)


def _continuous_action(output: Any, deterministic: bool) -> Any:
    if is_a(output, "torch.distributions", "Distribution"):
        return _centre(output) if deterministic else output.sample()
    if not is_a(output, "torch", "Tensor"):
        raise InputError(
            f"a torch module must give the action or a distribution; got {type(output).__name__}. "
            "Otherwise give a function that returns the action."
        )
    if not deterministic:
        raise InputError("deterministic=False needs a module that returns a torch distribution.")
    return output


def _centre(distribution: Any) -> Any:
    """Return the mean. A squashed distribution has none, and gives its squashed mean, as in SAC."""
    with suppress(NotImplementedError):
        return distribution.mean
    if not hasattr(distribution, "base_dist"):
        raise InputError(f"{type(distribution).__name__} has no mean. Return the action instead.")
    action = _centre(distribution.base_dist)
    for transform in getattr(distribution, "transforms", ()):
        action = transform(action)
    return action
