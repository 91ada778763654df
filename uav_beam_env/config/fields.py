"""Declares numeric settings, with their limits."""

from typing import TYPE_CHECKING, Any, TypeAlias

from pydantic import Field

if TYPE_CHECKING:  # Most code reads the settings of one episode, in which it is a plain number.
    NumberOrRange: TypeAlias = Any
else:
    NumberOrRange = float | tuple[float, float]


def number(default: float, low: float, high: float, description: str) -> Any:
    """Return a pydantic field with a default, inclusive limits and a line of explanation."""
    return Field(default, ge=low, le=high, description=description)


def number_or_range(default: float | None, low: float, high: float, description: str) -> Any:
    """Return a field like `number`'s that also takes a pair. `Config` checks its limits."""
    return Field(default, description=description, json_schema_extra={"limits": [low, high]})


def bounds(value: float | tuple[float, float]) -> tuple[float, float]:
    """Return the lowest and the highest value of a setting that is a number or a range."""
    return value if isinstance(value, tuple) else (value, value)
