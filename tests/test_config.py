import json
import math

import gymnasium
import pytest

from uav_beam_env import Config, InputError
from uav_beam_env.storage.resolving import parse_assignments, resolve_config

FILES = {
    "a.toml": 'format_version = 1\nSpeed_MPS = [10, 60]\nlos_environment = "Dense Urban"\n',
    "a.yaml": "speed_mps: [10, 60]\nlos-environment: dense_urban\n",
    "a.JSON": json.dumps({"speed_mps": [10, 60], "los_environment": "dense-urban"}),
}
NUMERIC = [name for name, value in Config() if type(value) in (int, float)] + ["tx_power_dbm"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", FILES)
def test_files_of_every_kind_and_encoding_agree(tmp_path, name, encoding):
    (tmp_path / name).write_text(FILES[name], encoding=encoding, newline="\r\n")
    expected = Config(speed_mps=(10, 60), los_environment="dense_urban")
    assert resolve_config(tmp_path / name).model_dump() == expected.model_dump()


def test_keywords_override_the_mapping_which_overrides_the_env():
    env = gymnasium.make("UAVBeamMixed-v0", config={"speed_mps": 5, "snr_db": 1}, snr_db=2)
    config = env.unwrapped.config
    assert (config.speed_mps, config.snr_db, config.feedback_delay_ms) == (5, 2, (0, 5))


def test_assignments():
    words = ["num_users=12", "SPEED_MPS=[0, 9]", "reward=reliability", "subtract_gs_reward=True"]
    config = resolve_config(None, parse_assignments(words))
    assert (config.num_users, config.speed_mps, config.reward) == (12, (0, 9), "reliability")
    assert config.subtract_gs_reward is True


@pytest.mark.parametrize(
    ("typo", "meant"),
    [("num_user", "num_users"), ("speed", "speed_mps"), ("max_steps", "frames_per_episode")],
)
def test_an_unknown_key_names_the_nearest(typo, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        gymnasium.make("UAVBeam-v0", **{typo: 1})


@pytest.mark.parametrize("value", [math.nan, math.inf, -1000, 1e30, True, "many"])
def test_every_numeric_field_refuses_nonsense_by_name(value):
    for name in NUMERIC:
        with pytest.raises(InputError, match=name):
            Config(**{name: value})


@pytest.mark.parametrize(
    "fields",
    [
        {"num_rf_chains": 9, "num_antennas": 8},
        {"num_sectors": 7, "num_beams": 128},
        {"min_radius_m": 300},
        {"conflict_threshold_1": 0.2},
        {"speed_mps": (9, 1)},
        {"num_users": 2.5},
        {"observation": "full"},
    ],
)
def test_inconsistent_values_are_refused_by_name(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        Config(**fields)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.toml", b"snr_db = 1\nspeed_mps = = 2", "line 2"),
        ("a.yaml", b"snr_db: 1\nsnr_db: 2", "set twice"),
        ("a.yaml", b"- 1", "keys with values"),
        ("a.yaml", bytes(range(256)), "not a text file"),
        ("a.json", b'{"format_version": 2}', "format_version 2"),
        ("a.toml", "snr_db\xa0= 1".encode(), "line 1.*no-break space"),
        ("a.json", "{\u201csnr_db\u201d: 1}".encode(), "left double quotation mark"),
        ("a.ini", b"", "must end in"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        resolve_config(tmp_path / name)


def test_a_batch_too_large_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match="num_envs"):
        gymnasium.make_vec("UAVBeam-v0", 65_536, num_users=1024, num_paths=64)
