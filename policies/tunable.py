"""What all rules that `calibrate` tunes have in common."""

from typing import Any, ClassVar

from uav_beam_env.config.model import Config
from uav_beam_env.policies.base import Scheme


def settings_named(prefix: str) -> tuple[str, ...]:
    """Return the names of the settings that start with `prefix`, in their declared order."""
    return tuple(name for name in Config.model_fields if name.startswith(prefix))


class TunedRule(Scheme):
    """A scheme whose constants are settings. It keeps them, whichever scenario it then plays."""

    setting_names: ClassVar[tuple[str, ...]]

    def __init__(self, config: Config) -> None:
        self.settings: dict[str, Any] = {name: getattr(config, name) for name in self.setting_names}
