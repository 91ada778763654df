"""Warns of settings that are allowed, but give results that would mislead."""

import math

from uav_beam_env.config.errors import warn
from uav_beam_env.config.fields import bounds
from uav_beam_env.config.model import Config

_LEAST_PAYLOAD = 0.02  # As a share of the frame.
_MOST_PATH_LOSS_ERROR_DB = 3.0


def warn_of_misleading_settings(config: Config) -> None:
    """Give each of this module's warnings that applies."""
    if config.num_pilots < config.num_rf_chains:
        warn(
            f"num_pilots ({config.num_pilots}) is below num_rf_chains ({config.num_rf_chains}). So "
            "few pilots cannot tell the RF chains apart, but the model estimates them all the "
            f"same, which flatters every scheme. Set num_pilots={config.num_rf_chains}."
        )
    if config.num_beams < config.num_antennas and "num_beams" not in config.model_fields_set:
        warn(
            f"num_antennas is {config.num_antennas}, but num_beams keeps its default of "
            f"{config.num_beams}, so {1 - config.num_beams / config.num_antennas:.0%} of the "
            f"directions have no beam. Set num_beams={config.num_antennas}, or set "
            f"num_beams={config.num_beams} if that is what you want."
        )
    for delay_ms in sorted(set(bounds(config.feedback_delay_ms))):
        _warn_of_no_payload(config, delay_ms)
    uav_speed = bounds(config.speed_mps)[1] if config.flight is None else 0.0
    seconds = config.frames_per_episode * config.frame_ms * 1e-3
    warn_of_fixed_path_loss(config, (uav_speed + bounds(config.user_speed_mps)[1]) * seconds)


def _warn_of_no_payload(config: Config, delay_ms: float) -> None:
    """Warn if a full sweep, the feedback and the pilots leave next to no time for data."""
    symbol_ms, frame_ms = config.symbol_us * 1e-3, config.frame_ms
    latency_ms = bounds(config.latency_scale)[1] * bounds(config.pipeline_latency_us)[1] * 1e-3
    symbols = config.num_beams + config.num_users + config.num_pilots
    start_ms = symbols * symbol_ms + delay_ms + latency_ms
    frames = math.ceil(start_ms / frame_ms)
    busy_ms = start_ms + (config.payload_blocks - 1) * config.num_pilots * symbol_ms
    if config.task != "refinement" and frames > config.frames_per_episode:
        warn(
            f"With feedback_delay_ms={delay_ms:g}, the first report arrives after the episode's "
            "end, so there is no payload. Raise frames_per_episode, or lower the delay."
        )
    elif frames * frame_ms - busy_ms < _LEAST_PAYLOAD * frame_ms:
        warn(
            f"A frame with a full sweep has no payload, or next to none: with feedback_delay_ms="
            f"{delay_ms:g} and payload_blocks={config.payload_blocks}, the sweep, the feedback and "
            f"the pilots take {busy_ms:.2f} of {frames * frame_ms:g} ms. Its net SE is then about "
            "0, and the fairness index means nothing. Lower either setting, or raise frame_ms."
        )


def warn_of_fixed_path_loss(config: Config, travel_m: float) -> bool:
    """Warn if moving by `travel_m` would change a typical UE's path loss. Return whether it did.

    The UEs lie all around the start, so their mean squared distance grows by `travel_m ** 2`.
    """
    mean_square = bounds(config.altitude_m)[0] ** 2 + bounds(config.cell_radius_m)[0] ** 2 / 2
    error_db = 5 * bounds(config.los_exponent)[1] * math.log10(1 + travel_m**2 / mean_square)
    if config.update_path_loss or error_db <= _MOST_PATH_LOSS_ERROR_DB:
        return False
    warn(
        f"The UAV moves up to {travel_m:.0f} m relative to the UEs in an episode, but they keep "
        f"their first path loss, which by the end is about {error_db:.0f} dB too low. Set "
        "update_path_loss=True, or lower frames_per_episode."
    )
    return True
