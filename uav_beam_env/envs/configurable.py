"""An env's settings as its attributes. Assigning one has the effect of `configure`."""

from abc import ABC, abstractmethod
from difflib import get_close_matches
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.envs.arguments import env_config
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.storage.resolving import ConfigLike


class Configurable(ABC):
    """Lets an env change its settings between episodes. New episodes start in `_next_core`."""

    _next_core: EnvCore
    _env_id: str

    @abstractmethod
    def _new_core(self, config: Config) -> EnvCore: ...

    @property
    def config(self) -> Config:
        """The settings of the next episode. Assigning to it replaces them all."""
        return self._next_core.config

    @config.setter
    def config(self, config: ConfigLike) -> None:
        self._use_from_next_episode(env_config(self._env_id, config, {}))

    @property
    def source_summary(self) -> str:
        """A line that says what was read from the flight log or the trace."""
        return self._next_core.simulator.source.summary

    def configure(self, **changes: Any) -> None:
        """Change settings from each env's next episode on, as in `configure(snr_db=-10)`.

        A change that would alter one of the spaces is refused, and then nothing changes.
        """
        self._use_from_next_episode(env_config(self._env_id, self.config, changes))

    def _use_from_next_episode(self, config: Config) -> None:
        if config == self.config:
            return
        core = self._new_core(config)
        for kind, old, new in (
            ("observation", self._next_core.observe.space, core.observe.space),
            ("action", self._next_core.action_space, core.action_space),
        ):
            if new != old:
                changed = [name for name, value in config if value != getattr(self.config, name)]
                what = "bounds" if new.shape == old.shape else f"shape, {old.shape} to {new.shape}"
                raise InputError(
                    f"Changing {', '.join(changed)} would change the {kind} space's {what}. "
                    "Make a new env for that."
                )
        self._next_core = core

    def __getattr__(self, name: str) -> Any:
        if name in Config.model_fields and "_next_core" in vars(self):
            return getattr(self.config, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in Config.model_fields:
            self.configure(**{name: value})
            return
        if name[0] != "_" and "_next_core" in vars(self) and not hasattr(self, name):
            _refuse_near_miss(name)
        object.__setattr__(self, name, value)


def _refuse_near_miss(name: str) -> None:
    """Refuse a new attribute that looks like a misspelt setting, as in `env.snr = -10`."""
    fields, lower = Config.model_fields, name.lower()
    near = get_close_matches(lower, fields, n=1, cutoff=0.85)
    near += [
        field for field in fields if field.rpartition("_")[0] == lower or field == f"{lower}_mps"
    ]
    if near and lower not in ("num", "report", "max"):  # Common words that start a setting's name.
        raise InputError(f"The env has no setting {name!r}. Did you mean {near[0]!r}?")
