"""The points of a sweep: every combination of the values of some configuration fields."""

import itertools
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal, DecimalException
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.loading import parse_value
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.config.user_function import USER_FUNCTION_FIELDS, UserFunction

MAX_POINTS = 10_000


class Grid:
    """An axis is a field, or several joined by `+` that move together."""

    def __init__(self, over: Mapping[str, Iterable[Any]], base: Config) -> None:
        if not over:
            raise InputError("Give at least one field to sweep, as in --over snr_db=0,10,20.")
        groups = [list(canonical_fields(dict.fromkeys(str(key).split("+")))) for key in over]
        self.fields = [field for group in groups for field in group]
        self.axes = ["+".join(group) for group in groups]
        for field in self.fields:
            if self.fields.count(field) > 1:
                raise InputError(f"{field} is swept twice.")
        if "task" in self.fields:
            raise InputError("task cannot be swept: it follows from the env id.")
        values = [_listed(axis, own) for axis, own in zip(self.axes, over.values(), strict=True)]
        if math.prod(map(len, values)) > MAX_POINTS:
            raise InputError(f"The grid has more than the limit of {MAX_POINTS:,} points.")
        self.configs = []
        for backwards in itertools.product(*reversed(values)):
            pairs = zip(groups, reversed(backwards), strict=True)
            self.configs.append(base.replace(**{key: own for group, own in pairs for key in group}))
        self.points = [tuple(shown(own, group[0]) for group in groups) for own in self.configs]
        if len(set(self.points)) < len(self.points):
            named = " Functions go by their __name__." * bool(
                set(self.fields) & set(USER_FUNCTION_FIELDS)
            )
            raise InputError(
                f"A value stands twice in the sweep over {', '.join(self.axes)}.{named}"
            )


def shown(config: Config, field: str) -> Any:
    """Return a setting as a row holds it: a user's function by its name."""
    value = getattr(config, field)
    return str(value) if isinstance(value, UserFunction) else value


def _listed(axis: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{axis}: expected a list of values; got {values!r:.60}.")
    if not (listed := list(itertools.islice(values, MAX_POINTS + 1))):
        raise InputError(f"{axis}: give at least one value.")
    return listed


def parse_axes(words: Iterable[str]) -> dict[str, list[Any]]:
    """Read `FIELD=A,B,C` or `FIELD=FIRST:LAST:STEP`, where the last value is included."""
    axes = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"Expected FIELD=A,B,C or FIELD=FIRST:LAST:STEP; got {word!r}.")
        if key in axes:
            raise InputError(f"{key} is swept twice.")
        if text.count(":") == 2 and "," not in text:
            axes[key] = _steps(word, text)
        elif isinstance(values := parse_value(f"[{text}]"), list):
            axes[key] = values
        else:
            axes[key] = [parse_value(part) for part in text.split(",")]
    return axes


def _steps(word: str, text: str) -> list[float]:
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = math.floor(min((last - first) / step, Decimal(MAX_POINTS))) + 1
        return [float(first + index * step) for index in range(count)]
    except (DecimalException, ValueError, OverflowError):
        raise InputError(f"{word!r}: a range is three numbers, FIRST:LAST:STEP.") from None
