"""Settings that are allowed but would mislead get a warning, and their remedies do not."""

import warnings

import gymnasium
import pytest

from uav_beam_env import Config, InputError
from uav_beam_env.config.fields import ReadBy
from uav_beam_env.config.groups import notes
from uav_beam_env.config.ids import ENV_PRESETS, TASKS, TaskDeclaration
from uav_beam_env.eval import evaluate
from uav_beam_env.policies.built_in import RULE_SETTINGS
from uav_beam_env.storage.resolving import resolve_config

TRACK = "UAVBeamTrack-v0"


@pytest.mark.parametrize(
    ("settings", "message", "remedy"),
    [
        ({"num_pilots": 4}, "num_pilots .4. is below", {"num_pilots": None}),
        ({"payload_blocks": 16, "feedback_delay_ms": 7.7}, "no payload", {"frame_ms": 12}),
        ({"feedback_delay_ms": (0, 8.6)}, "no payload", {"feedback_delay_ms": (0, 5)}),
        (
            {"feedback_delay_ms": 37, "frames_per_episode": 3},
            "after the episode's end",
            {"frames_per_episode": 4},
        ),
        ({"snr_db": 0, "noise_figure_db": 3}, "noise_figure_db has no effect", {"snr_db": None}),
        ({"trace": "munich", "altitude_m": 50}, "altitude_m has no effect", {"snr_db": 5}),
        ({"max_block_ms": 2, "payload_blocks": 2}, "max_block_ms has no", {"payload_blocks": None}),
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


@pytest.mark.parametrize("env_id", [TRACK, "UAVBeamSteer-v0"])
@pytest.mark.parametrize("setting", [{"leakage": 0.1}, {"max_candidates": 5}])
def test_the_search_has_no_effect_without_a_policy_that_searches(env_id, setting):
    message, short = f"{next(iter(setting))} has no effect", {"frames_per_episode": 2}
    with pytest.warns(UserWarning, match=message):
        gymnasium.make(env_id, **setting)
    with pytest.warns(UserWarning, match=message):
        evaluate(["random"], 1, env=env_id, jobs=1, **setting, **short)
    with warnings.catch_warnings(action="error"):
        evaluate(["ag3"], 1, env=env_id, jobs=1, **setting, **short)


def test_a_rule_reads_the_constants_that_name_it():
    for rule, names in RULE_SETTINGS.items():
        assert {name for name, note in notes(ReadBy) if rule in note.readers} == set(names)


def test_a_further_task_needs_only_its_declaration(monkeypatch):
    preset = {"task": "flying", "observation": "map", "tx_power_dbm": 30}
    task = TaskDeclaration({"Fly-v0": preset}, ("map",), refuses=("speed_mps",))
    monkeypatch.setitem(TASKS, "flying", task)
    monkeypatch.setitem(ENV_PRESETS, "Fly-v0", preset)
    assert resolve_config(env="Fly-v0").total_power_dbm == 30
    assert resolve_config(None, {"snr_db": 0}, "Fly-v0").tx_power_dbm is None
    for wrong in ({"speed_mps": 9}, {"observation": "compact"}, {"policy_flops": 1}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            resolve_config(None, wrong, "Fly-v0")


def test_one_bit_cannot_quantise_a_pilot():
    with pytest.raises(InputError, match="effective_csi_bits of at least 2"):
        Config(quantise_pilots=True, effective_csi_bits=1)


def test_every_setting_has_one_line_of_description():
    for name, field in Config.model_fields.items():
        assert field.description and "\n" not in field.description, name
