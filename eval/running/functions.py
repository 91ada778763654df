"""A user's reward, observation, scheduler and selector, on their way through a run."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from uav_beam_env.config.errors import warn
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import USER_FUNCTION_FIELDS, UserFunction
from uav_beam_env.eval.running.serialization import fingerprint, pack_whole
from uav_beam_env.policies.adapters import streams


def parts_of(config: Config) -> dict[str, UserFunction]:
    """Return the settings that hold a user's code."""
    return {
        name: own
        for name in USER_FUNCTION_FIELDS
        if isinstance(own := getattr(config, name), UserFunction)
    }


def without_code(config: Config) -> Config:
    """Return the configuration with only the names of its functions, which any pickle can hold."""
    names = {name: str(part) for name, part in parts_of(config).items()}
    return config.replace(**names) if names else config


def with_code(config: Config, packed: bytes) -> Config:
    """Put back what `without_code` took, from `Functions.packed`."""
    parts = pickle.loads(packed)
    return config.replace(**parts) if parts else config


class Functions:
    """Those of one configuration, as they were when they were first needed."""

    def __init__(self, config: Config) -> None:
        self.parts = parts_of(config)

    @cached_property
    def packed(self) -> bytes | None:
        """As bytes, or None if they cannot be pickled."""
        return pack_whole(self.parts)

    @cached_property
    def fingerprint(self) -> str | None:
        """A digest of their code and state, or None if those cannot be read."""
        return fingerprint(self.parts)


@contextmanager
def watched(config: Config, key: int) -> Iterator[None]:
    """Around a piece: seed the functions' global draws, and warn of one that remembers."""
    if not (parts := parts_of(config)):
        yield
        return
    before = {name: fingerprint(part) for name, part in parts.items()}
    with streams.global_streams_kept():
        streams.seed_global_streams(streams.episode_seeds(key))
        yield
    for name, part in parts.items():
        if fingerprint(part) != before[name]:
            warn(
                f"The {name} function {part.name} keeps state. It serves many episodes at once, "
                "and is copied to workers, so its answers must rest on its argument alone."
            )
