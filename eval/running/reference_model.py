"""A user's subclass of `ReferenceEnv` on its way through a run, and to other processes."""

import pickle
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from uav_beam_env.config.errors import InputError, blamed, warn
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import TASK_FIELDS, Config
from uav_beam_env.eval.running.serialization import fingerprint, pack_whole
from uav_beam_env.policies.adapters.loading import class_name
from uav_beam_env.policies.isolation.copies import copy_object
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.reference.overrides import MODEL_METHODS, is_overridden
from uav_beam_env.reference.settings import default_id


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
            sample = origin() if isinstance(origin, type) else copy_object(origin)
        self.env_id, self.settings = sample._env_id, sample.config.given()
        self.overridden = [name for name in MODEL_METHODS if is_overridden(sample, name)]
        if kind.step is not ReferenceEnv.step:
            warn(
                f"Scores come from the frames that ReferenceEnv.step plays. What {kind.__name__}."
                "step changes in the reward or the info afterwards does not count."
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

    def make(self, config: Config) -> ReferenceEnv:
        """Return a new env with these settings, which shares no state with an earlier one."""
        if isinstance(self._origin, type):
            return self._origin._with_config(config)
        env = copy_object(self._origin)
        if config != env.config:
            _warn_of_stale_attributes(env, config)
            env._use(config)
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
    kind, unread = type(env), (*TASK_FIELDS, "policy_flops")
    changed = [name for name, value in config if name not in unread and value != getattr(env, name)]
    if changed and kind.__init__ is not ReferenceEnv.__init__:
        warn(
            f"env is an instance, so {kind.__name__}.__init__ does not run again for the new "
            f"{', '.join(changed)}. Anything that it computed from the old settings stays. Give "
            "the class, or make the instance with the settings of the run."
        )
