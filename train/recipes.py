"""Training recipes: the shipped hyperparameters, with a user's changes laid over them."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from gymnasium.spaces import Box, Discrete
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, ValidationError

from uav_beam_env.config.errors import InputError, missing_extra, suggestion, whole_number
from uav_beam_env.config.model import Config, canonical_name
from uav_beam_env.storage.loading import read_versioned_mapping
from uav_beam_env.tasks.observations import observation_space
from uav_beam_env.tasks.registry import task_of

FORMAT_VERSION = 1
RecipeLike: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None
NO_CEILING = (
    "This task has no ceiling. The ceiling looks one frame ahead, and a sweep pays off in later "
    "frames. Tune the rules with `uav-beam calibrate`, or train an agent."
)
_MAX_BUFFER_NUMBERS, _MAX_CEILING_NUMBERS = 10**9, 5 * 10**8


def _read_number(value: Any) -> Any:
    """Read a quoted number, as YAML gives for 1e-3. Refuse true and false, which would pass."""
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return float(value) if isinstance(value, str) else value


Whole: TypeAlias = Annotated[int, BeforeValidator(_read_number)]
Count: TypeAlias = Annotated[Whole, Field(ge=1, le=10**5)]
Weight: TypeAlias = Annotated[float, BeforeValidator(_read_number), Field(ge=0, le=1e30)]
Fraction: TypeAlias = Annotated[float, BeforeValidator(_read_number), Field(ge=0, le=1)]


class Recipe(BaseModel):
    """The keys of every recipe. In the subclasses, a default of None leaves it to the algorithm."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    steps: Whole = Field(ge=1, le=10**12)
    num_envs: Whole = Field(ge=1, le=65_536)
    checkpoint_steps: Whole = Field(ge=1, le=10**12)
    validation_topologies: Whole = Field(ge=2, le=10**6)
    comparison_topologies: Whole = Field(ge=2, le=10**6)
    learning_rate: Fraction


class _StableBaselinesRecipe(Recipe):
    ceiling_frames: Whole | None = None
    hidden_layers: list[Annotated[Whole, Field(ge=1, le=1024)]] = Field(max_length=8)
    activation: Annotated[Literal["relu", "tanh"], BeforeValidator(canonical_name)]
    twin_baseline: StrictBool
    gamma: Fraction
    max_grad_norm: Weight | None = None


class _ActorCriticRecipe(_StableBaselinesRecipe):
    n_steps: Count
    gae_lambda: Fraction
    ent_coef: Weight
    vf_coef: Weight | None = None
    normalize_advantage: StrictBool | None = None


class PPORecipe(_ActorCriticRecipe):
    """Stable-Baselines3's proximal policy optimisation."""

    batch_size: Whole = Field(ge=2, le=10**6)
    n_epochs: Count
    shared_network: Literal[False] | None = None
    clip_range: Weight | None = None
    clip_range_vf: Weight | None = None
    target_kl: Weight | None = None


class A2CRecipe(_ActorCriticRecipe):
    """Stable-Baselines3's advantage actor-critic."""

    use_rms_prop: StrictBool | None = None
    rms_prop_eps: Weight | None = None


class DQNRecipe(_StableBaselinesRecipe):
    """Stable-Baselines3's deep Q-network."""

    buffer_size: Whole = Field(ge=1, le=10**8)
    learning_starts: Whole = Field(ge=0, le=10**12)
    batch_size: Whole = Field(ge=2, le=10**6)
    train_freq: Count
    gradient_steps: Count
    target_update_interval: Whole = Field(ge=1, le=10**8)
    exploration_fraction: Fraction
    exploration_final_eps: Fraction
    exploration_initial_eps: Fraction | None = None
    tau: Fraction | None = None
    n_steps: Count | None = None


class ImitationRecipe(Recipe):
    """One steering network for all UEs, whose drifts are fitted to the true ones."""

    hidden_size: Whole = Field(ge=1, le=1024)
    batch_episodes: Count
    n_epochs: Count
    gamma: Fraction
    drift_gamma: Fraction
    gae_lambda: Fraction
    clip_range: Weight
    drift_coef: Weight
    ent_coef: Weight
    vf_coef: Weight
    max_grad_norm: Weight


