"""The native Gymnasium vector environment."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.envs.config_groups import (
    ConfigGroups,
    MaskedInfo,
    regrouped,
    vector_info,
    within,
)
from uav_beam_env.envs.core import (
    RENDER_MODES,
    Configurable,
    EnvCore,
    check_time_limit,
    episode_keys,
    refuse_misspelt,
)
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.base import Columns
from uav_beam_env.tasks.rewards import info_rows, peek

MAX_CONFIGS = 64  # Of one vector, each of which takes the memory of a whole batch.


def env_seeds(seed: int, count: int) -> list[int]:
    """Return a seed for each of `count` envs. The first is `seed`; the rest are hashed from it.

    With Gymnasium's `seed + i`, a test on the next seed would replay the training episodes.
    """
    hashed = np.random.SeedSequence(int(seed), spawn_key=(0,)).generate_state(count, np.uint64)
    return [int(seed), *(hashed[1:] >> np.uint64(1)).tolist()]


class UAVBeamVectorEnv(Configurable, VectorEnv):
    """`num_envs` copies of `UAVBeamEnv`, stepped together on `num_threads` threads.

    For a list of seeds it gives exactly what Gymnasium's `SyncVectorEnv` of single envs gives, in
    each `autoreset_mode` and whatever the thread count. By default it uses the cores that the batch
    can keep busy. `max_episode_steps` truncates episodes early, as `TimeLimit` does. Tools give a
    `model` to play a `ReferenceEnv` subclass. The other arguments are the single env's.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _env_id = "UAVBeam-v0"

    def __init__(
        self,
        num_envs: int = 1,
        config: ConfigLike = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        model: Any = None,
        **fields: Any,
    ) -> None:
        settings = self._first_config(config, render_mode, fields)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            message = f"autoreset_mode must be one of {modes}; got {autoreset_mode!r}."
            raise InputError(message) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs, self._threads, self.model = num_envs, num_threads, model
        core = self._new_core(settings)
        self.num_envs, self._groups = core.simulator.batch, ConfigGroups(core)
        self.single_observation_space = core.observe.space
        self.single_action_space = core.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: dict[int, tuple[np.random.Generator, int]] = {}
        self._attributes: dict[str, np.ndarray] = {}
        self._next_core, self._limit = core, max_episode_steps
        if max_episode_steps is not None:
            check_time_limit(whole_number("max_episode_steps", max_episode_steps, 1, 2**62), core)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new topologies. Env `i` gets entry `i` of a list of seeds.

        One seed goes to env 0, and the others get seeds that no other run's envs have.

        `options["reset_mask"]` limits the reset to some envs. `options["topology"]` is one
        benchmark topology for each env that is reset.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise InputError(f"reset_mask must be {self.num_envs} booleans.")
        if not mask.all():
            self._check_started("a partial reset")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = env_seeds(int(seed), self.num_envs)
        if seed is not None:
            self._seed(list(seed), mask)
        self._restart(mask, options)
        return self._groups.observe(), vector_info(self._groups.reset_infos(mask))

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Serve one frame in every env."""
        infos, rewards, terminated, truncated = self._serve(actions)
        final = {}
        if (
            self.autoreset_mode == AutoresetMode.SAME_STEP
            and (ended := terminated | truncated).any()
        ):
            final = self._final_info(infos, ended)
            self._restart(ended)
            infos = within(infos, ~ended) + self._groups.reset_infos(ended)
        return self._groups.observe(), rewards, terminated, truncated, vector_info(infos) | final

    def peek_noncausal(self, *, skip_ended: bool = False) -> dict[str, np.ndarray]:
        """Return the single env's `peek_noncausal` of every env, with axes (env, action, ...).

        An env whose episode has just ended has no coming frame. That is an error, unless
        `skip_ended` asks for zeros there: under next-step autoreset, its action is ignored anyway.
        """
        return self._look(lambda core, rows: peek(core.task, rows), "peek_noncausal", skip_ended)

    def true_channel_noncausal(
        self, instant_s: float = 0.0, *, skip_ended: bool = False
    ) -> np.ndarray:
        """Return every env's true channel, shape (env, K, N_t). See `peek_noncausal`."""

        def channel(core: EnvCore, _: np.ndarray) -> Columns:
            return {"channel": core.true_channel(instant_s)}

        return self._look(channel, "true_channel_noncausal", skip_ended)["channel"]

    def true_drift_noncausal(self, *, skip_ended: bool = False) -> dict[str, np.ndarray]:
        """Return every env's `drift` and `aim_error`, (env, K, axes). See `peek_noncausal`."""
        return self._look(lambda core, _: core.true_drift(), "true_drift_noncausal", skip_ended)

    def render(self) -> tuple[Any, ...] | None:
        """Show every env."""
        if self.render_mode is None:
            return None
        return tuple(core.viewer.render(env) for env, core in enumerate(self._groups.cores()))

    def configure(self, **changes: Any) -> None:
        """Change settings from each env's next episode on, as in `configure(snr_db=-10)`.

        A change that would alter one of the spaces is refused, and then nothing changes.
        """
        self._configure([(np.ones(self.num_envs, np.bool_), changes)])

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of each env, or get an attribute of each, as Gymnasium's vector envs do."""
        if name in ("reset", "step", "close"):
            raise InputError(f"Call {name}() on the vector env itself.")
        if name == "get_wrapper_attr":
            return self._get(*args, **kwargs)
        if name == "set_wrapper_attr":
            self.set_attr(args[0], [args[1]] * self.num_envs)
            return (True,) * self.num_envs
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name in self._next_core.task.attributes and (args or kwargs):
            return tuple(method(*args, **kwargs) for method in self._get(name))
        if name in self._attributes or not callable(getattr(type(self), name, None)):
            return self._get(name)
        answer = getattr(self, name)(*args, **kwargs)
        if not name.endswith("_noncausal"):
            return (answer,) * self.num_envs
        return tuple(info_rows(answer) if isinstance(answer, dict) else answer)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return an attribute of each env."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute to one value in all envs, or to each entry of a list or a tuple.

        A setting changes from each env's next episode on.
        """
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"set_attr needs one value, or {self.num_envs}; got {len(values)}.")
        self._set(name, dict(enumerate(values)))

    def _get(self, name: str) -> tuple[Any, ...]:
        if name in self._attributes:
            return tuple(self._attributes[name])
        if name in self._next_core.task.attributes:
            return tuple(core.attribute(name, env) for env, core in enumerate(self._groups.cores()))
        if name == "config" or name in Config.model_fields:
            configs = [core.config for core in self._groups.cores(coming=True)]
            return tuple(
                config if name == "config" else getattr(config, name) for config in configs
            )
        if name in ("np_random", "np_random_seed"):
            return tuple(self._generator(env)[name != "np_random"] for env in range(self.num_envs))
        single = name in ("observation_space", "action_space")
        return (getattr(self, f"single_{name}" if single else name),) * self.num_envs

    def _set(self, name: str, values: Mapping[int, Any]) -> None:
        """Set an attribute of some envs."""
        if name != "config" and name not in Config.model_fields:
            refuse_misspelt(name)
            stored = self._attributes.setdefault(name, np.full(self.num_envs, None, object))
            for env, value in values.items():
                stored[env] = value
            return
        groups: dict[str, tuple[np.ndarray, dict[str, Any]]] = {}
        for env, value in values.items():
            mask, _ = groups.setdefault(repr(value), (np.zeros(self.num_envs, bool), {name: value}))
            mask[env] = True
        self._configure(list(groups.values()))

    def _configure(self, changes: Sequence[tuple[np.ndarray, dict[str, Any]]]) -> None:
        """Apply some changes, each to the envs of its mask. `config` replaces all settings."""
        coming = self._groups.coming
        for mask, fields in changes:
            for old, members in self._groups.coming.items():
                if (members & mask).any():
                    rest = {name: value for name, value in fields.items() if name != "config"}
                    new = self._changed(old, fields.get("config", old.config), rest)
                    coming = regrouped(coming, new, members & mask)
            if len(coming) > MAX_CONFIGS:
                raise InputError(
                    f"A vector env holds at most {MAX_CONFIGS} different configurations. To vary a "
                    "setting among many envs, give it a range."
                )
        self._groups.coming = coming
        self._next_core = self._groups.cores(coming=True)[0]

    def _use(self, core: EnvCore) -> None:
        self._next_core, self._groups.coming = core, {core: np.ones(self.num_envs, np.bool_)}

    def _new_core(self, config: Config) -> EnvCore:
        return EnvCore(config, self.num_envs, self._threads, self.render_mode, None, self.model)

    def _seed(self, seeds: Sequence[int | None], mask: np.ndarray) -> None:
        if len(seeds) != self.num_envs:
            raise InputError(f"seed must list {self.num_envs} seeds; got {len(seeds)}.")
        for env, seed in enumerate(seeds):
            if mask[env] and seed is not None:
                self._generators[env] = seeding.np_random(int(seed))

    def _generator(self, env: int) -> tuple[np.random.Generator, int]:
        """Return the generator that draws one env's topologies, and its seed."""
        if env not in self._generators:
            self._generators[env] = seeding.np_random()
        return self._generators[env]

    def _restart(self, mask: np.ndarray, options: dict[str, Any] | None = None) -> None:
        generators = [self._generator(env)[0] for env in np.flatnonzero(mask).tolist()]
        self._groups.restart(episode_keys(generators, options), mask)

    def _ended(self) -> np.ndarray:
        ended = self._groups.steps_left() <= 0
        return ended if self._limit is None else ended | (self._groups.steps_taken() >= self._limit)

    def _serve(self, actions: Any) -> tuple[list[MaskedInfo], np.ndarray, np.ndarray, np.ndarray]:
        """Play a step, or restart an env that has ended. Return infos, rewards and both endings."""
        self._check_started("step()")
        actions = check_actions(self._next_core.action_space, actions, self.num_envs)
        ended, restarted = self._ended(), []
        if ended.any():
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded(f"Env {ended.argmax()} has ended. Reset it before step().")
            self._restart(ended)
            restarted = self._groups.reset_infos(ended)
        served, rewards = self._groups.step(actions, ~ended)
        terminated, truncated = np.zeros(self.num_envs, np.bool_), self._ended()
        if self._next_core.task.terminates:
            terminated = self._groups.steps_left() <= 0
            truncated &= ~terminated
        return served + restarted, rewards, terminated, truncated

    def _final_info(self, infos: list[MaskedInfo], mask: np.ndarray) -> dict[str, Any]:
        observations, final_obs = self._groups.observe(), np.full(self.num_envs, None, object)
        for env in np.flatnonzero(mask).tolist():
            final_obs[env] = observations[env]
        masks = {"_final_obs": mask.copy(), "_final_info": mask.copy()}
        return {"final_obs": final_obs, "final_info": vector_info(within(infos, mask))} | masks

    def _look(
        self, ask: Callable[[EnvCore, np.ndarray], Columns], method: str, skip_ended: bool
    ) -> Columns:
        """Return what `ask` sees of every env's coming frame."""
        self._check_started(f"{method}()")
        ended = self._ended()
        if ended.any() and not skip_ended:
            raise ResetNeeded(
                f"Env {ended.argmax()} has ended, and has no coming frame. Reset it before "
                f"{method}(), or pass skip_ended=True to get zeros for it."
            )
        everyone = np.ones_like(ended)
        infos = self._groups.infos(lambda core, rows: ask(core, rows[~ended[rows]]), everyone)
        seen = vector_info(infos)
        columns = {key: column for key, column in seen.items() if not key.startswith("_")}
        for column in columns.values():
            column[ended] = 0
        return columns

    def _check_started(self, what: str) -> None:
        if not self._groups.started:
            raise ResetNeeded(f"Call reset() on all envs before {what}.")
