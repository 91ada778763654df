"""One way to ask objects, functions and torch modules for their actions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Discrete

from uav_beam_env.config.errors import InputError
from uav_beam_env.policies.adapters.copies import is_a

_KEYWORDS = ("state", "episode_start", "deterministic")


class Asker:
    """Serves one episode, or one batch of `rows` episodes, and carries its recurrent state."""

    def __init__(self, policy: Any, space: Space, deterministic: bool, rows: int = 1) -> None:
        if callable(reset := getattr(policy, "reset", None)) and _needs_no_argument(reset):
            reset()
        self._space, self._deterministic, self._rows = space, deterministic, rows
        self._state: Any = None
        self.answers = 0
        if callable(getattr(policy, "predict", None)):
            self._predict = policy.predict
        elif is_a(policy, "torch.nn", "Module"):
            self._predict = _from_scores(policy, space)
        else:
            self._predict = policy
        self._keywords = _keywords(self._predict)

    def one(self, observation: Any, as_batch: bool) -> Any:
        """Return the action for one observation, which the policy may want as a batch of one."""
        action = self.batch(batch_of_one(observation) if as_batch else observation)
        if isinstance(self._space, Discrete):
            return action[0]
        return action[0] if as_batch else action

    def batch(self, observations: Any) -> Any:
        """Return the actions; for a discrete space, as a checked int64 vector."""
        starts = np.full(self._rows, self.answers == 0)
        offered = dict(zip(_KEYWORDS, (self._state, starts, self._deterministic), strict=True))
        answer = self._predict(observations, **{key: offered[key] for key in self._keywords})
        actions, self._state = answer if _has_state(answer, self._space) else (answer, None)
        if is_a(actions, "torch", "Tensor"):
            actions = actions.detach().cpu().numpy()
        if isinstance(self._space, Discrete):
            actions = _checked(actions, self._space, self._rows)
        self.answers += 1
        return actions


def _has_state(answer: Any, space: Space) -> bool:
    """Return whether an answer is `(action, state)`, and not an action written as a tuple."""
    if not isinstance(answer, tuple) or len(answer) != 2:
        return False
    return not (space.shape == (2,) and all(np.isscalar(entry) for entry in answer))


def batch_of_one(observation: Any) -> Any:
    """Give an observation, or each entry of a dict, a first axis."""
    if isinstance(observation, dict):
        return {key: batch_of_one(own) for key, own in observation.items()}
    return np.asarray(observation)[None]


def _checked(actions: Any, space: Discrete, rows: int) -> np.ndarray:
    low, high = int(space.start), int(space.start + space.n - 1)
    try:
        values = np.asarray(actions).reshape(rows)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.dtype.kind not in "iu":
        wanted = "one integer" if rows == 1 else f"{rows} integers"
        raise InputError(f"Invalid action {actions!r:.80}: expected {wanted} from {low} to {high}.")
    for value in values.tolist():
        if not low <= value <= high:
            raise InputError(f"Invalid action {value}: expected an integer from {low} to {high}.")
    return values.astype(np.int64)


def _from_scores(module: Any, space: Space) -> Callable[..., Any]:
    """The action of the highest score; or a draw, with the scores as logits or as probabilities."""
    import torch

    if not isinstance(space, Discrete):
        raise InputError(f"a torch module needs discrete actions, not {space}. Give a function.")
    module.eval()
    like = next((own for own in module.parameters() if own.is_floating_point()), torch.zeros(0))

    def predict(observation: Any, deterministic: bool) -> Any:
        with torch.no_grad():
            scores = module(torch.as_tensor(observation).to(like))
        if isinstance(scores, torch.distributions.Categorical):
            scores = scores.probs
        if not isinstance(scores, torch.Tensor) or scores.shape[-1:] != (space.n,):
            got = tuple(scores.shape) if isinstance(scores, torch.Tensor) else type(scores).__name__
            raise InputError(
                f"a torch module must give {space.n} scores, one per action; got {got}. "
                "Otherwise give a function that returns the action."
            )
        if scores.isnan().any():
            raise InputError("the module gave a score that is not a number.")
        if deterministic:
            return scores.argmax(-1) + int(space.start)
        shares = (scores >= 0).all() and ((scores.sum(-1) - 1).abs() < 1e-5).all()
        weights = scores if shares else scores.softmax(-1)
        return torch.multinomial(weights, 1) + int(space.start)

    return predict


def _keywords(predict: Any) -> list[str]:
    """Those of SB3's keywords that it takes. Its first parameter is the observation's."""
    try:
        parameters = list(inspect.signature(predict).parameters.values())
    except (TypeError, ValueError):
        return []
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return [name for name in _KEYWORDS if name != parameters[0].name]
    return [parameter.name for parameter in parameters[1:] if parameter.name in _KEYWORDS]


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True
