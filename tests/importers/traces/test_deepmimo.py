import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import started
from tests.importers.traces.scenarios import LIGHT, TRACERS, grid, matrices, save, true_paths
from uav_beam_env import Config, InputError
from uav_beam_env.importers.sources import open_source
from uav_beam_env.importers.traces import deepmimo_files as reader
from uav_beam_env.importers.traces.path_file import read_trace

TX, OTHER = [10.0, -20, 100], [-60.0, 30, 90]
COMMAND = ("trace", "--out", "out.npz", "--overwrite", "--from-deepmimo")


@pytest.fixture
def convert(cli):
    def run(folder, *flags):
        status, _, said = cli(*COMMAND, folder, *flags)
        assert status == 0, said
        return read_trace(Path("out.npz")), said

    return run


@pytest.fixture
def refusal(cli):
    def run(folder, *flags):
        status, _, said = cli(*COMMAND, folder, *flags)
        assert status == 2
        assert not Path("out.npz").exists()
        return said

    return run


def one(tracer="insite", count=40, **changes):
    return {(0, 0, 1): matrices(TX, grid(count), tracer) | changes}


def assert_true(trace):
    for place, (uav, users) in enumerate(zip(trace.uav_m, trace.users_m, strict=True)):
        gain, delay, zenith, azimuth = true_paths(uav, users.round(2), trace.carrier_ghz * 1e9)
        # A delay in float32 fixes the phase to 0.04 rad at these lengths.
        np.testing.assert_allclose(trace.gain[place], gain, rtol=0.05)
        np.testing.assert_allclose(np.abs(trace.gain[place]), np.abs(gain), rtol=1e-5)
        np.testing.assert_allclose(trace.delay_s[place], delay, rtol=1e-4)
        np.testing.assert_allclose(trace.zenith_rad[place], zenith, atol=1e-5)
        np.testing.assert_allclose(trace.azimuth_rad[place], azimuth % (2 * np.pi), atol=1e-5)


@pytest.mark.parametrize("tracer", TRACERS)
@pytest.mark.parametrize("reached", [3, 40])
def test_each_tracers_conventions_give_the_true_paths(convert, tracer, reached):
    arrays = matrices(TX, grid(200), tracer, dark=200 - reached)
    trace, said = convert(save({(0, 0, 1): arrays}, tracer))
    assert_true(trace)
    np.testing.assert_allclose(trace.users_m, grid(200)[None, -reached:], atol=1e-4)
    assert f"no path: {200 - reached} of 200 receivers" in said
    assert ("--set num_users=3" in said) == (reached == 3)
    assert "Warning" not in said
    assert "base station" not in said


@pytest.mark.parametrize(
    ("phases", "name"),
    [("sionna", "mine"), ("matlab", "mine"), ("aodt", "mine"), ("aodt", "sionna")],
)
def test_the_direct_paths_show_what_a_tracers_name_does_not(convert, phases, name):
    assert_true(convert(save(one(phases, aod_el=one()[0, 0, 1]["aod_el"]), name))[0])


def test_matlabs_power_and_gains_are_taken_out(convert):
    pairs = one("matlab", power=one()[0, 0, 1]["power"] + 36)
    assert_true(convert(save(pairs, "matlab", tx_power_dbw=20, tx_gain_db=10, rx_gain_db=6))[0])
    assert "36 dB above free space" in convert(save(pairs, "matlab"))[1]


@pytest.mark.parametrize("suffix", reader.SUFFIXES)
def test_every_file_form_is_read_in_any_letter_case_and_nested(convert, suffix):
    for path in list(save(one(), folder="zip/city", suffix=suffix).iterdir()):
        path.rename(path.with_name(path.name.upper()))
    assert_true(convert("zip")[0])


@pytest.mark.parametrize("interactions", [True, False])
def test_line_of_sight_survives_rounding_and_its_path_is_the_shortest(convert, interactions):
    arrays = matrices(TX, grid(60))
    distance = np.linalg.norm(grid(60) - TX, axis=1)
    assert (arrays["delay"][:, 0] * LIGHT - distance).max() > 0.01
    arrays["power"][:10, 0] = np.nan  # Only the reflection.
    if interactions:
        arrays["inter"][10:20, 0] = 4  # Through a wall.
        arrays["delay"][20:30, 1] = (distance[20:30] - 0.005) / LIGHT  # A grazing one, rounded.
    else:
        del arrays["inter"]
    trace, _ = convert(save({(0, 0, 1): arrays}))
    clear = np.arange(60) >= (20 if interactions else 10)
    np.testing.assert_array_equal(trace.line_of_sight[0], clear)
    np.testing.assert_allclose(trace.delay_s[0, clear, 0] * LIGHT, distance[clear], atol=1e-4)
    assert (trace.delay_s[0, clear, 1] > trace.delay_s[0, clear, 0]).all()
    scenes = started(1, trace="out.npz", num_users=60).scenes
    np.testing.assert_array_equal(scenes.line_of_sight[0], clear)


def test_transmitters_become_places_and_rx_sets_are_pooled(convert):
    sets = {2: grid(20), 3: grid(10, seed=1), 0: np.array([TX])}
    sending = {(0, 0): (TX, 0), (0, 1): (OTHER, 4), (1, 0): ([0, 0, 80], 18)}
    pairs = {
        (*key, rx): matrices(tx, users - [0, 0, rx == 0], dark=dark)
        for key, (tx, dark) in sending.items()
        for rx, users in sets.items()
    }
    folder = save(pairs, sets={0: {"is_rx": True}})
    trace, said = convert(folder)
    assert_true(trace)
    assert (trace.uav_m.tolist(), trace.gain.shape) == ([TX, OTHER], (2, 22, 2))
    assert (trace.users_m[..., 2] == 1.5).all()  # No base station is a UE.
    assert "used: 2 of 3. Left out for reaching too few receivers: 1" in said
    assert convert(folder, "--set", "num_users=25", "--paths", 1)[0].gain.shape == (1, 25, 1)
    assert convert(folder, "--tx-set", 1)[0].uav_m.tolist() == [[0, 0, 80]]
    assert convert(folder, "--rx-set", 2)[0].gain.shape == (2, 16, 2)
    assert len(convert(folder, "--tx-set", 0, "--places", 1)[0].uav_m) == 1


