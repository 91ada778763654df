"""What the single and the vector env share: a batch of episodes, settings and topologies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from uav_beam_env.channel.deployment import Source
from uav_beam_env.channel.topology import (
    MAX_SEED,
    MAX_TOPOLOGIES,
    Branch,
    numbered_keys,
    training_key,
)
from uav_beam_env.config.effects import warn_unused_by_env
from uav_beam_env.config.errors import InputError, suggestion, warn, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.envs.rendering import Viewer
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.selector_setting import open_task, selector_object
from uav_beam_env.storage.resolving import ConfigLike, resolve_config
from uav_beam_env.tasks.base import Columns
from uav_beam_env.tasks.observations import Observer
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.rewards import baseline, earned, info_columns

RENDER_MODES = ["rgb_array", "ansi"]
_SETTINGS = frozenset(Config.model_fields)  # Asking pydantic would slow every reset.
_OPTIONS = ("topology", "benchmark_seed")


class EnvCore:
    """An engine with its task, observation, reward and rendering.

    `model` is None for the compiled engine, and otherwise makes the plain engine's episodes.
    """

    def __init__(
        self,
        config: Config,
        batch: int,
        threads: int | None,
        render_mode: str | None,
        source: Source | None = None,
        model: Any = None,
    ) -> None:
        self.config = config
        self.simulator = task_of(config).new_engine(config, batch, threads, source, model)
        self.task, self.viewer = open_task(self.simulator), Viewer(self.simulator, render_mode)
        self.action_space = self.task.action_space(config)
        self.episode_steps = self.task.episode_steps(config)
        self.frames_per_step = self.task.frames_per_step(config)
        self.observe = Observer(self.task, config.observation)
        self.no_outcome = self.simulator.blank_outcome()  # The info of a reset.
        if not isinstance(config.reward, str):
            config.reward.load()
        # Other rewards, and a rendering, need the frame as it is before the engine advances.
        self._in_one_call = (
            config.reward == "net_se" and not config.subtract_gs_reward and render_mode is None
        )

    def reset(self, keys: np.ndarray | list[int], rows: np.ndarray) -> None:
        """Start the topology of each key in some rows."""
        self.simulator.reset(keys, rows)
        self.task.restart(rows)
        if self.viewer.mode:
            self.viewer.capture(rows, self._situations(rows))

    def step(self, actions: Any, rows: np.ndarray) -> tuple[Outcome, np.ndarray]:
        """Serve a frame in some rows. Return its outcome and rewards, valid until the next call."""
        if self._in_one_call:
            outcome = self.task.run(actions, rows, advance=True)
            return outcome, outcome.summary["net_se"]
        situations = self._situations(rows) if self.viewer.mode else []
        subtracted = baseline(self.simulator, rows)
        outcome = self.task.run(actions, rows)
        rewards = earned(self.simulator, outcome, rows) - subtracted
        if self.viewer.mode:
            self.viewer.capture(rows, situations, outcome)
        self.task.advance(rows)
        return outcome, rewards

    def steps_taken(self) -> np.ndarray:
        """Count the steps that each row's episode has had; -1 before the first reset."""
        frames = self.simulator.clocks.frames
        return frames if self.frames_per_step == 1 else frames // self.frames_per_step

    def attribute(self, name: str, row: int) -> Any:
        """Return one of the task's `attributes` for a row."""
        if self.steps_taken()[row] < 0:
            raise ResetNeeded(f"Call reset() before using {name}.")
        return self.task.attribute(name, row)

    def reset_info(self) -> Columns:
        """Return the info that each row has after a reset."""
        return info_columns(self.simulator, self.no_outcome)

    def true_channel(self, instant_s: float) -> np.ndarray:
        """Noncausal: return every UE's channel (B, K, N_t), `instant_s` into the coming frame."""
        frame_s = self.simulator.timeline.frame
        if not isinstance(instant_s, Real) or not 0 <= instant_s <= frame_s * (1 + 1e-9):
            raise InputError(
                f"instant_s must lie in the frame, from 0 to {frame_s:g} s; got {instant_s!r:.60}."
            )
        return self.simulator.user_channels(float(instant_s))

    def true_drift(self) -> Columns:
        """Noncausal: return each UE's true drift and aim error (B, K, axes), in beam steps."""
        if not (truth := self.task.true_drift()):
            raise InputError('true_drift_noncausal() is for the steering ids with action="drift".')
        return truth

    def _situations(self, rows: np.ndarray) -> list[str]:
        return [self.task.situation(row) for row in rows]


