"""The link budget, and the other settings that follow those on which they depend."""

import json
import pickle

import gymnasium
import numpy as np
import pytest

from tests.radio.conftest import sources as sources
from uav_beam_env import Config, InputError
from uav_beam_env.config.budget import path_loss_db
from uav_beam_env.eval import evaluate, load_result, sweep
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.storage.resolving import resolve_config

CASES = [
    ({"carrier_ghz": 140}, "snr_db", 5 - 20 * np.log10(5)),
    ({"altitude_m": 800}, "snr_db", 5 - 10 * np.log10(680 / 50)),
    ({"cell_radius_m": 50}, "snr_db", 5 + 10 * np.log10(4)),
    ({"los_exponent": 2.2}, "snr_db", 5 - np.log10(50_000)),
    ({"bandwidth_mhz": 1000}, "snr_db", -5),
    ({"noise_figure_db": 10}, "snr_db", 2),
    ({"frame_ms": 160, "frames_per_episode": 5}, "payload_blocks", 16),
    ({"num_antennas": 256}, "num_beams", 256),
    ({"num_antennas": 100}, "num_beams", 104),
    ({"num_rf_chains": 16}, "num_pilots", 16),
    ({"frames_per_episode": 1000}, "update_path_loss", True),
]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("change", "name", "value"), CASES)
def test_a_setting_follows_however_the_configuration_came(tmp_path, change, name, value):
    usual = Config()
    (tmp_path / "a.json").write_text(usual.model_dump_json())
    env = gymnasium.make("UAVBeam-v0").unwrapped
    env.configure(**change)
    for config in (
        Config(**change),
        usual.replace(**change),
        pickle.loads(pickle.dumps(usual)).replace(**change),
        resolve_config(tmp_path / "a.json", change),
        env.config,
        Config(**{name: getattr(usual, name)}).replace(**change, **{name: "none"}),
    ):
        assert getattr(config, name) == pytest.approx(value)
    given = Config(**{name: getattr(usual, name)})
    assert given != usual
    assert getattr(given.replace(**change), name) == getattr(usual, name)


@pytest.mark.parametrize(
    ("change", "topologies", "net_se"),
    [
        ({"carrier_ghz": 140}, 300, 23.15),
        ({"altitude_m": 800}, 300, 19.75),
        ({"cell_radius_m": 50}, 300, 51.14),
        ({"frame_ms": 160, "frames_per_episode": 5}, 300, 31.31),
        ({"num_antennas": 256}, 200, 42.82),
    ],
)
def test_the_scores_that_follow(change, topologies, net_se):
    result = evaluate("mlr-tg", topologies, jobs=1, coarse_score="leakage", **change)
    assert result.per_topology["mlr-tg"]["net_se"].mean() == pytest.approx(net_se, abs=0.005)


def test_sweeps_and_stored_results_go_on_following(tmp_path):
    (row,) = sweep({"num_antennas": [256]}, "gs", 1, jobs=1)
    named = evaluate("gs", 1, num_antennas=256, num_beams=256)
    assert row["net_se"] == named.per_topology["gs"]["net_se"].mean()
    evaluate("gs", 2, jobs=1, frames_per_episode=1, carrier_ghz=140).save(tmp_path)
    assert load_result(tmp_path).config.replace(carrier_ghz=28).snr_db == 5


def test_the_hard_ids_have_two_blocks_for_each_10_ms():
    for frame_ms, blocks in ((10, 2), (40, 8)):
        config = resolve_config(None, {"frame_ms": frame_ms}, "UAVBeamTrackHard-v0")
        assert config.payload_blocks == blocks


def test_what_an_earlier_release_stored_keeps_its_values():
    chosen = {"carrier_ghz": 140.0, "frame_ms": 160.0, "num_antennas": 256}
    new = ("tx_power_dbm", "noise_figure_db", "max_block_ms", "payload_blocks", "update_path_loss")
    stored = {name: value for name, value in Config() if name not in new} | chosen
    unpickled = Config.__new__(Config)
    unpickled.__setstate__({"__dict__": dict(stored), "__pydantic_fields_set__": set(chosen)})
    for config in (Config(**json.loads(json.dumps(stored))), unpickled):
        kept = resolve_config(config)
        assert (kept.snr_db, kept.num_beams) == (5, 128)
        assert (kept.payload_blocks, kept.update_path_loss) == (1, False)


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_earlier_default_is_not_taken_for_a_choice():
    stored = {"coarse_score": "leakage", "frames_per_episode": 2}
    result = evaluate("full", 1, env="UAVBeamTrack-v0", config=stored, jobs=1)
    assert result.config.coarse_score == "leakage"


def test_the_budget_by_hand():
    assert Config().snr_db == 5
    assert Config(num_users=1).total_power_dbm == pytest.approx(26.38, abs=0.005)
    assert path_loss_db(28, np.array([1, 100]), 2) == pytest.approx([61.39, 101.39], abs=0.005)
    # 1 W over 8 streams, 108.38 dB to the edge, and noise of -174 + 80 + 7 dBm.
    assert Config(tx_power_dbm=30).snr_db == pytest.approx(30 - 9.03 - 108.38 + 87, abs=0.01)
    assert Config(snr_db=0).total_power_dbm == pytest.approx(9.03 + 108.38 - 87, abs=0.01)
    assert Config(noise_figure_db=(4, 9), bandwidth_mhz=(100, 1000)).snr_db == pytest.approx(
        (-7, 8)
    )


def test_the_power_is_given_in_one_way_and_a_later_one_replaces_it():
    with pytest.raises(InputError, match="both given"):
        gymnasium.make("UAVBeam-v0", snr_db=5, tx_power_dbm=30)
    assert Config(snr_db=5).replace(tx_power_dbm=30) == Config(tx_power_dbm=30)
    with pytest.raises(InputError, match="above the limit"):
        Config(tx_power_dbm=100, cell_radius_m=20, altitude_m=10)


def rates(env, frames=2):
    _, drawn = env.reset(seed=3)
    return drawn, np.array([env.step(1)[4]["rates"] for _ in range(frames)])


@pytest.mark.parametrize("power", [{}, {"tx_power_dbm": (20, 40)}])
def test_each_episode_has_the_snr_of_its_own_draws(power):
    ranges = {"altitude_m": (50, 500), "carrier_ghz": (20, 60), "speed_mps": (0, 9)} | power
    drawn, played = rates(gymnasium.make("UAVBeam-v0", **ranges))
    plain = Config(**{name: drawn[name] for name in ranges})
    fixed = plain.replace(snr_db=plain.snr_db)
    assert rates(gymnasium.make("UAVBeam-v0", config=fixed))[1] == pytest.approx(played)
    assert rates(ReferenceEnv(**ranges))[1] == pytest.approx(played)


@pytest.mark.filterwarnings("ignore:altitude_m has no effect")
@pytest.mark.parametrize("source", ["flight", "trace"])
def test_with_a_file_the_power_is_absolute(sources, source):
    """The file gives the distances, so the altitude at which `snr_db` is stated does not matter."""
    settings = sources[source] | {"tx_power_dbm": 30}
    played = rates(gymnasium.make("UAVBeam-v0", **settings))[1]
    assert rates(gymnasium.make("UAVBeam-v0", altitude_m=900, **settings))[1] == pytest.approx(
        played
    )
    assert rates(ReferenceEnv(**settings))[1] == pytest.approx(played)
