"""Stable-Baselines3 (SB3) models with their wrappers: live, from a `model.zip`, or from RL Zoo.

One rule says what must be given: **a model needs the env of its training, or `wrap`.** Its env's
`VecNormalize` and `VecFrameStack` then apply, and a warning names whatever else is missing.

A Zoo run holds `ENV.zip`, perhaps `best_model.zip` and checkpoints, and a folder `ENV` with
`config.yml`, `args.yml` and, if it normalised, `vecnormalize.pkl`. A checkpoint
`NAME_N_steps.zip` may have statistics of its own beside it, in `NAME_vecnormalize_N_steps.pkl`.
"""

import importlib
import pickle
import pkgutil
import re
import zipfile
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Self

import gymnasium
import numpy as np
import yaml
from gymnasium.spaces import Box

from uav_beam_env.config.errors import InputError, blamed, missing_extra
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.config.model import Config
from uav_beam_env.policies.adapters.agent import batch_of_one, keywords_of
from uav_beam_env.policies.adapters.env_info import NEUTRAL_WRAPPERS, describe_env
from uav_beam_env.policies.adapters.stored import MAX_FILE_BYTES, class_name
from uav_beam_env.policies.isolation.copies import Snapshot, global_streams_kept, is_a, is_users
from uav_beam_env.storage.files import read_bytes, read_text
from uav_beam_env.storage.resolving import given_fields

_LIBRARIES = ("stable_baselines3", "sb3_contrib")
_LOAD_WITH_ITS_ENV = (
    "Load it with the env of its training, as in PPO.load(path, env=VecNormalize.load(statistics, "
    "envs)). On the command line, do that in a file.py:object."
)
_normaliser = lru_cache(maxsize=8)(pickle.loads)


def is_sb3(value: Any) -> bool:
    """Return whether it is a model of SB3 or SB3-Contrib, or the policy network of one."""
    return _is(value, "base_class", "BaseAlgorithm") or _is(value, "policies", "BasePolicy")


def needs_no_copy(value: Any) -> bool:
    """Return whether it is a part of a model that carries nothing from one episode to the next."""
    if not _is(value, "policies", "BaseModel"):
        return _is_for_training(value)
    layers = list(value.modules())
    return not any(is_users(type(one).__module__) or getattr(one, "use_sde", 0) for one in layers)


def _is_for_training(value: Any) -> bool:
    parts = (("vec_env", "VecEnv"), ("buffers", "BaseBuffer"), ("logger", "Logger"))
    return any(_is(value, *part) for part in parts)


def _is(value: Any, module: str, name: str) -> bool:
    return is_a(value, f"stable_baselines3.common.{module}", name)


