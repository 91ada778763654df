"""Declares a numeric setting."""

from typing import Any

from pydantic import Field


def number(default: float, low: float, high: float, description: str) -> Any:
    """Return a pydantic field with a default, inclusive bounds and a line of explanation."""
    return Field(default, ge=low, le=high, description=description)
