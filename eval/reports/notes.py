"""The text around a table or a figure: the settings, the reference, and warnings."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.keys import Keys
from uav_beam_env.policies.built_in import RULE_SETTINGS
from uav_beam_env.policies.registry import id_config

ATTITUDE_NOTE = "* Reads the UAV's attitude."
_MAX_NAMED = 8
_PAPER_NAMES = {
    **{name: name.upper() for name in ("mlr-tg", "gs", "tg3-tr", "ag3", "kf-bt")},
    **{"omp-rzf": "OMP-RZF", "fd-rzf": "FD-RZF", "oracle-l": "Oracle-L", "oracle-c": "Oracle-C"},
}


def display_name(name: str) -> str:
    """Return the name of one of the paper's schemes as the paper writes it; any other as it is."""
    return _PAPER_NAMES.get(name, name)


def show_value(value: Any) -> str:
    """Return a setting's value as `--set` takes it."""
    if isinstance(value, tuple | list):
        return f"[{','.join(map(show_value, value))}]"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def show_settings(settings: Mapping[str, Any]) -> str:
    """Return settings as `name=value, name=value`."""
    return ", ".join(f"{name}={show_value(value)}" for name, value in settings.items())


def changed_settings(env: str, config: Config, swept: Collection[str] = ()) -> str:
    """Return every setting that differs from the env id's default, except the swept ones."""
    defaults = id_config(env)
    given = config.given()  # A pickle of an earlier release lacks the newer settings.
    changed = {name: value for name, value in given.items() if value != getattr(defaults, name)}
    return show_settings({name: value for name, value in changed.items() if name not in swept})


def is_papers(config: Config) -> bool:
    """Whether the task is the paper's."""
    return config.task == Config.model_fields["task"].default


def heading(
    env: str,
    config: Config,
    topologies: int,
    seed: int,
    swept: Collection[str] = (),
    split: str = "benchmark",
    env_class: str | None = None,
) -> str:
    """Return the env and the topologies, and on further lines whatever differs from the usual."""
    task = "" if is_papers(config) else " (not the paper's task)"
    kind = "" if split == "benchmark" else f" {split}"
    frames = "" if "frames_per_episode" in swept else f" of {config.frames_per_episode} frames"
    lines = [f"{env}{task}:", f"{topologies}{kind} topologies{frames}, seed {seed}"]
    if len(" ".join(lines)) <= 80:
        lines = [" ".join(lines)]
    if env_class:
        lines.append(f"on the model of the class {env_class}")
    if changed := changed_settings(env, config, swept):
        lines.append(f"with {changed}")
    return "\n".join(lines)


def reference_note(env: str, configs: Sequence[Config], pinned: Mapping[str, Any] | None) -> str:
    """Return a note on the reference rule if the settings could be thought to change it, or "".

    `pinned` holds the settings that the rule was given. Results of release 0.1.0 have None: their
    rule took the configuration's.
    """
    defaults, rule = id_config(env), Keys.of(configs[0]).reference
    used = pinned or {name: getattr(defaults, name) for name in RULE_SETTINGS.get(rule, ())}
    sentences = []
    if any(getattr(config, name) != value for config in configs for name, value in used.items()):
        if not pinned:
            settings = "the changed thresholds"
        elif is_papers(defaults):
            settings = "the paper's thresholds, not the changed ones"
        else:
            settings = f"the settings of {env}, not the changed ones"
        sentences.append(f"Differences are from {display_name(rule)} with {settings}.")
    if any(config.selector != defaults.selector for config in configs):
        sentences.append(
            "The selector picks the beams of the policies that choose a sweep, including "
            f"{display_name(rule)}, which differences are from."
        )
    return " ".join(sentences)


def exact_channel_note(configs: Sequence[Config], labels: Collection[str]) -> str:
    """Return a note that FD-RZF has no measurement noise if the others have, or ""."""
    if "fd-rzf" not in labels or not any(config.sweep_noise for config in configs):
        return ""
    note = "fd-rzf has the exact channel, without sweep noise, at a full sweep's cost."
    if any(config.report_loss for config in configs):
        note += " It is stale where a report is lost."
    return note


def overrun_warning(shares: Iterable[tuple[str, float | None]], prefix: str = "") -> str:
    """Return a warning that names each policy with its largest share of late frames, or ""."""
    worst: dict[str, float] = {}
    for name, share in shares:
        if share:
            worst[name] = max(share, worst.get(name, 0))
    if not worst:
        return ""
    named = [f"{name} ({prefix}{100 * share:.3g}%)" for name, share in worst.items()]
    if len(named) > _MAX_NAMED:
        named[_MAX_NAMED:] = [f"and {len(named) - _MAX_NAMED} more"]
    return (
        f"Warning (!): decisions overrun the frame for {', '.join(named)}. "
        "A scheme that sweeps all beams in every frame then gets the paper's payload share, which "
        "jumps, so a slower one can score higher. The others send nothing while they wait."
    )
