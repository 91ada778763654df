"""The single Gymnasium environment."""

import inspect
from struct import unpack_from
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete

from uav_beam_env.channel.deployment import Source
from uav_beam_env.config.ids import task_env
from uav_beam_env.config.model import Config
from uav_beam_env.envs.core import (
    RENDER_MODES,
    Configurable,
    EnvCore,
    check_time_limit,
    episode_keys,
)
from uav_beam_env.link.outcome import SCALARS, Outcome, row_format
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.rewards import info_rows, peek


def _time_limit() -> int | None:
    """Return the `max_episode_steps` of `gymnasium.make`, which only a wrapper is told."""
    frame = inspect.currentframe()
    while frame and frame.f_code is not gymnasium.make.__code__:
        frame = frame.f_back
    return frame.f_locals.get("max_episode_steps") if frame else None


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
    `net_se`, `raw_se`, `payload_fraction`, `flops`, `feedback_bits`, `level`, `candidates`,
    `outage` and `overrun`; per UE `rates` (net), `sinr` (linear) and `scheduled`; per RF chain
    `beams`. After a reset, `level` is -1 and the rest is zero. A setting that is given as a range
    is in the info too, with the episode's draw.

    ## Arguments
    `config` is a `Config`, a mapping or a file name. Keywords are `Config` fields, and override it.
    `scheduler=` takes a function from the `Report` to the UEs to serve. With `flight=` or `trace=`,
    the attribute `source_summary` says what was read. `configure` changes settings from the next
    episode on.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    _env_id = "UAVBeam-v0"
    _imposed: tuple[Config, Source | None] | None = None

    def __init__(
        self, config: ConfigLike = None, *, render_mode: str | None = None, **fields: Any
    ) -> None:
        arguments = self._imposed or (self._first_config(config, render_mode, fields), None)
        self._use(self._new_core(*arguments))
        self._core = self._next_core
        check_time_limit(_time_limit(), self._core)

    @classmethod
    def _with_config(cls, config: Config, source: Source | None = None, **fields: Any) -> Self:
        """Return `cls(**fields)` with the settings and files that a run has already read."""
        env = cls.__new__(cls)
        env._imposed, env._env_id = (config, source), task_env(config.task)
        env.__init__(**fields)  # type: ignore[misc]
        return env

    def _new_core(self, config: Config, source: Source | None = None) -> EnvCore:
        return EnvCore(config, 1, 1, self.render_mode, source)

    def _use(self, core: EnvCore) -> None:
        self._next_core = core
        space = core.action_space
        if getattr(self, "action_space", None) != space:  # An equal one keeps its seed.
            self.action_space = space
        self.observation_space = core.observe.space
        self._plain_actions = range(space.n if isinstance(space, Discrete) else 0)
        self._scalars = sorted(core.task.info_scalars, key=SCALARS.index)
        self._format = row_format(self._scalars)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start a new topology."""
        super().reset(seed=seed)
        return self._start(episode_keys([self.np_random], options)[0])

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Serve one frame."""
        core, steps_left = self._core, self._check_running("step")
        # The full check would take a good part of a step's time.
        if type(action) not in (int, np.int64) or int(action) not in self._plain_actions:
            action = check_actions(core.action_space, action, 1)
        outcome, rewards = core.step(action, core.simulator.rows)
        terminated = steps_left == 1 and core.task.terminates
        truncated = steps_left == 1 and not terminated
        return core.observe()[0], rewards.item(), terminated, truncated, self._info(core, outcome)

    def peek_noncausal(self) -> dict[str, np.ndarray]:
        """Return what each action would give in the coming frame, and change nothing.

        The keys are the info's and `reward`, each with a first axis of actions. No real UAV can
        know this: it is for oracles, ceilings and analysis. It needs a `Discrete` action space.
        """
        self._check_running("peek_noncausal")
        return {key: value[0] for key, value in peek(self._core.task).items()}

    def true_channel_noncausal(self, instant_s: float = 0.0) -> np.ndarray:
        """Return the true channel at the carrier, `instant_s` seconds into the coming frame.

        Row `k` of the complex (K, N_t) array is `h_k`, and UE `k` receives `h_k^H x`. No real UAV
        can know this: it is for labels, oracles and analysis.
        """
        self._check_running("true_channel_noncausal")
        return self._core.true_channel(instant_s)[0]

    def true_drift_noncausal(self) -> dict[str, np.ndarray]:
        """When steering with `action="drift"`, return the truth about each UE's strongest path.

        `drift` is how far its direction moves in the coming frame, and `aim_error` is its direction
        less the aim at the frame's start. Both are in beam steps, with shape (K, axes).
        """
        self._check_running("true_drift_noncausal")
        return {key: value[0] for key, value in self._core.true_drift().items()}

    def render(self) -> Any:
        """Show the frame that was last served; after a reset, the first report."""
        return self._core.viewer.render(0)

    def __getattr__(self, name: str) -> Any:
        if "_core" in vars(self) and name in self._core.task.attributes:
            return self._core.attribute(name, 0)
        return super().__getattr__(name)

    def _reset_to(self, key: int) -> tuple[np.ndarray, dict[str, Any]]:
        """Reset to the topology of a key."""
        return self._start(key)

    def _start(self, key: int) -> tuple[np.ndarray, dict[str, Any]]:
        self._core = core = self._next_core
        core.reset([key], core.simulator.rows)
        drawn = core.simulator.drawn_settings()
        self._drawn = info_rows(drawn)[0] if drawn else {}
        return core.observe()[0], self._info(core, core.no_outcome)

    def _info(self, core: EnvCore, outcome: Outcome) -> dict[str, Any]:
        """Return the first row of `info_columns`, by a quicker way."""
        scalars = unpack_from(self._format, outcome.summary.tobytes())
        info = dict(zip(self._scalars, scalars))  # noqa: B905
        for key in core.task.info_arrays:
            info[key] = getattr(outcome, key)[0].copy()
        if own := core.task.own_info(core.simulator):
            info |= info_rows(own)[0]
        for key, value in self._drawn.items():
            info[key] = value.copy() if isinstance(value, np.ndarray) else value
        return info

    def _check_running(self, method: str) -> int:
        """Return how many steps are left."""
        core = self._core
        frame = core.simulator.clocks.frames.item() // core.frames_per_step
        if frame < 0:
            raise ResetNeeded(f"Call reset() before {method}().")
        if frame >= core.episode_steps:
            raise ResetNeeded(f"The episode has ended. Call reset() before {method}().")
        return core.episode_steps - frame