@dataclass(eq=False)
class SB3Policy:
    """Has SB3's `predict`, on observations from before the vector env's wrappers.

    The stacked frames travel in the state, so a loop hands that back, as for a recurrent model.
    """

    model: Any
    observation_space: gymnasium.Space
    steps: list[Any] = field(default_factory=list)
    """Innermost first: a pickled `VecNormalize`, or the arguments of a `StackedObservations`."""
    wrap: Any = None
    observation: Any = None
    trained_on: dict[str, Any] | None = None
    wrappers: list[str] | None = None
    """The class names of the Gymnasium wrappers of its training, or None if they are unknown."""
    reward_wrappers: set[str] = field(default_factory=set)
    """The names of wrappers that are known to change nothing but rewards."""
    missing: list[str] = field(default_factory=list)
    """Warnings about its vector env's wrappers."""

    @classmethod
    def of(cls, model: Any) -> Self:
        """Read the wrappers off the model's env. The model and its env are left as they are."""
        policy = cls(copy(model), model.observation_space)
        for name, part in vars(model).items():
            if _is_for_training(part):
                setattr(policy.model, name, None)
        if (envs := getattr(model, "env", None)) is not None:
            policy._add_vector_wrappers(envs, model.num_timesteps)
            with suppress(InputError, OSError, EOFError):  # It is not ours, or has been closed.
                policy._note_training_env(envs)
        return policy

    def _add_vector_wrappers(self, envs: Any, trained_steps: int) -> None:
        while _is(envs, "vec_env", "VecEnvWrapper"):
            if _is(envs, "vec_env", "VecNormalize"):
                self.steps.insert(0, Snapshot(envs).data)
                seen = getattr(getattr(envs, "obs_rms", None), "count", trained_steps)
                if seen < trained_steps:
                    self.missing.append(
                        f"it was trained for {trained_steps:,} steps, but its VecNormalize has "
                        f"seen {seen:,.0f}. {_LOAD_WITH_ITS_ENV}"
                    )
            elif _is(envs, "vec_env", "VecFrameStack"):
                orders = {None: None, True: "first", False: "last"}
                order = orders[getattr(envs.stacked_obs, "channels_first", None)]
                self.steps.insert(0, (envs.stacked_obs.n_stack, envs.venv.observation_space, order))
            elif type(envs).__name__ not in NEUTRAL_WRAPPERS:
                self.missing.append(
                    f"it was trained under {type(envs).__name__}, which wraps a vector env and "
                    "cannot be applied here. Give the same as a Gymnasium wrapper, in wrap=."
                )
            envs = envs.venv
            self.observation_space = envs.observation_space

    def _note_training_env(self, envs: Any) -> None:
        env = describe_env(envs)
        self.wrappers, self.reward_wrappers = env.wrappers, env.reward_wrappers
        self.observation = env.configs[0].observation
        self.trained_on = {
            "env": env.env_id,
            "config": env.configs[0].model_dump(),
            "other_configs": [config.model_dump() for config in env.configs[1:]],
            "env_class": model_name(env.bare[0]) if env.bare else None,
        }

    @property
    def action_space(self) -> gymnasium.Space:
        """The model's."""
        return self.model.action_space

    @property
    def batched(self) -> bool | None:
        """SB3's own `predict` keeps rows apart. Nothing is known of a subclass's."""
        parts = (self.model, getattr(self.model, "policy", self.model))
        return all(type(part).predict.__module__.startswith(_LIBRARIES) for part in parts) or None

    def warnings(self, env: gymnasium.Env, wrap: Any) -> list[str]:
        """Return what it may miss on the env that `wrap` has made."""
        found = list(self.missing)
        takes_masks = "action_masks" in keywords_of(self.model.predict)
        if takes_masks and not env.has_wrapper_attr("action_masks"):
            found.append(
                "it was trained with action masks, and gets none. Pass "
                "Agent(model, wrap=lambda env: ActionMasker(env, your_masks))."
            )
        if self.wrappers is None and wrap is None:
            found.append(
                "it comes without its env, so nothing tells whether it was trained under "
                f"VecNormalize or other wrappers. {_LOAD_WITH_ITS_ENV} If it had no VecNormalize, "
                "Agent(model, wrap=...) will do too, with wrap=lambda env: env for no wrappers."
            )
        elif self.wrappers is not None and (wrap is None or wrap is not self.wrap):
            given = describe_env(env)
            ignored = self.reward_wrappers | given.reward_wrappers
            trained, scored = (
                ", ".join(name for name in names if name not in ignored) or "no wrappers"
                for names in (self.wrappers, given.wrappers)
            )
            if scored != trained:
                found.append(
                    f"it was trained under {trained}, and is scored under {scored}. Pass "
                    "Agent(model, wrap=...) with the wrappers of its training."
                )
        return found

    def reset(self) -> None:
        """Begin an episode. State-dependent exploration (`use_sde`) gets new noise for it."""
        network = getattr(self.model, "policy", self.model)
        if any(getattr(layer, "use_sde", False) for layer in network.modules()):
            network.reset_noise()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """Return `(action, state)` for one observation or a batch. No state starts the episodes."""
        from stable_baselines3.common.utils import is_vectorized_observation
        from stable_baselines3.common.vec_env import StackedObservations

        stacks: Any
        stacks, inner = state or ({}, None)
        single = self.steps and not is_vectorized_observation(observation, self.observation_space)
        seen = batch_of_one(observation) if single else observation
        for place, step in enumerate(self.steps):
            rows = len(next(iter(seen.values())) if isinstance(seen, dict) else seen)
            if isinstance(step, bytes):
                seen = _normaliser(step).normalize_obs(seen)
            elif place not in stacks:
                stacks[place] = StackedObservations(rows, *step)
                seen = stacks[place].reset(seen)
            else:
                starts = np.zeros(rows, bool) if episode_start is None else episode_start
                ends = stacks[place].observation_space.sample  # SB3 asks for a last observation.
                infos = [{"terminal_observation": ends()} if start else {} for start in starts]
                seen, _ = stacks[place].update(seen, starts, infos)
        masked = action_masks is not None and "action_masks" in keywords_of(self.model.predict)
        masks = {"action_masks": action_masks} if masked else {}
        actions, inner = self.model.predict(
            seen, state=inner, episode_start=episode_start, deterministic=deterministic, **masks
        )
        return actions[0] if single else actions, (stacks, inner)


