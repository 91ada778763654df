"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.config.resolving import ConfigLike
from uav_beam_env.envs.arguments import RENDER_MODES, env_settings, episode_keys
from uav_beam_env.envs.config_groups import ConfigGroups
from uav_beam_env.envs.configurable import Configurable
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.tasks.actions import check_actions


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
        core = self._new_arena(settings)
        self.num_envs, self._task, self._seating = (
            core.simulator.batch,
            type(core.task),
            ConfigGroups(core),
        )
        self.single_observation_space = core.observe.space
        self.single_action_space = self._task.action_space(settings)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: dict[int, np.random.Generator] = {}
        self._coming = core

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
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if len(seeds) != self.num_envs:
            raise InputError(f"seed must list {self.num_envs} seeds; got {len(seeds)}.")
        for row in np.flatnonzero(mask).tolist():
            if (own := seeds[row]) is not None or row not in self._generators:
                self._generators[row] = seeding.np_random(own if own is None else int(own))[0]
        self._restart(mask, options)
        return self._seating.observe(), self._info(self._seating.blank(), mask)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Serve one frame in every env."""
        outcome, rewards, truncated = self._serve(actions)
        everyone, final = np.ones(self.num_envs, np.bool_), {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and truncated.any():
            final, served = self._final_info(outcome, truncated), outcome.copy()
            self._restart(truncated)
            outcome = self._seating.only(~truncated, served)
        info = self._info(outcome, everyone) | final
        return self._seating.observe(), rewards, ~everyone, truncated, info

    def peek_noncausal(self) -> dict[str, np.ndarray]:
        """Return the single env's `peek_noncausal` of every env, with axes (env, action, ...)."""
        self._check_started("peek_noncausal()")
        return self._seating.peek()

    def render(self) -> tuple[Any, ...] | None:
        """Show every env."""
        if self.render_mode is None:
            return None
        return tuple(self._seating.core(row).viewer.render(row) for row in range(self.num_envs))

    def _new_arena(self, config: Config) -> EnvCore:
        return EnvCore(config, self.num_envs, self._threads, self.render_mode)

    def _serve(self, actions: Any) -> tuple[Outcome, np.ndarray, np.ndarray]:
        """Play a frame, or restart an env that was truncated in the last step."""
        self._check_started("step()")
        actions = check_actions(self._coming.action_space, actions, self.num_envs)
        over = self._seating.over()
        if not over.any():
            return *self._seating.step(actions, None), self._seating.over()
        if self.autoreset_mode == AutoresetMode.DISABLED:
            raise ResetNeeded(f"Env {over.argmax()} was truncated. Reset it before step().")
        self._restart(over)
        outcome, rewards = self._seating.step(actions, ~over)
        return outcome, rewards, self._seating.over()

    def _restart(self, mask: np.ndarray, options: dict[str, Any] | None = None) -> None:
        rows = np.flatnonzero(mask)
        keys = episode_keys([self._generators[row] for row in rows.tolist()], options)
        self._seating.restart(self._coming, keys, rows)

    def _info(self, outcome: Outcome, mask: np.ndarray) -> dict[str, Any]:
        """Gymnasium pairs each key of a vector info with `_key`: the envs that it holds for."""
        columns = outcome.columns(self._task.info_scalars)
        return columns | {f"_{key}": mask.copy() for key in columns}

    def _final_info(self, outcome: Outcome, mask: np.ndarray) -> dict[str, Any]:
        last = Outcome(*map(np.zeros_like, outcome))
        last.put(mask, outcome)
        observations, final_obs = self._seating.observe(), np.full(self.num_envs, None, object)
        for row in np.flatnonzero(mask).tolist():
            final_obs[row] = observations[row]
        masks = {"_final_obs": mask.copy(), "_final_info": mask.copy()}
        return {"final_obs": final_obs, "final_info": self._info(last, mask)} | masks

    def _check_started(self, what: str) -> None:
        if not self._seating.started:
            raise ResetNeeded(f"Call reset() on all envs before {what}.")
