"""The words in which a setting is declared: its limits, what it follows, and what reads it.

    num_pilots: int = number(None, 1, 4096, "Pilot symbols", Follows(lambda c: c.num_rf_chains))

A declaration ends with any number of notes: `Follows`, `Unused`, `ReadBy` and `OnlyFor`. They are
all that the checks and the warnings know of a setting.
"""

import hashlib
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field
from pydantic_core import core_schema

from uav_beam_env.config.errors import InputError

if TYPE_CHECKING:  # Most code reads the settings of one episode, in which it is a plain number.
    NumberOrRange: TypeAlias = Any
else:
    NumberOrRange = float | tuple[float, float]

USER_FUNCTION_FIELDS = ("observation", "reward", "scheduler", "selector", "precoder")
FILE_SETTINGS = ("flight", "trace", "city", "codebook")
"""The settings that may name a file."""
_PREFIX = "python:"
MAX_CODEBOOK_ENTRIES, MAX_CODEWORDS = 2**22, 2048


class Follows(NamedTuple):
    """Unless the setting is given, it is `rule(config)`. Its default is None.

    A rule may read the settings that follow no other, and those that are declared above it. If it
    reads a setting that takes a range, it must take arrays, and be monotonic in that setting.
    """

    rule: Callable[[Any], Any]


class Unused(NamedTuple):
    """The setting "has no effect `reason`" where `when(config)` is true."""

    when: Callable[[Any], object]
    reason: str


class ReadBy(NamedTuple):
    """The setting "has no effect `reason`" in a run that has none of these readers.

    A reader is a task, a built-in policy, or one of the parts that `effects.py` lists.
    """

    readers: tuple[str, ...]
    reason: str


class OnlyFor(NamedTuple):
    """Any other task refuses a value that is not the default."""

    tasks: tuple[str, ...]


class Limits(NamedTuple):
    """The lowest and the highest value of a setting that takes a range. `Config` checks them."""

    low: float
    high: float


def setting(default: Any, description: str, *notes: Any, **limits: Any) -> Any:
    """Return a pydantic field with a default, a line of explanation and notes."""
    field = Field(default, description=description, **limits)
    field.metadata.extend(notes)
    return field


def number(default: float | None, low: float, high: float, description: str, *notes: Any) -> Any:
    """Return a `setting` with inclusive limits."""
    return setting(default, description, *notes, ge=low, le=high)


def number_or_range(
    default: float | None, low: float, high: float, description: str, *notes: Any
) -> Any:
    """Return a field like `number`'s that also takes a pair."""
    return setting(default, description, Limits(low, high), *notes)


def bounds(value: float | tuple[float, float]) -> tuple[float, float]:
    """Return the lowest and the highest value of a setting that is a number or a range."""
    return value if isinstance(value, tuple) else (value, value)


class _StoredAsText:
    """A setting's value of which a file holds only `str(value)`."""

    def __repr__(self) -> str:
        return str(self)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        as_text = core_schema.plain_serializer_function_ser_schema(str)
        return core_schema.json_or_python_schema(
            core_schema.str_schema(), core_schema.is_instance_schema(cls), serialization=as_text
        )


@dataclass(frozen=True, repr=False)
class UserFunction(_StoredAsText):
    """A setting's value that is code. Files store `python:NAME`, which cannot be run again."""

    field: str
    name: str
    code: Any = None

    @classmethod
    def of(cls, field: str, value: Any) -> Self | None:
        """Wrap a setting's value if it is a user's function. Return None for a built-in choice."""
        if isinstance(value, cls):
            return value
        if isinstance(value, str):
            return cls(field, value.removeprefix(_PREFIX)) if value.startswith(_PREFIX) else None
        if isinstance(value, type):
            raise ValueError(f"{field}: {value.__name__} is a class; give {value.__name__}()")
        if not callable(getattr(value, "select", None) if field == "selector" else value):
            wanted = "an object with select()" if field == "selector" else "a function"
            raise ValueError(f"{field} must be a name or {wanted}; got {value!r:.60}")
        named = getattr(value, "func", value)  # A partial goes by its function's name.
        return cls(field, getattr(named, "__name__", type(named).__name__), value)

    def load(self) -> Any:
        """Return the function or object."""
        if self.code is None:
            raise InputError(
                f"{self.field} was the Python object {self.name}, which no file holds. Pass it "
                f"again in Python, as {self.field}={self.name}."
            )
        return self.code

    def __str__(self) -> str:
        return _PREFIX + self.name


Part = UserFunction
"""The name under which pickles of release 0.2.0 look for that class."""


@dataclass(frozen=True, repr=False)
class UserCodebook(_StoredAsText):
    """A user's codewords. Files store `ORIGIN#N_txM:DIGEST`, whose origin is "array" or a file."""

    origin: str = field(compare=False)
    shape: tuple[int, ...]
    digest: str
    codewords: Any = field(default=None, compare=False)

    @classmethod
    def of(cls, value: Any) -> "UserCodebook":
        """Read an (N_t, M) array, a `.npy` file or a stored name. Columns get a norm of 1."""
        origin = "array"
        if isinstance(value, str | os.PathLike):
            origin = os.fspath(value).strip()
            if stored := re.fullmatch(r"(.*)#(\d+)x(\d+):(\w+)", origin):
                named = cls(stored[1], (int(stored[2]), int(stored[3])), stored[4])
                found = cls.of(named.origin) if os.path.isfile(named.origin) else None  # noqa: PTH113
                return found if found == named else named
            try:
                value = np.lib.format.open_memmap(origin, "r")
            except (OSError, ValueError) as error:
                raise ValueError(
                    f'codebook must be "dft", an array or a .npy file of numbers; {origin}: {error}'
                ) from None
        array = np.asarray(value)
        if array.ndim != 2 or array.dtype.kind not in "iufc":
            raise ValueError(f"codebook must be numbers of the shape (N_t, M); got {array.shape}")
        if array.size > MAX_CODEBOOK_ENTRIES or not 2 <= array.shape[1] <= MAX_CODEWORDS:
            raise ValueError(
                f"codebook must have 2 to {MAX_CODEWORDS:,} columns, and at most "
                f"{MAX_CODEBOOK_ENTRIES:,} entries; got the shape {array.shape}"
            )
        array = np.array(array, complex, order="C")
        norms = np.linalg.norm(array, axis=0)
        if not (np.isfinite(norms) & (norms > 0)).all():
            raise ValueError("codebook has a column that is zero, or not finite")
        return cls(origin, array.shape, hashlib.sha256(array.data).hexdigest()[:12], array / norms)

    def load(self) -> np.ndarray:
        """Return the codewords (N_t, M)."""
        if self.codewords is None:
            raise InputError(f"codebook was {self}, which is not at hand. Pass it again.")
        return self.codewords

    def __str__(self) -> str:
        return f"{self.origin}#{self.shape[0]}x{self.shape[1]}:{self.digest}"
