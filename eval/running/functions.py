"""A user's reward, observation, scheduler and selector, on their way through a run."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from uav_beam_env.config.errors import warn
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import USER_FUNCTION_FIELDS, UserFunction
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.eval.running.serialization import fingerprint, pack_whole
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.isolation import streams
from uav_beam_env.policies.isolation.user_code import is_users


def user_functions(config: Config) -> dict[str, UserFunction]:
    """Return the settings that hold a user's code, by name."""
    settings = {name: getattr(config, name) for name in USER_FUNCTION_FIELDS}
    return {name: value for name, value in settings.items() if isinstance(value, UserFunction)}


def without_code(config: Config) -> Config:
    """Return the configuration with only the names of its functions, which any pickle can hold."""
    names = {name: str(function) for name, function in user_functions(config).items()}
    return config.replace(**names) if names else config


def with_code(config: Config, packed: bytes) -> Config:
    """Return the configuration with the functions of `UserCode.packed` put back."""
    functions = pickle.loads(packed)
    return config.replace(**functions) if functions else config


class UserCode:
    """The user's functions of a configuration, as they were when they were first needed."""

    def __init__(self, config: Config) -> None:
        self.functions = user_functions(config)

    @property
    def names(self) -> list[str]:
        """Each as the user gave it, such as `reward=careful`."""
        return [f"{field}={function.name}" for field, function in self.functions.items()]

    @cached_property
    def packed(self) -> bytes | None:
        """As bytes, or None if they cannot be pickled."""
        return pack_whole(self.functions)

    @cached_property
    def fingerprint(self) -> str | None:
        """A digest of their code and state, or None if those cannot be read."""
        return fingerprint(self.functions)


@contextmanager
def watched(shard: Shard, label: str, scheme: Scheme) -> Iterator[None]:
    """Seed the global generators for a user's functions and selector. Warn if they keep state."""
    code: dict[str, Any] = {
        f"The {field} function {function.name} keeps state. It serves many episodes at once, and "
        "is copied to workers, so its answers must rest on its argument alone.": function
        for field, function in user_functions(shard.config).items()
    }
    selector = getattr(scheme, "selector", None)
    if selector is not None and is_users(type(selector).__module__):
        warning = (
            f"Policy {label!r} writes to variables outside itself, which all episodes share. A "
            "selector must keep what it remembers in its own attributes."
        )
        code[warning] = selector
    if not code:
        yield
        return
    before = {warning: fingerprint(value) for warning, value in code.items()}
    with streams.seeded_streams(int(shard.keys[0])):
        yield
    for warning, value in code.items():
        if fingerprint(value) != before[warning]:
            warn(warning)
