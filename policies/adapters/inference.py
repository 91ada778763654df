"""One way to ask objects, functions and torch modules for their actions."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Tuple

from uav_beam_env.config.errors import InputError
from uav_beam_env.policies.isolation.user_code import is_a
from uav_beam_env.tasks.actions import check_actions

_KEYWORDS = ("state", "episode_start", "deterministic")


class Predictor:
    """Serves one episode, or a batch of `rows` episodes, and carries the recurrent state."""

    def __init__(self, policy: Any, env: gymnasium.Env, deterministic: bool, rows: int = 1) -> None:
        if callable(reset := getattr(policy, "reset", None)) and needs_no_argument(reset):
            reset()
        self._space, self._deterministic, self._rows = env.action_space, deterministic, rows
        self._state: Any = None
        self._is_first_frame = True
        if callable(getattr(policy, "predict", None)):
            self._predict = policy.predict
        elif is_a(policy, "torch.nn", "Module"):
            self._predict = _module_policy(policy, self._space)
        else:
            self._predict = policy
        self._keywords = _keywords(self._predict)
        self._masks = None
        if takes_masks(self._predict) and env.has_wrapper_attr("action_masks"):
            self._masks = env.get_wrapper_attr("action_masks")

    def one(self, observation: Any, as_batch: bool) -> Any:
        """Return the action for one observation, which the policy may want as a batch of one."""
        action = self.batch(batch_of_one(observation) if as_batch else observation)
        if isinstance(self._space, Discrete):
            space = Discrete(self._space.n) if self._space.start else self._space
            start = int(self._space.start)
            return check_actions(space, action - start if start else action, 1)[0] + start
        action = action[0] if as_batch else action
        is_array = isinstance(self._space, Box | MultiDiscrete)
        return np.asarray(action) if is_array else action

    def batch(self, observations: Any) -> Any:
        """Return the policy's actions, unchecked."""
        starts = np.full(self._rows, self._is_first_frame)
        offered = dict(zip(_KEYWORDS, (self._state, starts, self._deterministic), strict=True))
        keywords = {name: offered[name] for name in self._keywords}
        if self._masks:
            keywords["action_masks"] = self._masks()
        answer = self._predict(observations, **keywords)
        actions, self._state = answer if _has_state(answer, self._space) else (answer, None)
        self._is_first_frame = False
        return actions.detach().cpu().numpy() if is_a(actions, "torch", "Tensor") else actions


def batch_of_one(observation: Any) -> Any:
    """Return an observation, or each entry of a dict, with a new first axis."""
    if isinstance(observation, dict):
        return {key: batch_of_one(entry) for key, entry in observation.items()}
    return np.asarray(observation)[None]


def takes_masks(predict: Any) -> bool:
    """Return whether a function has the parameter `action_masks`, as `MaskablePPO.predict` does."""
    return any(parameter.name == "action_masks" for parameter in _parameters(predict))


def needs_no_argument(function: Callable[..., Any]) -> bool:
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
        return output.mean if deterministic else output.sample()
    if not is_a(output, "torch", "Tensor"):
        raise InputError(
            f"a torch module must give the action or a distribution; got {type(output).__name__}. "
            "Otherwise give a function that returns the action."
        )
    if not deterministic:
        raise InputError("deterministic=False needs a module that returns a torch distribution.")
    return output


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _keywords(predict: Any) -> list[str]:
    """Return those of Stable-Baselines3's keywords that it takes, after the observation."""
    parameters = _parameters(predict)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return [name for name in _KEYWORDS if name != parameters[0].name]
    return [parameter.name for parameter in parameters[1:] if parameter.name in _KEYWORDS]
