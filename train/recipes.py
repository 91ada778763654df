"""Training recipes: the shipped hyperparameters, with a user's changes laid over them."""

import os
import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from gymnasium.spaces import Box, Discrete
from pydantic import BeforeValidator, Field, StrictBool, TypeAdapter, ValidationError

from uav_beam_env.config.errors import InputError, missing_extra, suggestion, whole_number
from uav_beam_env.config.model import Config, canonical_name
from uav_beam_env.storage.resolving import read_versioned_mapping
from uav_beam_env.tasks.observations import observation_space
from uav_beam_env.tasks.registry import task_of

FORMAT_VERSION = 1
RecipeLike: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None
NO_CEILING = (
    "This task has no ceiling. The ceiling looks one frame ahead, and a sweep pays off in later "
    "frames. Tune the rules with `uav-beam calibrate`, or train an agent."
)
_MAX_BUFFER_NUMBERS, _MAX_CEILING_NUMBERS = 10**9, 5 * 10**8


ALGORITHMS = ("ppo", "dqn", "a2c", "imitation")
_ACTOR_CRITIC = ("max_grad_norm", "vf_coef", "normalize_advantage")
_OPTIONAL_KEYS = {
    "ppo": (*_ACTOR_CRITIC, "clip_range", "clip_range_vf", "target_kl", "shared_network"),
    "a2c": (*_ACTOR_CRITIC, "use_rms_prop", "rms_prop_eps"),
    "dqn": ("max_grad_norm", "exploration_initial_eps", "tau", "n_steps"),
}
"""What a user may set besides the keys of the shipped recipe. None leaves it to the algorithm."""


@cache
def read_data(name: str) -> dict[str, Any]:
    """Return one of the TOML files in `data/`."""
    return tomllib.loads((resources.files(__package__) / f"data/{name}.toml").read_text("utf-8"))


def require_extra(what: str) -> None:
    """Refuse in one line, before any work, when the extra `train` is not installed."""
    if not all(map(find_spec, ("torch", "stable_baselines3", "tensorboard"))):
        raise InputError(missing_extra(what, "train"))


def read_changes(recipe: RecipeLike) -> dict[str, Any]:
    """Return a user's changes, from a mapping or a TOML, YAML or JSON file."""
    if isinstance(recipe, str | os.PathLike):
        return read_versioned_mapping(Path(recipe), FORMAT_VERSION)
    return {canonical_name(key): value for key, value in (recipe or {}).items()}


def build_recipe(algorithm: str, config: Config, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the shipped recipe for the configuration's task, with `changes`, validated."""
    name = _recipe_name(algorithm, config, changes)
    recipe, optional = _shipped(name, config), _OPTIONAL_KEYS.get(name, ())
    if optional and task_of(config).layout(config):
        optional += ("user_layers",)
    for key, value in changes.items():
        if key not in (*recipe, *optional):
            hint = suggestion(key, [*recipe, *optional])
            if key == "ceiling_frames":
                hint = NO_CEILING
            elif name == "shared-ppo":
                hint += " The keys of Stable-Baselines3's PPO need shared_network=false."
            raise InputError(f"Unknown {name} recipe key {key!r}. {hint}")
        if value is not None or key in recipe:
            recipe[key] = _checked(key, value)
    if "ceiling_frames" in recipe:
        whole_number("ceiling_frames", recipe["ceiling_frames"], 100, max_ceiling_frames(config))
    if "buffer_size" in recipe:
        what, frames = "buffer_size", recipe["buffer_size"]
    elif shares_network(recipe):
        what = "num_envs x frames_per_episode"
        frames = recipe["num_envs"] * config.frames_per_episode
    else:
        what, frames = "num_envs x n_steps", recipe["num_envs"] * recipe["n_steps"]
    if frames * _observation_size(config) > _MAX_BUFFER_NUMBERS:
        raise InputError(f"{what} x the observation's length exceeds {_MAX_BUFFER_NUMBERS:,}.")
    return recipe


def _checked(key: str, value: Any) -> Any:
    """Return a value with the type that `recipes.toml` gives for its key, if within its limits."""
    limits = read_data("recipes")["limits"].get(key)
    kind: Any = StrictBool
    if key == "activation":
        kind = Annotated[Literal["relu", "tanh"], BeforeValidator(canonical_name)]
    elif limits:
        kind = Annotated[
            type(limits[0]), BeforeValidator(_number), Field(ge=limits[0], le=limits[1])
        ]
    if key.endswith("_layers"):
        kind = Annotated[list[kind], Field(max_length=8)]
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"The recipe's {key} cannot be {value!r:.60}: {reason}.") from None


def _number(value: Any) -> Any:
    """Read a quoted number, as YAML gives for 1e-3. Refuse true and false, which would pass."""
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return float(value) if isinstance(value, str) else value


def shares_network(recipe: Mapping[str, Any]) -> bool:
    """Whether a recipe trains the recurrent steering network, and not Stable-Baselines3's."""
    return "hidden_size" in recipe


def _recipe_name(algorithm: str, config: Config, changes: Mapping[str, Any]) -> str:
    """Return the name of the algorithm's table, if the algorithm can take the task's actions."""
    tables, space = _tables(config), task_of(config).action_space(config)
    kind = type(space).__name__
    if algorithm == "dqn" and not isinstance(space, Discrete):
        raise InputError(f"dqn needs Discrete actions, and this task's are {kind}. Use ppo or a2c.")
    if "shared" in tables and isinstance(space, Box):
        if algorithm == "ppo" and changes.get("shared_network") is not False:
            return "shared-ppo"
    elif algorithm == "imitation" or changes.get("shared_network"):
        what = algorithm if algorithm == "imitation" else "shared_network"
        raise InputError(
            f"{what} needs the Box actions of a steering id with action=drift, and this task's "
            f"are {kind}."
        )
    known = [name for name in ALGORITHMS if name in tables]
    if algorithm not in known:
        raise InputError(
            f"There is no recipe for the algorithm {algorithm!r}. "
            f"{suggestion(algorithm, known)} Any other can be trained on SB3VecEnv."
        )
    return algorithm


def _tables(config: Config) -> dict[str, dict[str, Any]]:
    """Return the task's section of `recipes.toml`."""
    return read_data("recipes")[task_of(config).recipe]


def _shipped(name: str, config: Config) -> dict[str, Any]:
    tables = _tables(config)
    if name not in _OPTIONAL_KEYS:
        return tables["shared"] | tables[name]
    recipe = tables["common"] | tables[name]
    if isinstance(task_of(config).action_space(config), Box):
        recipe |= tables["box"]
    if has_memory(config):
        recipe |= tables.get("memory", {})
    if has_memory(config) and config.reward == "net_se":
        scheduled = tables.get("scheduled", {})
        recipe |= {key: value for key, value in scheduled.items() if key in recipe}
    if "ceiling_frames" in recipe:
        recipe["ceiling_frames"] = min(recipe["ceiling_frames"], max_ceiling_frames(config))
    return recipe


def has_memory(config: Config) -> bool:
    """Whether an action changes later rewards through the scheduler's average rates."""
    return config.reward == "proportional_fair" or config.num_users > config.num_rf_chains


def has_ceiling(config: Config) -> bool:
    """Whether the task is judged well by one frame's rewards. Its recipe says so."""
    return "ceiling_frames" in _tables(config)["common"]


def max_ceiling_frames(config: Config) -> int:
    """Return how many frames of this observation a ceiling's regression may hold in memory."""
    return _MAX_CEILING_NUMBERS // (_observation_size(config) + 20)


def _observation_size(config: Config) -> int:
    return observation_space(config, config.observation).shape[0]