def test_a_lone_transmitter_gives_training_and_benchmarks_other_receivers(convert):
    folder = save(one("aodt", 3000), "aodt")
    first, again, other = (convert(folder, "--seed", seed)[0] for seed in (0, 0, 1))
    assert_true(first)
    assert first.gain.shape == (2, 1024, 2)
    assert len(np.unique(first.users_m.reshape(-1, 3), axis=0)) == 2048
    assert (first.users_m == again.users_m).all()
    assert (first.users_m != other.users_m).any()


def test_snapshots_become_places(convert, refusal):
    for number, tx in enumerate((TX, TX, OTHER)):
        save({(0, 0, 1): matrices(tx, grid(9, number))}, folder=f"day/scene_{number}", scenes=3)
    trace, said = convert("day")
    assert_true(trace)
    assert trace.uav_m.tolist() == [TX, TX, OTHER]
    assert "a transmitter's position in common" in said
    assert convert("day/scene_2")[0].uav_m.tolist() == [OTHER]
    Path("out.npz").unlink()
    save(one(), folder="day/scene_2", scenes=3, frequency=60e9)
    assert "differs from" in refusal("day")
    shutil.rmtree("day/scene_2")
    assert "has 2 snapshots, where params.json says 3" in refusal("day")


def test_the_antennas_of_one_array_are_not_places_or_ues(convert, refusal):
    pairs = one("sionna") | {(0, 1, 1): matrices(np.add(TX, 0.005), grid(40), "sionna")}
    assert "antennas of one device" in refusal(save(pairs, "sionna", sets={1: {"num_ant": 2}}))
    assert convert(save(pairs, "sionna", sets={0: {"num_ant": 2}}))[0].uav_m.tolist() == [TX]


def test_another_carrier_and_a_low_transmitter_are_explained(convert):
    arrays = matrices([0, 0, 7.5], grid(20), "sionna", 3.5e9)
    trace, said = convert(save({(0, 0, 1): arrays}, "sionna", frequency=3_500_000_001))
    assert_true(trace)
    assert "Use it with --set carrier_ghz=3.5\n" in said
    with pytest.raises(InputError, match=r"Set carrier_ghz=3\.5\."):
        open_source(Config(trace="out.npz"))
    summary = open_source(Config(trace="out.npz", carrier_ghz=3.5)).summary
    assert "6 m above the UEs, as a base station" in summary


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scene munich", "--scene has no meaning"),
        ("--depth 3", "--depth has no meaning"),
        ("--diffraction", "diffraction has no meaning"),
        ("--no-diffraction", "diffraction has no meaning"),
        ("--set carrier_ghz=60", "traced at 28 GHz"),
        ("--set num_users=41", "reaches more than 40"),
        ("--places 2", "from 1 to 1"),
        ("--paths 0", "paths must be"),
        ("--rx-set 7", "no RX set 7 to use; it has [1]"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(refusal, flags, message):
    assert message in refusal(save(one()), *flags.split())


def test_a_setting_that_cannot_apply_is_named(convert):
    said = convert(save(one()), "--set", "altitude_m=100")[1]
    assert "altitude_m: no effect with --from-deepmimo" in said


def test_sets_are_refused_without_a_scenario(cli):
    assert "without --from-deepmimo" in cli("trace", "--out", "a.npz", "--tx-set", 0)[2]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("power", np.nan, "No receiver of city has a path"),
        ("power", 80.0, "over 0 dB"),
        ("phase", np.nan, "(NaN) where power has a path"),
        ("phase", 1j, "must hold real numbers"),
        ("phase", None, "as a plain array"),  # A pickle.
        ("delay", 0.0, "normalize_delays"),
        ("aod_el", -20.0, "must hold zenith angles"),
        ("tx_pos", 1.0, "has the shape (40, 2)"),
    ],
)
def test_a_bad_array_is_refused(refusal, name, value, message):
    pairs = one()
    pairs[0, 0, 1] = {k: v if "pos" in k else v[:, :2] for k, v in pairs[0, 0, 1].items()}
    pairs[0, 0, 1][name] = np.full((40, 2), value)
    assert message in refusal(save(pairs))


def test_a_bad_folder_is_refused(refusal, monkeypatch):
    assert "Unzip it" in refusal("city.zip")
    assert "lacks params.json" in refusal(".")
    assert "frequency (in Hz)" in refusal(save(one(), folder="other", frequency=28))
    save(one(), folder="other", suffix=".mat")
    folder = save(one())
    assert "several scenarios" in refusal(".")
    delay = folder / "delay_t000_tx000_r001.npz"
    delay.write_bytes(delay.read_bytes()[:-40])
    assert "Cannot read city/delay_t000" in refusal(folder)
    delay.unlink()
    assert "lacks delay_t000_tx000_r001.npz" in refusal(folder)
    (folder / "params.json").rename(folder / "O1_28.params.mat")
    assert "DeepMIMO 2 or 3" in refusal(folder)
    monkeypatch.setattr(reader, "MAX_ARRAY_BYTES", 100)
    assert "exceeds the limit" in refusal("other")
    assert "exceeds the limit" in refusal(save(one()))
    with pytest.raises(InputError, match="--from-deepmimo"):
        open_source(Config(trace=folder))
