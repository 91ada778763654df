"""The single Gymnasium environment."""

from struct import unpack_from
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from uav_beam_env.channel.source import Source
from uav_beam_env.config.model import Config
from uav_beam_env.config.resolving import ConfigLike
from uav_beam_env.envs.arguments import RENDER_MODES, check_time_limit, env_settings, episode_keys
from uav_beam_env.envs.configurable import Configurable
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.link.outcome import SCALARS, Outcome, row_format
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.rewards import peek


class UAVBeamEnv(Configurable, gymnasium.Env[np.ndarray, Any]):
    """A UAV picks, in each frame, how deeply to search for its analog beams.

    ## Action
    `Discrete(4)`: 0 greedy, 1 sector top-2, 2 global top-2, 3 global top-3. A deeper search
    resolves beam conflicts, but transmits later and leaves less of the frame for payload.

    ## Observation (`observation=`)
    - `compact`: conflict score and aging severity.
    - `components`: the four normalised conflict terms, speed / v_ref and delay / tau_ref.
    - `report`: the components, then every UE's scheduling state and report.
    - A function from the `Report` to an array.

    ## Reward (`reward=`)
    - `net_se`: the frame's net sum spectral efficiency, bps/Hz.
    - `reliability`: that, less `outage_penalty` in a frame with an outage.
    - `proportional_fair`: the frame's gain in the sum of the log average rates.
    - A function from the step's info to a number.

    `subtract_gs_reward=True` subtracts level 0's reward on the same frame.

    ## Episode
    One topology. It is truncated, never terminated, after `frames_per_episode` frames.
    `reset(options={"topology": 7, "benchmark_seed": 0})` replays a benchmark topology.

    ## Info
    `net_se`, `raw_se`, `payload_fraction`, `flops`, `feedback_bits`, `level`, `candidates` and
    `outage`; per UE `rates` (net), `sinr` (linear) and `scheduled`; per RF chain `beams`. After a
    reset, `level` is -1 and the rest is zero.

    ## Arguments
    `config` is a `Config`, a mapping or a file name. Keywords are `Config` fields, and override it.
    `scheduler=` takes a function from the `Report` to the UEs to serve. With `flight=` or `trace=`,
    the attribute `source_summary` says what was read. `configure` changes settings from the next
    episode on.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    _env_id = "UAVBeam-v0"

    def __init__(
        self, config: ConfigLike = None, *, render_mode: str | None = None, **fields: Any
    ) -> None:
        settings, self.render_mode = env_settings(self._env_id, config, render_mode, fields)
        check_time_limit(settings)
        self._core = core = self._new_arena(settings)
        self._scalars = sorted(core.task.info_scalars, key=SCALARS.index)
        self._format = row_format(self._scalars)
        self.observation_space = core.observe.space
        self.action_space = core.task.action_space(settings)
        self._num_actions = getattr(self.action_space, "n", 0)
        self._coming = core

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start a new topology."""
        super().reset(seed=seed)
        return self._reset_to(episode_keys([self.np_random], options)[0])

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Serve one frame."""
        core, frames_left = self._core, self._check_running("step")
        if type(action) not in (int, np.int64) or not 0 <= action < self._num_actions:
            action = check_actions(core.action_space, action, 1)
        outcome, rewards = core.step(action, core.simulator.rows)
        return core.observe()[0], rewards.item(), False, frames_left == 1, self._info(outcome)

    def peek_noncausal(self) -> dict[str, np.ndarray]:
        """Return what each action would give in this frame, and change nothing.

        The keys are the info's and `reward`, each with a first axis of actions. No real UAV can
        know this: it is for oracles, ceilings and analysis.
        """
        self._check_running("peek_noncausal")
        return {key: value[0] for key, value in peek(self._core.task).items()}

    def render(self) -> Any:
        """Show the frame that was last served; after a reset, the first report."""
        return self._core.viewer.render(0)

    def _new_arena(self, config: Config) -> EnvCore:
        return EnvCore(config, 1, 1, self.render_mode)

    def _adopt(self, config: Config, source: Source) -> None:
        """Play a configuration of the same spaces, whose flight or trace was read elsewhere."""
        self._coming = EnvCore(config, 1, 1, self.render_mode, source)

    def _reset_to(self, key: int) -> tuple[np.ndarray, dict[str, Any]]:
        self._core = core = self._coming
        core.reset([key], core.simulator.rows)
        return core.observe()[0], self._info(core.simulator.blank_outcome())

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        summary, rates, sinr, scheduled, beams = outcome[:5]
        info = dict(zip(self._scalars, unpack_from(self._format, summary.tobytes())))  # noqa: B905
        info["rates"], info["sinr"] = rates[0].copy(), sinr[0].copy()
        info["scheduled"], info["beams"] = scheduled[0].copy(), beams[0].copy()
        return info

    def _check_running(self, method: str) -> int:
        """Return how many frames are left."""
        frame = self._core.simulator.clocks.frames.item()
        if frame < 0:
            raise ResetNeeded(f"Call reset() before {method}().")
        if frame >= (frames := self._core.config.frames_per_episode):
            raise ResetNeeded(f"The episode was truncated. Call reset() before {method}().")
        return frames - frame
