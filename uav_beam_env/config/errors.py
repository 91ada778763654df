"""The exception for input that cannot be used, and warnings that point at the user's line."""

import os
import sys
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from numbers import Integral
from typing import Any

_MOST_LISTED = 30
_NOT_THE_USERS = ("uav_beam_env", "gymnasium", "stable_baselines3", "contextlib")
_WARNED: ContextVar[set[str]] = ContextVar("warned")


class InputError(ValueError):
    """A setting, file, action or policy that cannot be used. The message names the cause."""


def warn(text: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if text in (warned := _WARNED.get(set())):
        return
    warned.add(text)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Let `warn` give no text twice. Python's own rule forgets whenever a filter changes."""
    token = _WARNED.set(_WARNED.get(set()))
    try:
        yield
    finally:
        _WARNED.reset(token)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return "Did you mean ...?" if a choice is near to `word`; else list them, if they are few."""
    text, names = str(word).lower(), {name.lower(): name for name in choices}
    containing = [name for name in names if text and text in name]
    nearest = get_close_matches(text, containing or names, n=1, cutoff=0.0 if containing else 0.6)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"The choices are {', '.join(names.values())}." if 0 < len(names) <= _MOST_LISTED else ""


def spelled(name: object) -> str:
    """Spell a name as the built-in policies' are: lower case, with hyphens."""
    return str(name).strip().lower().replace("_", "-")


def one_of(what: str, name: object, choices: Collection[str]) -> str:
    """Return the choice that `name` stands for, however it is spelled. Refuse any other name."""
    for choice in choices:
        if spelled(choice) == spelled(name):
            return choice
    raise InputError(f"Unknown {what} {name!r:.60}. {suggestion(name, choices)}")


def one_or_more(name: str, values: Any) -> list[Any]:
    """Return an argument that takes one text or several as a list, refusing an empty one."""
    if not (listed := [values] if isinstance(values, str | os.PathLike) else list(values)):
        raise InputError(f"{name}: give at least one.")
    return listed


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int, refusing anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}; got {value!r:.60}.")
    return int(value)


def missing_extra(what: str, extra: str) -> str:
    """Say in one line how to install an optional part."""
    return f'{what} needs the extra "{extra}": run pip install ".[{extra}]" in the repository.'


@contextmanager
def blamed(where: str) -> Iterator[None]:
    """Turn an error in a user's code into a message that names the place."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    except Exception as error:
        inner = traceback.extract_tb(error.__traceback__)[-1]
        place = (
            "" if isinstance(error, SyntaxError) else f" ({inner.filename}, line {inner.lineno})"
        )
        raise InputError(f"{where}: {type(error).__name__}: {error}{place}") from error


@contextmanager
def on_failure(message: str) -> Iterator[None]:
    """Refuse with `message` and the cause. Libraries raise many kinds for a damaged file."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{message}: {error} is missing.") from None
    except Exception as error:
        raise InputError(f"{message}: {str(error).rstrip('.')}.") from None
