"""`ReferenceEnv`: the Gymnasium env on the plain model, and how tools make more of a user's."""

import inspect
import pickle
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from uav_beam_env.channel.deployment import Source
from uav_beam_env.config.errors import InputError, blamed, warn
from uav_beam_env.config.ids import DEFAULT_ENV, ENV_PRESETS, env_name
from uav_beam_env.config.model import TASK_FIELDS, Config
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.envs.single import UAVBeamEnv
from uav_beam_env.policies.adapters.stored import class_name
from uav_beam_env.policies.isolation.copies import copy_object, fingerprint, pack_whole
from uav_beam_env.reference.checks import warn_of_assumptions
from uav_beam_env.reference.engine import PlainEngine
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.storage.resolving import ConfigLike, given_fields

MODEL_METHODS = ("paths", "codebook", "report", "scheduler", "precoder", "flops", "utility")


def default_id(config: ConfigLike, fields: Mapping[str, Any]) -> str:
    """Return the first env id of the task that some settings name."""
    task = str(given_fields(config, fields).get("task")).strip().lower()
    ids = (name for name, preset in ENV_PRESETS.items() if preset.get("task") == task)
    return next(ids, DEFAULT_ENV)


class ReferenceEnv(LinkModel, UAVBeamEnv):
    """The environments of this package in plain NumPy, to read and to change.

    It has the settings, seeds, spaces and info of the fast environments, and gives the same frames.
    To change the model, override `paths`, `codebook`, `report`, `scheduler`, `precoder` or `flops`
    in a subclass. The subclass then stands for an id, as in `evaluate(..., env=YourClass)`.

    Args:
        config: a `Config`, a mapping or a file name.
        env_id: the id whose task and defaults apply. A subclass may set it as a class attribute.
            By default it is the first id of the setting `task`, such as "UAVBeam-v0".
        render_mode: "rgb_array", "ansi" or None.
        **fields: settings, which override `config`.
    """

    env_id: str | None = None
    _next_key: int | None = None

    def __init__(
        self,
        config: ConfigLike = None,
        *,
        env_id: str | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        named = self._imposed[0] if self._imposed else config
        self.env_id = self._env_id = env_name(env_id or self.env_id or default_id(named, fields))
        UAVBeamEnv.__init__(self, config, render_mode=render_mode, **fields)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in vars(cls).keys() & Config.model_fields.keys() - set(MODEL_METHODS):
            raise InputError(
                f"{cls.__name__}.{name} would be ignored, since {name} is a setting. Pass it as a "
                f"keyword, as in {cls.__name__}({name}=...)."
            )

    def __setattr__(self, name: str, value: Any) -> None:
        """A subclass may give its attributes any name but a setting's."""
        if name in Config.model_fields:
            self.configure(**{name: value})
        else:
            object.__setattr__(self, name, value)

    def new_engine(self, config: Config, batch: int, source: Source | None) -> PlainEngine:
        """Return the engine whose one episode is this env itself."""
        return PlainEngine(config, batch, source, self)

    def _new_core(self, config: Config, source: Source | None = None) -> EnvCore:
        return EnvCore(config, 1, 1, self.render_mode, source, self)

    def _reset_to(self, key: int) -> tuple[np.ndarray, dict[str, Any]]:
        self._next_key, self.np_random = key, np.random.default_rng([1, key])
        try:
            return self.reset()  # A subclass may have work of its own to do there.
        finally:
            self._next_key = None

    def _start(self, key: int) -> tuple[np.ndarray, dict[str, Any]]:
        self._next_core.simulator.model = self  # `EzPickle` copies an env by moving its attributes.
        answer = super()._start(key if self._next_key is None else self._next_key)
        warn_of_assumptions(self, self._overridden())
        return answer

    def _overridden(self) -> list[str]:
        """List the methods that it has in place of the paper's."""
        own = {name: getattr(getattr(self, name), "__func__", None) for name in MODEL_METHODS}
        return [name for name, method in own.items() if method is not getattr(LinkModel, name)]


class ReferenceModel:
    """Makes a new env for each episode, from the class or the instance that `env=` names.

    Attributes:
        name: the class's name with its module, which results record.
        env_id: the id whose task and defaults it has.
        settings: the settings that it has of itself.
        overridden: those of the model's methods that it has changed.
    """

    def __init__(self, origin: type[ReferenceEnv] | ReferenceEnv) -> None:
        self._origin = origin
        kind = origin if isinstance(origin, type) else type(origin)
        self.name = class_name(kind)
        with warnings.catch_warnings(), blamed(f"Cannot make a {kind.__name__}"):
            warnings.simplefilter("ignore")  # The run warns of the settings that it ends up with.
            sample = origin() if isinstance(origin, type) else origin
        self.env_id, self.settings = sample._env_id, sample.config.given()
        self.overridden = sample._overridden()
        if kind.step is not ReferenceEnv.step:
            warn(
                f"A run plays the model's frames without calling {kind.__name__}.step, so what "
                "that changes does not count."
            )

    @classmethod
    def of(
        cls, env: type[ReferenceEnv] | ReferenceEnv, settings: Mapping[str, Any] | None = None
    ) -> Self:
        """Return the model of a subclass of `ReferenceEnv`, or of an instance of one.

        A class that names no task of its own takes the one that the run's `settings` name.
        """
        model = cls(env)
        if isinstance(env, type) and env.env_id is None and model.env_id == DEFAULT_ENV:
            model.env_id = default_id(settings, {})
        return model

    def make(self, config: Config, source: Source | None = None) -> ReferenceEnv:
        """Return a new env with these settings, which shares no state with an earlier one."""
        if isinstance(self._origin, type):
            named = Config.model_fields.keys() & inspect.signature(self._origin).parameters
            named -= set(MODEL_METHODS) - config.model_fields_set  # Such an argument is its own.
            fields = {name: getattr(config, name) for name in named}
            return self._origin._with_config(config, source, **fields)
        env = copy_object(self._origin)
        if config != env.config:
            _warn_of_stale_attributes(env, config)
            env._use(env._new_core(config, source))
        return env

    def new_engine(self, config: Config, batch: int, source: Source | None) -> PlainEngine:
        """Return an engine whose episodes come from this model."""
        return PlainEngine(config, batch, source, self)

    def episode(self, engine: PlainEngine, row: int) -> LinkModel:
        """Return a new env at the start of a row's episode. Its own `reset` has run."""
        env = self.make(engine.config, engine.source)
        env._reset_to(int(engine.clocks.keys[row]))
        return env

    @cached_property
    def packed(self) -> bytes | None:
        """The class or the instance as bytes, or None if it cannot be pickled."""
        return pack_whole(self._origin)

    @cached_property
    def fingerprint(self) -> str | None:
        """A digest of its code and state, or None if they cannot be read."""
        return fingerprint(self._origin)

    def __getstate__(self) -> dict[str, Any]:
        """Another process gets the code as it is now, and not as an import would find it."""
        if self.packed is None:
            raise InputError(f"{self.name} cannot be pickled, so it runs only with jobs=1.")
        return vars(self) | {"_origin": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _origin=pickle.loads(state["packed"]))


def _warn_of_stale_attributes(env: ReferenceEnv, config: Config) -> None:
    """Warn if an instance gets other settings than those that its own constructor has seen."""
    kind = type(env)
    changed = set(config.differences(env.config)) - {*TASK_FIELDS, "policy_flops"}
    if changed and kind.__init__ is not ReferenceEnv.__init__:
        warn(
            f"env is an instance, so {kind.__name__}.__init__ does not run again for the new "
            f"{', '.join(sorted(changed))}. Anything that it computed from the old settings stays. "
            "Give the class, or make the instance with the settings of the run."
        )