def model_name(env: Any) -> str | None:
    """Return the name of the user's subclass that a bare env plays, if it changes a frame."""
    own_step = not type(env).step.__module__.startswith(("uav_beam_env.", "stable_baselines3."))
    if own_step or is_a(env, "uav_beam_env.reference", "ReferenceEnv"):
        return None if type(env).__module__.startswith("uav_beam_env.") else class_name(type(env))
    return getattr(getattr(env, "model", None), "name", None)


def is_archive(path: Path) -> bool:
    """Return whether a path is for `read_archive`."""
    return bool(_zoo_settings(path)) if path.is_dir() else path.suffix.lower() == ".zip"


def read_archive(path: Path, trust_pickle: bool) -> SB3Policy:
    """Read a model, with the wrappers of the Zoo run that it is or that it lies in."""
    if not trust_pickle:
        raise InputError(
            f"{path}: SB3 archives hold pickles, which can run any code when loaded. If you trust "
            "its source, add --trust-pickle, or trust_pickle=True in Python."
        )
    found = _zoo_settings(path if path.is_dir() else path.parent)
    if len(found) > 1:
        raise InputError(f"{found[0].parent} holds the settings of several RL Zoo runs.")
    file = path / f"{found[0].name}.zip" if path.is_dir() else path
    if not file.exists():
        others = ", ".join(sorted(other.name for other in path.glob("*.zip"))) or "none"
        raise InputError(f"{path} has no final model, {file.name}. Name another: it has {others}.")
    if not zipfile.is_zipfile(file):
        raise InputError(f"{file} is not a whole zip file.")
    with blamed(str(path)), global_streams_kept():
        policy = SB3Policy.of(_load_model(file))
        recipe = _add_zoo_settings(policy, found[0]) if found else {}
        statistics = file.with_name(
            re.sub(r"_(\d+_steps)\.zip", r"_vecnormalize_\1.pkl", file.name)
        )
        if statistics != file and statistics.is_file():
            policy.steps.append(read_bytes(statistics, MAX_FILE_BYTES))
        elif recipe.get("normalize"):
            policy.steps.append(read_bytes(found[0] / "vecnormalize.pkl", MAX_FILE_BYTES))
            if file.stem != found[0].name:
                policy.missing.append(
                    f"{file.name} has no VecNormalize statistics of its own, so it gets those that "
                    "the run saved last, which differ. Score the final model, or save checkpoints "
                    "with save_vecnormalize=True."
                )
        if frames := recipe.get("frame_stack"):
            space = policy.model.observation_space
            low, high = space.low[..., ::frames], space.high[..., ::frames]
            policy.observation_space = Box(low, high, dtype=space.dtype)
            policy.steps.append((frames, policy.observation_space, None))
    return policy


