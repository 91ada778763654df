"""A setting of the radio takes effect, or is refused, or is warned of."""

import gymnasium
import numpy as np
import pytest

from tests.radio.cases import EVERYTHING, SOURCES, on
from uav_beam_env import Config, InputError
from uav_beam_env.config.groups import RadioSettings
from uav_beam_env.eval import evaluate

ENVS = ("UAVBeam-v0", "UAVBeamTrack-v0")
NEEDS = {
    "blockage_duration_s": "blockage_rate_hz",
    "blockage_loss_db": "blockage_rate_hz",
}
CHANGES = EVERYTHING | {"blockage_loss_db": 10}


def sinrs(env_id, fields):
    """The pilots are weak, so that the noise of a sweep changes beams within a few frames."""
    env = gymnasium.make_vec(env_id, 3, frames_per_episode=5, pilot_boost=0.1, **fields)
    env.reset(seed=0)
    return np.array([env.step([1, 2, 3])[4]["sinr"] for _ in range(4)])


def test_these_tests_know_every_setting():
    others = {"attitude_error_deg", "max_block_ms"}
    assert {*CHANGES, *others} == {*RadioSettings.model_fields, "bandwidth_mhz"}


@pytest.mark.parametrize("env_id", ENVS)
@pytest.mark.parametrize("source", SOURCES)
def test_every_setting_changes_the_sinrs_alone_and_among_all_others(source, env_id, sources):
    full = on(sources[source], CHANGES)
    plain = sources[source] | {"sweep_noise": False}
    among_all = sinrs(env_id, full)
    for name in full.keys() - sources[source].keys():
        needed = plain | {other: CHANGES[other] for other in [NEEDS.get(name)] if other}
        alone = sinrs(env_id, needed | {name: CHANGES[name]})
        assert not np.allclose(alone, sinrs(env_id, needed)), name
        others = {key: value for key, value in full.items() if name not in (key, NEEDS.get(key))}
        assert not np.allclose(sinrs(env_id, plain | others), among_all), name


@pytest.mark.parametrize("env_id", ENVS)
@pytest.mark.parametrize("name", [*NEEDS, "attitude_error_deg"])
def test_a_setting_that_needs_another_warns_without_it(name, env_id):
    fields = {name: CHANGES.get(name, 0.2)}
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        gymnasium.make(env_id, **fields)
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        evaluate("gs", 2, env=env_id, jobs=1, frames_per_episode=2, **fields)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"trace": "munich", "user_speed_mps": 1}, "user_speed_mps must be 0 with a trace"),
        ({"trace": "munich", "user_speed_mps": (0, 1)}, "user_speed_mps must be 0 with a trace"),
        ({"trace": "munich", "flight": "log.csv"}, "flight and trace"),
        ({"user_speed_mps": (5, 1)}, "user_speed_mps.*backwards"),
        ({"array_rows": 3}, "array_rows.*num_antennas"),
        ({"array_rows": 16, "num_beams": 120}, "array_rows.*num_beams"),
        ({"element_pattern": "dipole"}, "element_pattern.*3gpp"),
        ({"num_subcarriers": 257}, "num_subcarriers.*256"),
        ({"num_subcarriers": 2, "bandwidth_mhz": 56_000}, "below 0 Hz"),
        ({"payload_blocks": 65}, "payload_blocks.*64"),
        ({"payload_blocks": 20, "frame_ms": 1}, "payload_blocks fill the frame"),
        ({"blockage_duration_s": 0}, "blockage_duration_s"),
        ({"report_loss": 1.5}, "report_loss"),
    ],
)
def test_what_has_no_meaning_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        Config(**fields)


def test_the_hard_id_takes_a_trace_only_with_its_users_stopped():
    with pytest.raises(InputError, match="user_speed_mps must be 0"):
        gymnasium.make("UAVBeamTrackHard-v0", trace="munich")
    assert sinrs("UAVBeamTrackHard-v0", {"trace": "munich", "user_speed_mps": 0}).any()
