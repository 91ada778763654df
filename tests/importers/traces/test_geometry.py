from pathlib import Path

import numpy as np
import pytest

from tests.importers.traces.scenarios import LIGHT, grid, true_paths
from uav_beam_env import Config, InputError
from uav_beam_env.importers import traces
from uav_beam_env.importers.sources import open_source
from uav_beam_env.importers.traces.path_file import (
    Trace,
    convention_warnings,
    read_trace,
    write_trace,
)

MUNICH = read_trace(Path(traces.__file__).parent / "data/munich.npz")
GAIN, DELAY, ZENITH, AZIMUTH = MUNICH[3:7]
CARRIER = np.exp(-2j * np.pi * 28e9 * DELAY)


def two_rays(paths=slice(None)):
    uav, users = np.array([[0.0, 0, 100]]), grid(30)
    tables = (own[None, :, paths] for own in true_paths(uav[0], users))
    return Trace(28, uav, users[None], *tables, np.zeros((1, 30)), "")


@pytest.mark.filterwarnings("error")
def test_munich_keeps_its_fingerprint_and_raises_no_doubt_in_whole_or_in_part():
    source = open_source(Config(trace="munich"))
    assert source.fingerprint == "1ca08ba31205015294669e31f05a93d059e74d5e3595499a7bc9b34a528e4f1c"
    assert "Warning" not in source.summary
    for place in range(128):
        for users in (slice(None), *(slice(own, own + 1) for own in range(0, 16, 4))):
            part = (own[place : place + 1, users] for own in MUNICH[2:8])
            assert not convention_warnings(Trace(28, MUNICH.uav_m[place : place + 1], *part, ""))


def test_honest_files_raise_no_doubt():
    both = two_rays()
    for trace in (
        two_rays(slice(1, 2)),  # No line of sight.
        two_rays(slice(1))._replace(gain=np.abs(both.gain[..., :1])),
        both._replace(delay_s=both.delay_s * LIGHT / 3e8),
        both._replace(gain=both.gain * 1.64),  # Dipoles.
        both._replace(gain=both.gain * 0),
        both._replace(zenith_rad=both.zenith_rad.round(2), users_m=both.users_m.round(1)),
        both._replace(gain=both.gain / 100, line_of_sight=np.zeros((1, 30), bool)),  # Indoors.
    ):
        assert not convention_warnings(trace)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zenith_rad": np.pi - ZENITH}, "zenith_rad counts from +z"),
        ({"zenith_rad": np.abs(ZENITH - np.pi / 2)}, "is no elevation"),
        ({"azimuth_rad": -AZIMUTH}, "runs from +x towards +y"),
        ({"azimuth_rad": np.pi / 2 - AZIMUTH}, "is no compass bearing"),
        ({"zenith_rad": np.pi - ZENITH, "azimuth_rad": AZIMUTH - np.pi}, "not of arrival"),
        ({"azimuth_rad": AZIMUTH + 0.3}, "not the array's"),
        ({"gain": GAIN * 10**1.5}, "30 dB above free space"),
        ({"gain": GAIN / 10**1.5}, "30 dB below free space"),
        ({"gain": GAIN / CARRIER}, "phase is lacking"),
        ({"gain": GAIN.conj()}, "phase has the wrong sign"),
        ({"delay_s": DELAY - 3e-8}, "shorter than the straight line"),
        ({"uav_m": MUNICH.uav_m / 1e3, "users_m": MUNICH.users_m / 1e3}, "over ten times"),
    ],
)
def test_a_wrong_convention_is_named_in_a_warning_and_in_the_summary(tmp_path, changes, message):
    arrays = (own[:12] for own in MUNICH._replace(**changes)[1:8])
    write_trace(tmp_path / "paths.npz", Trace(28, *arrays, ""))
    with pytest.warns(UserWarning, match="paths.npz") as caught:
        summary = open_source(Config(trace=tmp_path / "paths.npz")).summary
    assert len(caught) == 1
    assert message in str(caught[0].message)
    assert message in summary


def test_faults_show_without_a_direct_path():
    trace = two_rays(slice(1, 2))
    trace = trace._replace(zenith_rad=np.full((1, 30, 1), 0.8), gain=trace.gain * 10**1.5)
    gains, angles = convention_warnings(trace)
    assert "20 dB above" in gains
    assert "leave upwards" in angles


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": np.where(GAIN == 0, np.nan, GAIN)}, "nan_to_num"),
        ({"delay_s": DELAY * np.nan}, "only where gain is 0"),
        ({"line_of_sight": np.ones((128, 16), bool)}, "a UE without a path"),
        ({"line_of_sight": np.full((128, 16), -1)}, "truth values"),
    ],
)
def test_a_refusal_says_what_to_do(tmp_path, changes, message):
    write_trace(tmp_path / "paths.npz", MUNICH._replace(**changes))
    with pytest.raises(InputError, match=message):
        read_trace(tmp_path / "paths.npz")
