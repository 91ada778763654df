"""Warns of settings that a run would accept and not use, and of those that would mislead.

Each setting declares when it is `Unused`, and what it is `ReadBy`. A run says which readers it has:
its task, its built-in policies by name, and these parts.

    level search    a policy that picks a refinement level, on a task whose actions do not
    pose            a selector or an observation function that is told the UAV's pose
    flight          a flight log, in which the speed varies
    hybrid          a policy that has analog beams
    decision        a policy that takes the task's own actions
    action, observation, reward    an agent that takes, sees or is paid what this setting names
"""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any

from uav_beam_env.config.errors import warn
from uav_beam_env.config.fields import ReadBy, Unused, UserFunction, bounds
from uav_beam_env.config.groups import notes
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.config.model import EARLIER_DEFAULTS, Config, canonical_fields

AGENT_PARTS = {"hybrid", "decision", "action", "observation", "reward"}
_UNUSED, _READ_BY = notes(Unused), notes(ReadBy)
_LEAST_PAYLOAD = 0.02  # As a share of the frame.


def unused_settings(config: Config) -> Iterator[tuple[Collection[str], str]]:
    """Yield the settings that have no effect under this configuration, with the reason."""
    return (([name], note.reason) for name, note in _UNUSED if note.when(config))


def unread_settings(config: Config, readers: set[str]) -> Iterator[tuple[str, str]]:
    """Yield each setting that neither `readers` nor the configuration's own read, and why."""
    readers = readers | {config.task}
    if config.flight is not None:
        readers.add("flight")
    if isinstance(config.observation, UserFunction):
        readers.add("pose")
    return ((name, note.reason) for name, note in _READ_BY if readers.isdisjoint(note.readers))


@cache
def _id_configs() -> list[Config]:
    return [Config(**preset) for preset in (*ENV_PRESETS.values(), EARLIER_DEFAULTS)]


def is_chosen(config: Config, name: str, asked: Collection[str] = ()) -> bool:
    """Return whether the user chose a setting: it was `asked` for by name, or is no id's default.

    That it is given says too little, since a stored configuration gives every setting. For the
    same reason, the default of an earlier release counts as a default.
    """
    if name not in config.model_fields_set:
        return False
    return name in asked or all(getattr(config, name) != getattr(c, name) for c in _id_configs())


def warn_if_changed(config: Config, names: Collection[str], reason: str) -> None:
    """Warn that each of `names` has no effect, unless it has an id's default."""
    for name in names:
        if is_chosen(config, name):
            warn(f"{name} has no effect {reason}.")


def warn_unused_by_env(config: Config, fields: Mapping[str, Any], selector: Any = None) -> None:
    """Warn of the keywords of an env that only a benchmark's policies would read.

    A whole configuration may hold such settings, since one file serves an env and its benchmark.
    """
    readers = AGENT_PARTS | {"pose"} if getattr(selector, "uses_attitude", False) else AGENT_PARTS
    asked = canonical_fields(fields)
    for name, reason in unread_settings(config, readers):
        if name in asked:
            warn_if_changed(config, [name], reason)


def without_effect(
    config: Config, asked: Collection[str], readers: set[str] | None = None
) -> dict[str, str]:
    """Return a warning for each chosen setting that has no effect. Without `readers`, all count."""
    reasons = dict(unread_settings(config, readers)) if readers is not None else {}
    reasons |= {name: reason for (name,), reason in unused_settings(config)}
    return {
        name: f"{name} has no effect {reason}."
        for name, reason in reasons.items()
        if is_chosen(config, name, asked)
    }


def cautions(config: Config) -> Iterator[str]:
    """Yield a warning for each choice that is allowed, but gives results that would mislead."""
    if config.num_pilots < config.num_rf_chains:
        yield (
            f"num_pilots ({config.num_pilots}) is below num_rf_chains ({config.num_rf_chains}). So "
            "few pilots cannot tell the RF chains apart, but the model estimates them all the "
            "same, which flatters every scheme. Leave num_pilots out."
        )
    symbol_ms, frame_ms = config.symbol_us * 1e-3, config.frame_ms
    latency_ms = bounds(config.latency_scale)[1] * bounds(config.pipeline_latency_us)[1] * 1e-3
    repeats = config.ue_beams if config.ue_training == "exhaustive" else 1
    symbols = repeats * config.num_beams + config.num_users + config.num_pilots
    for delay_ms in sorted(set(bounds(config.feedback_delay_ms))):
        start_ms = symbols * symbol_ms + delay_ms + latency_ms
        frames = math.ceil(start_ms / frame_ms)
        busy_ms = start_ms + (config.payload_blocks - 1) * config.num_pilots * symbol_ms
        if not config.sweeps_every_frame and frames > config.frames_per_episode:
            yield (
                f"With feedback_delay_ms={delay_ms:g}, the first report arrives after the "
                "episode's end, so there is no payload. Raise frames_per_episode, or lower "
                "the delay."
            )
        elif frames * frame_ms - busy_ms < _LEAST_PAYLOAD * frame_ms:
            yield (
                "A frame with a full sweep has no payload, or next to none: with "
                f"feedback_delay_ms={delay_ms:g} and payload_blocks={config.payload_blocks}, the "
                f"sweep, the feedback and the pilots take {busy_ms:.2f} of {frames * frame_ms:g} "
                "ms. Its net SE is then about 0, and the fairness index means nothing. Lower "
                "either setting, or raise frame_ms."
            )