class SharedPPORecipe(ImitationRecipe):
    """The same network, whose drifts are learned from rewards."""

    shared_network: StrictBool
    initial_drift_noise: Weight = Field(ge=1e-3, le=3)
    final_drift_noise: Weight = Field(ge=1e-3, le=3)


ALGORITHMS = ("ppo", "dqn", "a2c", "imitation")
_RECIPES: dict[str, type[Recipe]] = {
    "ppo": PPORecipe,
    "dqn": DQNRecipe,
    "a2c": A2CRecipe,
    "shared-ppo": SharedPPORecipe,
    "imitation": ImitationRecipe,
}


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
    if "ceiling_frames" in changes and not has_ceiling(config):
        raise InputError(f"ceiling_frames cannot be set. {NO_CEILING}")
    recipe = _validated(name, _shipped(name, config) | dict(changes))
    if has_ceiling(config):
        whole_number(
            "ceiling_frames", recipe.get("ceiling_frames"), 100, max_ceiling_frames(config)
        )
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


def shares_network(recipe: Mapping[str, Any]) -> bool:
    """Whether a recipe trains one network for all UEs, and not one of Stable-Baselines3's."""
    return "hidden_size" in recipe


def _recipe_name(algorithm: str, config: Config, changes: Mapping[str, Any]) -> str:
    """Return the name of the algorithm's recipe, if the algorithm can take the task's actions."""
    if algorithm not in ALGORITHMS:
        raise InputError(
            f"There is no recipe for the algorithm {algorithm!r}. "
            f"{suggestion(algorithm, ALGORITHMS)} Any other can be trained on SB3VecEnv."
        )
    space = task_of(config).action_space(config)
    kind = type(space).__name__
    if algorithm == "dqn" and not isinstance(space, Discrete):
        raise InputError(f"dqn needs Discrete actions, and this task's are {kind}. Use ppo or a2c.")
    if isinstance(space, Box):
        shared = algorithm == "ppo" and changes.get("shared_network") is not False
        return "shared-ppo" if shared else algorithm
    if algorithm == "imitation" or changes.get("shared_network"):
        what = algorithm if algorithm == "imitation" else "shared_network"
        raise InputError(
            f"{what} needs the Box actions of a steering id with action=drift, and this task's "
            f"are {kind}."
        )
    return algorithm


def _shipped(name: str, config: Config) -> dict[str, Any]:
    text = (resources.files(__package__) / "data/recipes.toml").read_text("utf-8")
    tables = tomllib.loads(text)[config.task]
    if issubclass(_RECIPES[name], ImitationRecipe):
        return tables["shared"] | tables[name]
    recipe = tables["common"] | tables[name]
    if has_memory(config):
        recipe |= tables.get("memory", {})
    if has_memory(config) and config.reward == "net_se":
        scheduled = tables.get("scheduled", {})
        recipe |= {key: value for key, value in scheduled.items() if key in recipe}
    if has_ceiling(config):
        recipe["ceiling_frames"] = min(recipe["ceiling_frames"], max_ceiling_frames(config))
    return recipe


def _validated(name: str, values: dict[str, Any]) -> dict[str, Any]:
    model = _RECIPES[name]
    try:
        return model.model_validate(values).model_dump(exclude_none=True)
    except ValidationError as error:
        problem = error.errors()[0]
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        hint = suggestion(key, model.model_fields)
        if model is SharedPPORecipe and key in PPORecipe.model_fields:
            hint = "It is a key of Stable-Baselines3's PPO, which shared_network=false selects."
        raise InputError(f"Unknown {name} recipe key {key!r}. {hint}")
    reason = problem["msg"].removeprefix("Value error, ")
    raise InputError(f"The recipe's {key} cannot be {values[key]!r:.60}: {reason}.")


def has_memory(config: Config) -> bool:
    """Whether an action changes later rewards through the scheduler's average rates."""
    return config.reward == "proportional_fair" or config.num_users > config.num_rf_chains


def has_ceiling(config: Config) -> bool:
    """Whether the task is the paper's, the only one that is judged well by one frame's rewards."""
    return config.task == "refinement"


def max_ceiling_frames(config: Config) -> int:
    """Return how many frames of this observation a ceiling's regression may hold in memory."""
    return _MAX_CEILING_NUMBERS // (_observation_size(config) + 20)


def _observation_size(config: Config) -> int:
    return observation_space(config, config.observation).shape[0]
