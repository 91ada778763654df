"""Catches subclasses of `ReferenceEnv` that would not change the model as their authors think."""

import copy
from difflib import get_close_matches

import numpy as np

from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.model import Config
from uav_beam_env.config.unused_settings import warn_if_changed
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.reference import antennas
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.scene import Paths

MODEL_METHODS = ("paths", "codebook", "report", "scheduler", "precoder", "flops", "utility")
_PATH_SETTINGS = (
    *("trace", "update_path_loss", "num_paths", "num_oscillators", "rician_factor_db"),
    *("scatterer_radius_m", "los_environment", "los_exponent", "los_shadowing_db"),
    *("nlos_exponent", "nlos_excess_loss_db", "nlos_shadowing_db"),
)
_OTHER_NAMES = {"channel": "paths", "schedule": "scheduler", "precode": "precoder"}


def is_overridden(model: LinkModel, method: str) -> bool:
    """Return whether a model has a method of its own in place of the paper's."""
    return getattr(getattr(model, method), "__func__", None) is not getattr(LinkModel, method)


def check_subclass(subclass: type, base: type) -> None:
    """Say so if a subclass defines something that seems to change the model, and does not."""
    for name, value in vars(subclass).items():
        if name.startswith("_") or hasattr(base, name):
            continue
        if name in Config.model_fields:
            raise InputError(
                f"{subclass.__name__}.{name} would be ignored, since {name} is a setting. Pass it "
                f"as a keyword, as in {subclass.__name__}({name}=...)."
            )
        near = get_close_matches(_OTHER_NAMES.get(name, name), MODEL_METHODS, n=1, cutoff=0.8)
        if callable(value) and near and getattr(subclass, near[0]) is getattr(base, near[0]):
            warn(f"The model never calls {subclass.__name__}.{name}. Did you mean {near[0]!r}?")
    for mixin in subclass.__mro__[subclass.__mro__.index(base) + 1 :]:
        for name in vars(mixin).keys() & MODEL_METHODS:
            if mixin is not LinkModel and getattr(subclass, name) is getattr(base, name):
                raise InputError(
                    f"{mixin.__name__}.{name} would be ignored. Among the bases of "
                    f"{subclass.__name__}, put {mixin.__name__} before {base.__name__}."
                )


def check_scheduler(model: LinkModel, config: Config) -> None:
    """Say so if a model's own scheduler would have no effect under some settings."""
    if not is_overridden(model, "scheduler"):
        return
    name = f"{type(model).__name__}.scheduler"
    if isinstance(config.scheduler, UserFunction):
        raise InputError(f"{name} and the setting scheduler both pick the UEs. Give only one.")
    if config.num_users <= config.num_rf_chains:
        warn(f"{name} has no effect unless num_users exceeds num_rf_chains: every UE is served.")


def check_episode(model: LinkModel) -> None:
    """Warn of paths and codebooks that break what the rest of the model takes for granted."""
    config, name = model.scenario, type(model).__name__
    if is_overridden(model, "paths"):
        _check_paths(model)
    if is_overridden(model, "codebook"):
        overlap = np.abs(antennas.dft_codebook(config).conj().T @ model.codewords)
        if (np.diag(overlap) < 0.5 * overlap.max(axis=0)).any():
            warn(
                f"Codeword m of {name}.codebook does not point where codeword m of the built-in "
                "codebook does. Sectors, narrow and wide sweeps, aims, and the policies that "
                "track a direction all assume that it does."
            )


def _check_paths(model: LinkModel) -> None:
    config, name = model.scenario, f"{type(model).__name__}.paths"
    twin, built_in_calls = copy.copy(model), []
    twin.scene = copy.copy(model.scene)

    def built_in_paths(t: float, path_loss_t: float) -> Paths:
        built_in_calls.append(t)
        return model.scene.paths(t, path_loss_t)

    vars(twin.scene)["paths"] = built_in_paths
    channels = twin.channel_at(0.0)
    if not np.array_equal(channels, twin.channel_at(0.0)):
        warn(
            f"{name} gives different paths when it is asked twice for the same time. The sweep "
            "and the payload then meet unrelated channels, and policies are not paired. Draw from "
            "np.random.default_rng(self.key), made anew in each call."
        )
    if not built_in_calls:
        reason = f"unless {name} reads it itself, since that does not call super().paths"
        warn_if_changed(config, _PATH_SETTINGS, reason)
        twin.blocked = ~model.blocked
        if config.has_blockage and np.array_equal(channels, twin.channel_at(0.0)):
            warn(f"blockage_rate_hz has no effect, since {name} does not read self.blocked.")