class Configurable(ABC):
    """An env whose settings are its attributes. New episodes start in `_next_core`."""

    _next_core: EnvCore
    _env_id: str
    render_mode: str | None

    @abstractmethod
    def _new_core(self, config: Config) -> EnvCore: ...

    def _first_config(
        self, config: ConfigLike, render_mode: str | None, fields: Mapping[str, Any]
    ) -> Config:
        """Read the constructor's arguments. A mapping of settings may hold the render mode too."""
        if isinstance(config, Mapping):
            config = dict(config)
            render_mode = config.pop("render_mode", None) or render_mode
        if render_mode not in (None, *RENDER_MODES):
            raise InputError(f"render_mode must be one of {RENDER_MODES}; got {render_mode!r}.")
        self.render_mode = render_mode
        return self._resolved(config, fields)

    def _resolved(self, config: ConfigLike, fields: Mapping[str, Any]) -> Config:
        resolved = resolve_config(config, fields, self._env_id)
        warn_unused_by_env(resolved, fields, selector_object(resolved.selector))
        return resolved

    @property
    def config(self) -> Config:
        """The settings of the next episode. Assigning to it replaces them all."""
        return self._next_core.config

    @config.setter
    def config(self, config: ConfigLike) -> None:
        self._use(self._changed(self._next_core, config, {}))

    @property
    def source_summary(self) -> str:
        """A line that says what was read from the flight log, the trace or the city."""
        return self._next_core.simulator.source.summary

    def configure(self, **changes: Any) -> None:
        """Change settings from each env's next episode on, as in `configure(snr_db=-10)`.

        A change that would alter one of the spaces is refused, and then nothing changes.
        """
        self._use(self._changed(self._next_core, self.config, changes))

    def _use(self, core: EnvCore) -> None:
        self._next_core = core

    def _changed(self, old: EnvCore, config: ConfigLike, changes: Mapping[str, Any]) -> EnvCore:
        """Return a core with other settings, if its spaces are the same."""
        if (resolved := self._resolved(config, changes)) == old.config:
            return old
        new = self._new_core(resolved)
        for kind, before, after in (
            ("observation", old.observe.space, new.observe.space),
            ("action", old.action_space, new.action_space),
        ):
            if after != before:
                what = f"shape, {before.shape} to {after.shape}"
                what = "bounds" if after.shape == before.shape else what
                raise InputError(
                    f"Changing {', '.join(resolved.differences(old.config))} would change the "
                    f"{kind} space's {what}. Make a new env for that."
                )
        return new

    def __getattr__(self, name: str) -> Any:
        if name in _SETTINGS and "_next_core" in vars(self):
            return getattr(self.config, name)
        if name == "_next_core":
            raise InputError(
                f"{type(self).__name__}.__init__ must call super().__init__() before it uses a "
                "setting, and pass its settings on as keywords."
            )
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTINGS:
            self.configure(**{name: value})
            return
        refuse_misspelt(name)
        object.__setattr__(self, name, value)


def refuse_misspelt(name: str) -> None:
    """Refuse an attribute that is a setting without its unit, as in `env.snr = -10`."""
    for unit in ("db", "dbm", "ghz", "mhz", "m", "mps", "ms", "us"):
        if f"{name.lower()}_{unit}" in _SETTINGS:
            raise InputError(
                f"The env has no setting {name!r}. Did you mean '{name.lower()}_{unit}'?"
            )


def episode_keys(
    generators: list[np.random.Generator], options: Mapping[str, Any] | None
) -> list[int]:
    """Return one key per generator: a training topology, or the benchmark's that `options` name."""
    if not options:
        return [training_key(generator) for generator in generators]
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"Unknown reset option {name!r}. {suggestion(name, _OPTIONS)}")
    seed = whole_number("benchmark_seed", options.get("benchmark_seed", 0), 0, MAX_SEED)
    numbers = np.ravel(np.array(options.get("topology"), object)).tolist()
    if len(numbers) != len(generators):
        raise InputError(f"topology needs one number per env ({len(generators)}); got {numbers}.")
    numbers = [whole_number("topology", number, 0, MAX_TOPOLOGIES - 1) for number in numbers]
    return [int(numbered_keys(Branch.BENCHMARK, seed, n, n + 1)[0]) for n in numbers]


def check_time_limit(limit: int | None, core: EnvCore) -> None:
    """Warn of a `max_episode_steps` that no episode reaches."""
    if limit and limit > core.episode_steps:
        warn(
            f"max_episode_steps={limit} has no effect: episodes end after {core.episode_steps} "
            f"steps. Set frames_per_episode={limit}."
        )
