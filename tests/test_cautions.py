"""Settings that are allowed but would mislead get a warning, and their remedies do not."""

import warnings

import gymnasium
import pytest

from tests.radio.conftest import sources as sources
from uav_beam_env import Config, InputError
from uav_beam_env.storage.resolving import resolve_config

TRACK = "UAVBeamTrack-v0"


@pytest.mark.parametrize(
    ("settings", "message", "remedy"),
    [
        ({"num_antennas": 256}, "50% of the directions .* num_beams=256", {"num_beams": 256}),
        ({"num_antennas": 256}, "num_beams=128 if that is what you want", {"num_beams": 128}),
        ({"payload_blocks": 16, "feedback_delay_ms": 7.7}, "no payload", {"frame_ms": 12}),
        ({"feedback_delay_ms": (0, 8.6)}, "no payload", {"feedback_delay_ms": (0, 5)}),
        (
            {"feedback_delay_ms": 37, "frames_per_episode": 3},
            "after the episode's end",
            {"frames_per_episode": 4},
        ),
        (
            {"frames_per_episode": 10_000, "speed_mps": 80},
            "8000 m .* 33 dB too low",
            {"update_path_loss": True},
        ),
        ({"update_path_loss": True, "speed_mps": 0}, "has no effect", {"user_speed_mps": 1}),
    ],
)
def test_the_warning_comes_and_its_remedy_ends_it(settings, message, remedy):
    with pytest.warns(UserWarning, match=message):
        resolve_config(None, settings, TRACK)
    with warnings.catch_warnings(action="error"):
        resolve_config(None, settings | remedy, TRACK)


def test_waiting_on_a_hold_has_no_effect_where_every_frame_sweeps():
    with pytest.warns(UserWarning, match="hold_waits_for_feedback has no effect"):
        resolve_config(None, {"hold_waits_for_feedback": True})


def test_a_recorded_flight_that_leaves_its_users_behind_is_warned_of(sources):
    small_cell = {"cell_radius_m": 2, "min_radius_m": 0, "altitude_m": 2}
    env = gymnasium.make(TRACK, **sources["flight"], **small_cell)
    with pytest.warns(UserWarning, match="update_path_loss=True"):
        env.reset(seed=0)


def test_one_bit_cannot_quantise_a_pilot():
    with pytest.raises(InputError, match="effective_csi_bits of at least 2"):
        Config(quantise_pilots=True, effective_csi_bits=1)


def test_every_setting_has_one_line_of_description():
    for name, field in Config.model_fields.items():
        assert field.description and "\n" not in field.description, name
