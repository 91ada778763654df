"""`ReferenceEnv`: the plain model as a Gymnasium environment, for every task."""

import copy
import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete

from uav_beam_env.config.errors import InputError, blamed
from uav_beam_env.config.ids import env_name
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.reference import checks, draws, overrides, settings, sounding
from uav_beam_env.reference.frames import Outcome
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.tasks.base import Task
from uav_beam_env.reference.tasks.refinement import Refinement
from uav_beam_env.reference.tasks.steering import BeamSteering, DriftSteering
from uav_beam_env.reference.tasks.tracking import Tracking
from uav_beam_env.storage.resolving import ConfigLike

INFO_KEYS = (
    *("net_se", "raw_se", "payload_fraction", "flops", "feedback_bits", "outage", "overrun"),
    *("rates", "sinr", "scheduled", "beams"),
)
_SETTINGS = frozenset(Config.model_fields)

NewTask = Callable[[Any], Task]
"""Makes the task of an episode from the model, which has just started it."""


def task_of(config: Config) -> type[Task]:
    """Return the task that a configuration is for."""
    if config.task == "steering":
        return DriftSteering if config.action == "drift" else BeamSteering
    return Tracking if config.task == "tracking" else Refinement


class ReferenceEnv(LinkModel, gymnasium.Env[np.ndarray, Any]):
    """Every environment of this package in plain NumPy, to read and to change.

    It has the settings, seeds, spaces and info of the fast environments, and gives the same frames.
    To change the model, override `paths`, `codebook`, `report`, `scheduler`, `precoder` or `flops`
    in a subclass. `evaluate(..., env=YourClass)` then scores policies on it.

    Args:
        config: a `Config`, a mapping or a file name.
        env_id: the id whose task and defaults apply. A subclass may set it as a class attribute.
            By default it is the first id of the setting `task`, such as "UAVBeam-v0".
        render_mode: only None, since this environment draws nothing.
        **fields: settings, which override `config`.
    """

    env_id: str | None = None

    # These three serve `evaluate`.
    _imposed_config: Config | None = None
    _next_episode: tuple[int, NewTask | None] | None = None
    _on_frame: Callable[["ReferenceEnv", float, Outcome], None] | None = None

    def __init__(
        self,
        config: ConfigLike = None,
        *,
        env_id: str | None = None,
        render_mode: None = None,
        **fields: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("ReferenceEnv does not render. The envs of gymnasium.make do.")
        config = self._imposed_config or config
        env_id = env_name(env_id or self.env_id or settings.default_id(config, fields))
        self.env_id = self._env_id = env_id
        self._task: Task | None = None
        self._use(self._imposed_config or settings.env_config(env_id, config, fields))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start a training topology, or the one of `options={"topology": 7}` in the benchmark."""
        super().reset(seed=seed)
        key, new_task = self._next_episode or (None, None)
        if key is None:
            key = checks.key_of(options) if options else draws.training_key(self.np_random)
        task = self._start(key, new_task)
        return self._observe(task), self._info(Outcome.blank(self.scenario))

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one frame. Return the observation, the reward, False, `truncated` and the info."""
        task = self._running_task("step")
        action = checks.checked_action(task.action_space(self.scenario), action)
        reward, outcome = self._play(task, action)
        if self._on_frame is not None:
            self._on_frame(self, reward, outcome)
        self.next_frame(outcome)
        task.begin_frame(self)
        truncated = self.frame == self.scenario.frames_per_episode
        return self._observe(task), reward, False, truncated, self._info(outcome)

    def peek_noncausal(self) -> dict[str, np.ndarray]:
        """Return the info and the `reward` that each action would give, and change nothing.

        No real UAV can know this. It is for oracles and analysis, where the actions are discrete.
        """
        task, infos = self._running_task("peek_noncausal"), []
        if not isinstance(self.action_space, Discrete):
            raise InputError(f"peek_noncausal cannot try every action of {self.action_space}.")
        for action in range(self.action_space.n):
            reward, outcome = copy.copy(self)._play(task.copy(), action)
            infos.append(self._info(outcome) | {"reward": reward})
        return {key: np.array([info[key] for info in infos]) for key in infos[0]}

    def true_channel_noncausal(self, instant_s: float = 0.0) -> np.ndarray:
        """Return the true channel at the carrier, `instant_s` seconds into the coming frame.

        Row `k` of the complex (K, N_t) array is h_k, and UE k receives h_k^H x. No real UAV can
        know this: it is for labels, oracles and analysis.
        """
        self._running_task("true_channel_noncausal")
        return self.channel_at(self.time(checks.checked_instant(self.scenario, instant_s)))

    def true_drift_noncausal(self) -> dict[str, np.ndarray]:
        """When steering with `action="drift"`, return the truth about each UE's strongest path.

        `drift` is how far its direction moves in the coming frame, and `aim_error` is its direction
        less the aim at the frame's start. Both are in beam steps, with the shape (K, axes).
        """
        task = self._running_task("true_drift_noncausal")
        if not isinstance(task, DriftSteering):
            raise InputError('true_drift_noncausal() is for the steering ids with action="drift".')
        return dict(zip(("drift", "aim_error"), task.true_drift(self), strict=True))

    def configure(self, **changes: Any) -> None:
        """Change settings from the next episode on, unless that would change the spaces."""
        self._change_to(settings.env_config(self._env_id, self.config, changes))

    @property
    def config(self) -> Config:
        """The settings of the next episode. Those of the running one are `scenario`."""
        return self._config

    @config.setter
    def config(self, config: ConfigLike) -> None:
        self._change_to(settings.env_config(self._env_id, config, {}))

    @cached_property
    def observation_space(self) -> Box:  # type: ignore[override]
        """The space of the observation. A function is tried once to find its shape."""
        if isinstance(self.config.observation, str):
            return task_of(self.config).observation_space(self.config, self.config.observation)
        sample = copy.copy(self)
        task = sample._start(draws.FIRST_VALIDATION_KEY)
        return Box(-np.inf, np.inf, sample._observe_by_function(task).shape, np.float32)

    def schedule_users(self) -> None:
        """Pick the UEs to serve, by `scheduler` or by the function of the setting of that name."""
        super().schedule_users()
        function = self.scenario.scheduler
        if isinstance(function, UserFunction) and self.scenario.num_users > len(self.scheduled):
            from uav_beam_env.reference.tasks.user_functions import known_to_uav

            with self._blaming(function):
                answer = function.load()(known_to_uav(self))
                self.scheduled = checks.checked_users(self.scenario, answer)

    # Settings.

    @classmethod
    def _with_config(cls, config: Config) -> Self:
        """Return `cls()`, but with these settings in place of those that its constructor names."""
        env = cls.__new__(cls)
        env._imposed_config = config
        named = _SETTINGS & inspect.signature(cls.__init__).parameters.keys()
        env.__init__(**{name: getattr(config, name) for name in named})  # type: ignore[misc]
        return env

    def _use(self, config: Config) -> None:
        overrides.check_scheduler(self, config)
        self._source, self._config = settings.read_source(config), config
        self.action_space = task_of(config).action_space(config)
        vars(self).pop("observation_space", None)

    def _change_to(self, config: Config) -> None:
        changed = copy.copy(self)
        changed._use(config)
        for name in ("action_space", "observation_space"):
            if getattr(changed, name) != getattr(self, name):
                names = [key for key, value in config if value != getattr(self.config, key)]
                raise InputError(
                    f"Changing {', '.join(names)} would change the {name.replace('_', ' ')}. Make "
                    "a new env for that."
                )
        self._source, self._config = changed._source, config

    def __getattr__(self, name: str) -> Any:
        """As in the fast environments, each setting is an attribute."""
        if name in _SETTINGS and "_config" in vars(self):
            return getattr(self.config, name)
        if name in ("config", "_config"):
            raise AttributeError(f"{type(self).__name__}.__init__ must call super().__init__().")
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _SETTINGS:
            object.__setattr__(self, name, value)
        elif "_config" in vars(self):
            self.configure(**{name: value})
        else:
            raise InputError(f"{name} is a setting. Pass it on: super().__init__({name}=...).")

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        overrides.check_subclass(cls, ReferenceEnv)

    # An episode.

    def _reset_to(self, key: int, new_task: NewTask | None = None) -> Any:
        """Reset to the topology of a key. A scheme that takes no actions brings its own task."""
        self._next_episode, self.np_random = (key, new_task), np.random.default_rng([1, key])
        try:
            return self.reset()  # A subclass may have work of its own to do there.
        finally:
            self._next_episode = None

    def _start(self, key: int, new_task: NewTask | None = None) -> Task:
        self._task = None
        self.start_episode(settings.episode_config(self.config, key), key, self._source)
        overrides.check_episode(self)
        self._drawn = settings.drawn_values(self.config, self)
        self._task = task = (new_task or task_of(self.scenario))(self)
        return task

    def _running_task(self, method: str) -> Task:
        if self._task is None:
            raise ResetNeeded(f"Call reset() before {method}().")
        if self.frame >= self.scenario.frames_per_episode:
            raise ResetNeeded(f"The episode was truncated. Call reset() before {method}().")
        return self._task

    def _play(self, task: Task, action: Any) -> tuple[float, Outcome]:
        """Play the current frame without leaving it. Return the reward and the outcome."""
        baseline = 0.0
        if self.scenario.subtract_gs_reward:
            baseline = self._reward(task.play_greedy(copy.copy(self)))
        outcome = task.play(self, action)
        return self._reward(outcome) - baseline, outcome

    def _reward(self, outcome: Outcome) -> float:
        config = self.scenario
        if isinstance(config.reward, UserFunction):
            with self._blaming(config.reward):
                answer = np.squeeze(config.reward.load()(self._info(outcome)))
                return float(checks.checked_array("Its answer", answer, (), "biuf"))
        if config.reward == "proportional_fair":
            averages = sounding.updated_average_rates(config, self.average_rates, outcome.rates)
            return float(np.log(averages / self.average_rates).sum())
        if config.reward == "reliability" and outcome.outage:
            return outcome.net_se - config.outage_penalty
        return outcome.net_se

    def _observe(self, task: Task) -> np.ndarray:
        if type(task) is not task_of(self.scenario):
            return task.observation(self, task.observations[0])
        if isinstance(self.scenario.observation, str):
            return task.observation(self, self.scenario.observation)
        if task.pending is None:  # Otherwise the reports have not arrived yet.
            self._observation = self._observe_by_function(task, self.observation_space.shape)
        return self._observation.copy()

    def _observe_by_function(self, task: Task, shape: tuple[int, ...] | None = None) -> np.ndarray:
        from uav_beam_env.reference.tasks.user_functions import known_to_uav

        function = self.scenario.observation
        assert isinstance(function, UserFunction)
        built_in = {name: task.observation(self, name) for name in task.observations}
        with self._blaming(function):
            answer = np.atleast_1d(function.load()(known_to_uav(self, True, built_in)))
            checked = checks.checked_array("Its answer", answer, shape or answer.shape, "biuf")
            return checked.astype(np.float32)

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        values = outcome.as_dict()
        keys = INFO_KEYS + task_of(self.scenario).info_keys
        return {key: values[key] for key in keys} | copy.deepcopy(self._drawn)

    def _blaming(self, function: UserFunction) -> Any:
        return blamed(f"The {function.field} function {function.name}, frame {self.frame}")
