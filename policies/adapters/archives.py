"""SB3's `model.zip`, and the run folders of RL Zoo. Reading either can run any code.

A Zoo run holds `ENV.zip`, perhaps `best_model.zip` and checkpoints, and a folder `ENV` with
`config.yml`, `args.yml` and, if it normalised, `vecnormalize.pkl`. A checkpoint
`NAME_N_steps.zip` may have statistics of its own beside it, in `NAME_vecnormalize_N_steps.pkl`.
"""

import inspect
import pickle
import pkgutil
import re
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import yaml

from uav_beam_env.config.errors import InputError, blamed, missing_extra
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.config.model import Config
from uav_beam_env.policies.adapters.env_info import NEUTRAL_WRAPPERS
from uav_beam_env.policies.adapters.sb3 import FrozenNormaliser, SB3Policy
from uav_beam_env.policies.isolation.streams import global_streams_kept
from uav_beam_env.storage.files import read_bytes, read_text
from uav_beam_env.storage.loading import MAX_FILE_BYTES
from uav_beam_env.storage.resolving import given_fields

MAX_STATISTICS_BYTES = 2**30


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
    try:
        import stable_baselines3  # noqa: F401
    except ImportError:
        raise InputError(missing_extra("An SB3 model", "train")) from None
    with blamed(str(path)), global_streams_kept():
        policy, saved = _read_model(file)
        recipe = _add_zoo_settings(policy, found[0]) if found else {}
        statistics = _checkpoint_statistics(file)
        if statistics is None and recipe.get("normalize"):
            statistics = found[0] / "vecnormalize.pkl"
            if file.stem != found[0].name:
                policy.missing += (
                    f"{file.name} has no VecNormalize statistics of its own, so it gets those that "
                    "the run saved last, which differ. Score the final model, or save checkpoints "
                    "with save_vecnormalize=True.",
                )
        if statistics is not None:
            normaliser = pickle.loads(read_bytes(statistics, MAX_STATISTICS_BYTES))
            policy.steps.append(FrozenNormaliser(normaliser))
            if not found and normaliser.observation_space.shape != policy.observation_space.shape:
                raise InputError(
                    f"{statistics.name} has another shape than the model's observations. Load the "
                    "model with the env of its training."
                )
        elif not found:
            policy.check_normalisation(saved, None)
        if frames := recipe.get("frame_stack"):
            _add_frame_stack(policy, frames)
    return policy


def _zoo_settings(run: Path) -> list[Path]:
    found = (file.parent for file in sorted(run.glob("*/config.yml")))
    return [folder for folder in found if (folder / "args.yml").is_file()]


def _checkpoint_statistics(file: Path) -> Path | None:
    """Return the statistics that SB3's `CheckpointCallback` saved with a checkpoint, if any."""
    named = re.fullmatch(r"(.*)_(\d+_steps)", file.stem)
    statistics = file.with_name(f"{named[1]}_vecnormalize_{named[2]}.pkl") if named else None
    return statistics if statistics and statistics.is_file() else None


def _read_model(file: Path) -> tuple[SB3Policy, dict[str, Any]]:
    """Return the network and the saved attributes. An archive does not name its algorithm."""
    from stable_baselines3.common.save_util import load_from_zip_file

    saved, weights, _ = load_from_zip_file(file, device="cpu")
    if not saved or "policy_class" not in saved or "policy" not in weights:
        raise InputError("it is no SB3 model, or its policy's class cannot be imported here.")
    keywords = dict(saved["policy_kwargs"])
    if "lr_schedule" in inspect.signature(saved["policy_class"]).parameters:
        keywords["lr_schedule"] = lambda _: 0.0
    network = saved["policy_class"](saved["observation_space"], saved["action_space"], **keywords)
    network.load_state_dict(weights["policy"])
    exploration = saved.get("exploration_rate", 0.0)
    return SB3Policy(network, network.observation_space, exploration=exploration), saved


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
    policy.wrappers = tuple(wrapper.__name__ for wrapper, _ in reversed(wrappers))
    keywords = dict(arguments.get("env_kwargs") or recipe.get("env_kwargs") or {})
    config = keywords.pop("config", None)
    keywords.pop("render_mode", None)
    if isinstance(config, str):
        policy.missing += (
            f"it was trained with the settings of {config}. Give that file as config= or --config.",
        )
    settings = given_fields(None if isinstance(config, str) else config, keywords)
    policy.observation = settings.get("observation")
    env_id = folder.name.removeprefix("uav_beam_env:")
    if env_id in ENV_PRESETS and not isinstance(config, str):
        trained = Config(**ENV_PRESETS[env_id] | settings)
        policy.trained_on = {"env": env_id, "config": trained.model_dump()}
    return recipe


def _add_frame_stack(policy: SB3Policy, frames: int) -> None:
    space = policy.observation_space
    if not isinstance(space, gymnasium.spaces.Box):
        raise InputError(f"frame_stack is applied to a Box only, not to {space}.")
    low, high = space.low[..., ::frames], space.high[..., ::frames]
    policy.observation_space = gymnasium.spaces.Box(low, high, dtype=low.dtype.type)
    policy.steps.append((frames, policy.observation_space, None))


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
