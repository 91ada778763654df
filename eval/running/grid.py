"""The points of a sweep: every combination of the values of some settings."""

import itertools
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal, DecimalException
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.config.user_function import USER_FUNCTION_FIELDS, UserFunction
from uav_beam_env.storage.loading import parse_value

MAX_POINTS = 10_000


class Grid:
    """The configurations of a sweep. The first axis varies fastest.

    Attributes:
        axes: each is a setting, or several joined by `+` that move together.
        fields: the settings of all axes.
        configs: one for each point.
        columns: for each point, the values of `fields`, as a sweep's rows begin.
        points: for each point, one value for each axis.
    """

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
        values = list(map(_listed, self.axes, over.values()))
        if math.prod(map(len, values)) > MAX_POINTS:
            raise InputError(f"The grid has more than the limit of {MAX_POINTS:,} points.")
        self.configs = []
        for backwards in itertools.product(*reversed(values)):
            pairs = zip(groups, reversed(backwards), strict=True)
            settings = {field: value for group, value in pairs for field in group}
            self.configs.append(base.replace(**settings))
        self.columns = [self.columns_of(config) for config in self.configs]
        self.points = [tuple(columns[group[0]] for group in groups) for columns in self.columns]
        if len(set(self.points)) < len(self.points):
            message = f"A value stands twice in the sweep over {', '.join(self.axes)}."
            if set(self.fields) & set(USER_FUNCTION_FIELDS):
                message += " Functions go by their __name__."
            raise InputError(message)

    def columns_of(self, config: Config) -> dict[str, Any]:
        """Return the swept settings of a configuration, with a user's function by its name."""
        values = {field: getattr(config, field) for field in self.fields}
        return {
            field: str(value) if isinstance(value, UserFunction) else value
            for field, value in values.items()
        }


def _listed(axis: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{axis}: expected a list of values; got {values!r:.60}.")
    if not (listed := list(itertools.islice(values, MAX_POINTS + 1))):
        raise InputError(f"{axis}: give at least one value.")
    return listed


def parse_axes(words: Iterable[str]) -> dict[str, list[Any]]:
    """Return the axes of `FIELD=A,B,C` and `FIELD=FIRST:LAST:STEP`, which includes LAST."""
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
