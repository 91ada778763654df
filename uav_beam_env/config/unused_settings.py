"""Warns of settings that a run would accept and not use."""

from collections.abc import Collection, Iterator

from uav_beam_env.config.cautions import warn_of_misleading_settings
from uav_beam_env.config.errors import warn
from uav_beam_env.config.fields import bounds
from uav_beam_env.config.groups import ConflictSettings, RefinementSettings, SceneSettings
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.config.model import Config

_ASSUMED = ("yaw_rate_base_rad_s", "yaw_rate_slope_rad_s", "attitude_frequency_hz")
_SCALE = ("cell_radius_m", "los_exponent")  # With `altitude_m`, they say where `snr_db` holds.
LEVEL_SETTINGS = (
    *RefinementSettings.model_fields,
    *(name for name in ConflictSettings.model_fields if not name.startswith("reference_")),
)
"""What only the choice of a refinement level, and its search, depend on."""


def unused_settings(config: Config) -> Iterator[tuple[Collection[str], str]]:
    """Yield the settings that have no effect under this configuration, with the reason."""
    if config.flight is None:
        yield ["flight_min_height_m"], "without a flight"
    else:
        yield ["speed_mps", "pitch_rate_ratio"], "with a flight, whose log gives the motion"
        yield _ASSUMED, "with a flight, except on the motion that the policy predictive assumes"
    if config.trace is not None:
        replaced = [name for name in SceneSettings.model_fields if name not in _SCALE]
        yield replaced, "with a trace, whose file gives the scene"
    elif config.num_paths == 1:
        yield ["scatterer_radius_m", "rician_factor_db"], "with num_paths=1"
    if round(bounds(config.hotspot_fraction)[1] * config.num_users) == 0:
        yield ["num_hotspots", "hotspot_radius_m"], "while hotspot_fraction puts no UE in a hotspot"
    if config.reward != "reliability":
        yield ["outage_penalty"], "unless reward is 'reliability'"
    if config.num_users <= config.num_rf_chains:
        yield ["scheduler"], "unless num_users exceeds num_rf_chains: every UE is served"
    if config.num_subcarriers == 1:
        yield ["bandwidth_mhz"], "with num_subcarriers=1"
    if not config.has_blockage:
        yield ["blockage_duration_s", "blockage_loss_db"], "with blockage_rate_hz=0"
    elif bounds(config.blockage_loss_db)[1] == 0:
        yield ["blockage_rate_hz", "blockage_duration_s"], "with blockage_loss_db=0"
    if config.frames_per_episode == 1:
        yield ["report_loss"], "with frames_per_episode=1: the first report is never lost"
        yield ["update_path_loss"], "with frames_per_episode=1"
    if config.flight is None and bounds(config.speed_mps)[1] == 0 and not config.users_move:
        yield ["update_path_loss"], "while neither the UAV nor the UEs move"
    if config.task == "refinement":
        yield ["hold_waits_for_feedback"], "on the paper's task, which sweeps in every frame"
    if bounds(config.latency_scale)[1] == 0:
        yield ["processor_gflops", "pipeline_latency_us"], "with latency_scale=0"


def warn_if_changed(
    config: Config, names: Collection[str], reason: str, asked: Collection[str] = ()
) -> None:
    """Warn of each of `names` that the user chose: it was `asked` for, or is no id's default."""
    for name in names:
        default = Config.model_fields[name].default
        defaults = [preset.get(name, default) for preset in ENV_PRESETS.values()]
        if name in asked or getattr(config, name) not in defaults:
            warn(f"{name} has no effect {reason}.")


def check_effects(config: Config, asked: Collection[str] = ()) -> None:
    """Warn of settings that have no effect, and of those that give misleading results."""
    for names, reason in unused_settings(config):
        warn_if_changed(config, names, reason, asked)
    warn_of_misleading_settings(config)