def _load_model(file: Path) -> Any:
    """Load an archive, which does not name its algorithm, with one that has its kind of policy."""
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise InputError(missing_extra("An SB3 model", "train")) from None
    saved = load_from_zip_file(file, device="cpu")[0] or {}
    for kind in saved.get("policy_class", object).__mro__:
        if kind.__module__.startswith(_LIBRARIES):
            library = importlib.import_module(kind.__module__.partition(".")[0])
            # PPO comes before A2C, and TD3 before DDPG. Each pair shares its policies.
            for name in sorted(library.__all__, reverse=True):
                algorithm = getattr(library, name)
                if kind in getattr(algorithm, "policy_aliases", {}).values():
                    unused: Any = {
                        "buffer_size": 1,
                        "replay_buffer_class": None,
                        "replay_buffer_kwargs": {},
                    }
                    return algorithm.load(file, device="cpu", custom_objects=unused)
    raise InputError(
        "it is no model of SB3 or SB3-Contrib, or its policy's class cannot be imported here. Load "
        "it yourself in a file.py:object."
    )


def _zoo_settings(run: Path) -> list[Path]:
    found = (file.parent for file in sorted(run.glob("*/config.yml")))
    return [folder for folder in found if (folder / "args.yml").is_file()]


def _add_zoo_settings(policy: SB3Policy, folder: Path) -> dict[str, Any]:
    """Give a policy its run's Gymnasium wrappers and env settings. Return the run's recipe.

    The Zoo's order is `env_wrapper`, `vec_env_wrapper`, `normalize`, `frame_stack`.
    """
    recipe, arguments = (
        yaml.unsafe_load(read_text(folder / name, MAX_FILE_BYTES)) or {}
        for name in ("config.yml", "args.yml")
    )
    for wrapper, _ in _wrappers(recipe.get("vec_env_wrapper")):
        if wrapper.__name__ not in NEUTRAL_WRAPPERS:
            raise InputError(
                f"its vec_env_wrapper {wrapper.__name__} cannot be applied. Give the same as a "
                "Gymnasium wrapper, in Agent(model, wrap=...)."
            )
    wrappers = _wrappers(recipe.get("env_wrapper"))
    policy.wrap = partial(_wrap, wrappers) if wrappers else None
    policy.wrappers = [wrapper.__name__ for wrapper, _ in reversed(wrappers)]
    keywords = dict(arguments.get("env_kwargs") or recipe.get("env_kwargs") or {})
    keywords.pop("render_mode", None)
    if isinstance(config := keywords.pop("config", None), str):
        policy.missing.append(
            f"it was trained with the settings of {config}. Give that file as config= or --config."
        )
    settings = given_fields(None if isinstance(config, str) else config, keywords)
    policy.observation = settings.get("observation")
    env_id = folder.name.removeprefix("uav_beam_env:")
    if env_id in ENV_PRESETS and not isinstance(config, str):
        trained = Config(**ENV_PRESETS[env_id]).replace(**settings)
        policy.trained_on = {"env": env_id, "config": trained.model_dump()}
    return recipe


def _wrappers(entries: Any) -> list[tuple[Any, dict[str, Any]]]:
    """Return each wrapper with its keywords. The Zoo lists classes, dotted names or mappings."""
    found = []
    for entry in entries if isinstance(entries, list) else filter(None, [entries]):
        keyed = entry if isinstance(entry, dict) else {entry: {}}
        for name, keywords in keyed.items():
            found.append((pkgutil.resolve_name(name) if isinstance(name, str) else name, keywords))
    return found


def _wrap(wrappers: list[tuple[Any, dict[str, Any]]], env: gymnasium.Env) -> gymnasium.Env:
    for wrapper, keywords in wrappers:
        env = wrapper(env, **keywords)
    return env
