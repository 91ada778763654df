"""The native Gymnasium vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.envs.arguments import RENDER_MODES, env_settings, episode_keys
from uav_beam_env.envs.config_groups import ConfigGroups, MaskedInfo, vector_info, within
from uav_beam_env.envs.configurable import Configurable
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.info import Columns
from uav_beam_env.tasks.rewards import peek


class UAVBeamVectorEnv(Configurable, VectorEnv):
    """`num_envs` copies of `UAVBeamEnv`, stepped together on `num_threads` threads.

    It gives exactly what Gymnasium's `SyncVectorEnv` of single envs gives, in each
    `autoreset_mode` and whatever the thread count. By default it uses the cores that the batch can
    keep busy. The other arguments are the single env's.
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
        **fields: Any,
    ) -> None:
        settings, self.render_mode = env_settings(self._env_id, config, render_mode, fields)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            message = f"autoreset_mode must be one of {modes}; got {autoreset_mode!r}."
            raise InputError(message) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs, self._threads = num_envs, num_threads
        core = self._new_core(settings)
        self.num_envs, self._groups = core.simulator.batch, ConfigGroups(core)
        self.single_observation_space = core.observe.space
        self.single_action_space = core.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: dict[int, tuple[np.random.Generator, int]] = {}
        self._next_core = core

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new topologies. Env `i` gets `seed + i`, or entry `i` of a list.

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
            seed = range(int(seed), int(seed) + self.num_envs)
        if seed is not None:
            self._seed(list(seed), mask)
        self._restart(mask, options)
        return self._groups.observe(), vector_info(self._groups.reset_infos(mask))

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Serve one frame in every env."""
        infos, rewards, truncated = self._serve(actions)
        final = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and truncated.any():
            final = self._final_info(infos, truncated)
            self._restart(truncated)
            infos = within(infos, ~truncated) + self._groups.reset_infos(truncated)
        terminated = np.zeros(self.num_envs, np.bool_)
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
        return tuple(self._groups.core(env).viewer.render(env) for env in range(self.num_envs))

    def _new_core(self, config: Config) -> EnvCore:
        return EnvCore(config, self.num_envs, self._threads, self.render_mode)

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
        self._groups.restart(self._next_core, episode_keys(generators, options), mask)

    def _serve(self, actions: Any) -> tuple[list[MaskedInfo], np.ndarray, np.ndarray]:
        """Play a frame, or restart an env that has ended. Return infos, rewards and truncations."""
        self._check_started("step()")
        actions = check_actions(self._next_core.action_space, actions, self.num_envs)
        ended, restarted = self._groups.ended(), []
        if ended.any():
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded(f"Env {ended.argmax()} was truncated. Reset it before step().")
            self._restart(ended)
            restarted = self._groups.reset_infos(ended)
        served, rewards = self._groups.step(actions, ~ended)
        return served + restarted, rewards, self._groups.ended()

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
        ended = self._groups.ended()
        if ended.any() and not skip_ended:
            raise ResetNeeded(
                f"Env {ended.argmax()} was truncated, and has no coming frame. Reset it before "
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
