"""The configurations of a run: the points of a sweep, and the settings that no point uses."""

import itertools
import math
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal, DecimalException
from typing import Any

from uav_beam_env.config.effects import (
    AGENT_PARTS,
    cautions,
    is_chosen,
    without_effect,
)
from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.fields import USER_FUNCTION_FIELDS, UserFunction
from uav_beam_env.config.ids import TASKS
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.eval.running.policy_set import PolicySet
from uav_beam_env.policies.adapters.scheme import AgentScheme
from uav_beam_env.policies.paper.full_csi import FullyDigital
from uav_beam_env.policies.paper.oracles import CandidateOracle
from uav_beam_env.policies.registry import (
    acting_task,
    built_in_name,
    reads_attitude,
)
from uav_beam_env.storage.resolving import parse_value
from uav_beam_env.storage.resolving import resolve_quietly as resolve_quietly
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.tasks.registry import task_of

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


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Show no text twice. Python's own rule goes by line, and forgets when a filter changes."""
    shown, show = set(), warnings.showwarning
    threads = {threading.current_thread()}

    def once(message: Any, *details: Any, **more: Any) -> None:
        if threading.current_thread() not in threads or str(message) not in shown:
            shown.add(str(message))
            show(message, *details, **more)

    warnings.showwarning = once
    try:
        yield
    finally:
        threads.clear()  # A run in another thread may go on calling `once`.
        if warnings.showwarning is once:
            warnings.showwarning = show


def warn_unused(
    configs: Sequence[Config], policy_set: PolicySet, asked: Collection[str], scored: bool = True
) -> None:
    """Warn of settings that have no effect under any of `configs`, with these policies.

    `asked` are those that were named for this run. A whole configuration may hold an env's reward
    and observation unwarned, since one file serves an env and its benchmark. A run that is not
    `scored` records the reward, the observation and the pose, whatever its policies read.
    """
    idle = [without_effect(one, asked, _readers(one, policy_set, asked, scored)) for one in configs]
    texts = [text for name, text in idle[0].items() if all(name in other for other in idle)]
    for config in configs:
        texts += cautions(config)
        for label, name in policy_set.built_in.items():
            # Under its own name, a result's notes say this.
            if (
                name == "fd-rzf"
                and config.sweep_noise
                and not (scored and label == name)
                and is_chosen(config, "sweep_noise", asked)
            ):
                texts.append(
                    f"sweep_noise has no effect on {label!r}, which has the exact channel."
                )
    for text in dict.fromkeys(texts):
        warn(text)


def _readers(
    config: Config, policy_set: PolicySet, asked: Collection[str], scored: bool
) -> set[str]:
    """Return what reads settings in a run, in the words of `config/effects.py`."""
    readers = {*policy_set.built_in.values(), built_in_name(config.selector) or ""}
    if not scored:
        readers |= AGENT_PARTS | {"pose"}
    if isinstance(config.reward, UserFunction) or {
        "reward",
        "subtract_gs_reward",
        "outage_penalty",
    }.isdisjoint(asked):
        readers.add("reward")
    if "action" not in asked:
        readers.add("action")
    if "observation" not in asked and not isinstance(config.observation, UserFunction):
        readers.add("observation")
    other_action = config.replace(action=TASKS[config.task].action[-1])
    for scheme in policy_set.schemes(config, check=False).values():
        task = acting_task(scheme, config)
        own = getattr(scheme, "observation", None)
        if isinstance(scheme, AgentScheme):  # Unless it brings its own, it sees the setting's.
            own = scheme.agent.observation or config.observation
        wanted = getattr(config.observation, "code", config.observation)
        parts = {
            "level search": task is Refinement or isinstance(scheme, CandidateOracle),
            "decision": task is not None and task.name == config.task,
            "hybrid": not isinstance(scheme, FullyDigital),
            "pose": reads_attitude(scheme, config),
            "action": acting_task(scheme, other_action) is task_of(other_action),
            "observation": own in (config.observation, wanted),
        }
        readers.update(part for part, reads in parts.items() if reads)
    return readers
