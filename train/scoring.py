"""The scenario on which something is trained or tuned, and a policy's figures there."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.model import Config
from uav_beam_env.eval import Result, evaluate
from uav_beam_env.eval.online import objective
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.eval.running.runner import Samples, Shard, cut, play
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.registry import as_scheme
from uav_beam_env.storage.resolving import ConfigLike, resolve_config
from uav_beam_env.tasks.registry import task_of

Columns = dict[str, np.ndarray]
"""Metrics by name, each with a value for every topology."""


class Scenario(NamedTuple):
    """What `env=`, `config=` and the settings of a call name together, and the cores to use."""

    env: Any  # as it was given
    env_id: str  # the built-in id that it rests on
    config: Config
    model: Any = None  # a `ReferenceModel`, or None for the compiled simulator
    jobs: int | None = None

    @classmethod
    def of(cls, env: Any, config: ConfigLike, fields: Mapping[str, Any], jobs: int | None) -> Self:
        """Read the arguments as `evaluate` does."""
        env_id, config, model = unpack_env(env, config, fields)
        return cls(env, env_id, resolve_config(config, fields, env_id), model, Workers(jobs).jobs)

    def changed(self, **settings: Any) -> Self:
        """Return the scenario with other values for some settings."""
        return self._replace(config=self.config.replace(**settings))

    def reference(self) -> Any:
        """Return the task's reference rule."""
        return as_scheme(task_of(self.config).reference, self.config)

    def shards(self, branch: Branch, seed: int, topologies: int) -> list[Shard]:
        """Return the first topologies of a set."""
        source = open_source(self.config)
        return list(cut(self.config, source, branch, seed, topologies, self.model))

    def score(self, shards: Iterable[Shard], policy: Scheme) -> Columns:
        """Play a policy. Its `objective` is the metric that the reward stands for."""
        task = task_of(self.config)
        extras = isinstance(self.config.reward, UserFunction) or task.score in task.metrics
        samples = Samples.join(play(shard, "agent", policy, self.jobs, extras) for shard in shards)
        columns = samples.columns(self.config)
        return columns | {"objective": objective(columns, self.config)}

    def evaluate(self, policies: Any, topologies: int, **options: Any) -> Result:
        """Call `evaluate` on this scenario."""
        return evaluate(
            policies, topologies, env=self.env, config=self.config, jobs=self.jobs, **options
        )

    def origin(self, method: str, **details: Any) -> dict[str, Any]:
        """Return what a policy file says of how it was made."""
        named = {} if self.model is None else {"env_class": self.model.name}
        config = self.config.model_dump()
        return {"method": method, "env": self.env_id, **named, **details, "config": config}
