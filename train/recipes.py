"""Training recipes: the shipped hyperparameters, with a user's changes laid over them."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, ValidationError

from uav_beam_env.config.errors import InputError, missing_extra, suggestion, whole_number
from uav_beam_env.config.loading import read_versioned_mapping
from uav_beam_env.config.model import Config, canonical_name
from uav_beam_env.tasks.observations import observation_space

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


ALGORITHMS: dict[str, type[Recipe]] = {"ppo": PPORecipe, "dqn": DQNRecipe, "a2c": A2CRecipe}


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
    if algorithm not in ALGORITHMS:
        raise InputError(f"Unknown algorithm {algorithm!r}. {suggestion(algorithm, ALGORITHMS)}")
    if "ceiling_frames" in changes and not has_ceiling(config):
        raise InputError(f"ceiling_frames cannot be set. {NO_CEILING}")
    recipe = _validated(algorithm, _shipped(algorithm, config) | dict(changes))
    if has_ceiling(config):
        whole_number(
            "ceiling_frames", recipe.get("ceiling_frames"), 100, max_ceiling_frames(config)
        )
    if "buffer_size" in recipe:
        what, frames = "buffer_size", recipe["buffer_size"]
    else:
        what, frames = "num_envs x n_steps", recipe["num_envs"] * recipe["n_steps"]
    if frames * _observation_size(config) > _MAX_BUFFER_NUMBERS:
        raise InputError(f"{what} x the observation's length exceeds {_MAX_BUFFER_NUMBERS:,}.")
    return recipe


def _shipped(algorithm: str, config: Config) -> dict[str, Any]:
    text = (resources.files(__package__) / "data/recipes.toml").read_text("utf-8")
    tables = tomllib.loads(text)[config.task]
    recipe = tables["common"] | tables[algorithm]
    if has_memory(config):
        recipe |= tables.get("memory", {})
    if has_memory(config) and config.reward == "net_se":
        scheduled = tables.get("scheduled", {})
        recipe |= {key: value for key, value in scheduled.items() if key in recipe}
    if has_ceiling(config):
        recipe["ceiling_frames"] = min(recipe["ceiling_frames"], max_ceiling_frames(config))
    return recipe


def _validated(algorithm: str, values: dict[str, Any]) -> dict[str, Any]:
    model = ALGORITHMS[algorithm]
    try:
        return model.model_validate(values).model_dump(exclude_none=True)
    except ValidationError as error:
        problem = error.errors()[0]
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        hint = suggestion(key, model.model_fields)
        raise InputError(f"Unknown {algorithm} recipe key {key!r}. {hint}")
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
