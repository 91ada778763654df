"""The other ways to read what the paper leaves open, each as a change of settings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.paper import paper_data


class Reading(NamedTuple):
    """Settings for an open detail. `reaches` names the policies and probes affected, or is None."""

    name: str
    meaning: str
    settings: Mapping[str, Any]
    reaches: list[str] | None = None

    @property
    def label(self) -> str:
        """The settings, as `--set` takes them."""
        return " ".join(f"{key}={format_setting(value)}" for key, value in self.settings.items())


def format_setting(value: Any) -> str:
    """Write a value as `--set` takes it."""
    if isinstance(value, tuple):
        return f"[{','.join(map(format_setting, value))}]"
    return str(value).lower().removesuffix(".0")


def changed_settings(config: Config) -> dict[str, Any]:
    """Return the fields that differ from the paper's main operating point."""
    defaults = Config()
    return {key: value for key, value in config if value != getattr(defaults, key)}


def base_reading(config: Config) -> Reading:
    """Return the reading that changes nothing."""
    if changed_settings(config):
        return Reading("this run", "The settings that were given", {})
    return Reading("defaults", "Our choices", {})


def other_readings(config: Config) -> list[Reading]:
    """Return the readings that change a setting of `config`, with only the settings they change.

    If `config` already follows a listed reading, going back to the default counts as a reading.
    """
    data, defaults = paper_data("readings"), Config()
    listed = [
        Reading(
            name, entry["meaning"], entry["settings"], data["reaches"].get(entry.get("reaches"))
        )
        for name, entry in data["readings"].items()
    ]
    for other in list(listed):
        default = other._replace(settings={key: getattr(defaults, key) for key in other.settings})
        listed.append(default._replace(name=default.label, meaning="Our default"))
    found: dict[str, Reading] = {}
    for reading in listed:
        new = {
            key: value for key, value in reading.settings.items() if value != getattr(config, key)
        }
        if new:
            reading = reading._replace(settings=new)
            found.setdefault(reading.label, reading)
    return list(found.values())
