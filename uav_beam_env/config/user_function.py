"""A user's own function or object in the place of a built-in part."""

from dataclasses import dataclass
from typing import Any, Self

from pydantic_core import core_schema

from uav_beam_env.config.errors import InputError

USER_FUNCTION_FIELDS = ("observation", "reward", "scheduler", "selector")
_PREFIX = "python:"


@dataclass(frozen=True)
class UserFunction:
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

    __repr__ = __str__

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        as_text = core_schema.plain_serializer_function_ser_schema(str)
        return core_schema.json_or_python_schema(
            core_schema.str_schema(), core_schema.is_instance_schema(cls), serialization=as_text
        )
