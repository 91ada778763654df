"""`Agent`: a user's policy, with what it takes to score it as it was trained."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium

from uav_beam_env.config.errors import InputError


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
    """

    policy: Any = None
    wrap: Callable[[gymnasium.Env], gymnasium.Env] | None = None
    observation: Any = None
    deterministic: bool = True
    batched: bool | None = None
    factory: Callable[[], Any] | None = None

    def __post_init__(self) -> None:
        if (self.policy is None) == (self.factory is None):
            raise InputError("Agent takes either a policy or a factory, and exactly one of them.")
        if self.factory is not None and not callable(self.factory):
            raise InputError(
                "factory must be a class, or a function that returns a new agent; got "
                f"{self.factory!r:.60}."
            )
        if self.wrap is not None and not callable(self.wrap):
            raise InputError(f"wrap must be a function from env to env; got {self.wrap!r:.60}.")
        if self.deterministic not in (True, False):
            raise InputError(
                f"deterministic must be True or False; got {self.deterministic!r:.60}."
            )
        if self.batched not in (True, False, None):
            raise InputError(f"batched must be True, False or None; got {self.batched!r:.60}.")
