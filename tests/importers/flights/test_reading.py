import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.importers.flights import logs
from uav_beam_env import Config, InputError
from uav_beam_env.eval import evaluate
from uav_beam_env.importers.flights.track import MAX_FILE_BYTES, read_track
from uav_beam_env.importers.sources import open_source

FORMATS = {
    "plain": logs.plain,
    "imperial": logs.airdata,
    "metric": lambda: logs.airdata(("meters", 1), ("m/s", 1)),
    "kilometres": lambda: logs.airdata(("meters", 1), ("kph", 1 / 3.6)),
    "ulog": logs.ulog,
}


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_true_motion_between_its_samples(read, kind):
    track = read(FORMATS[kind]())
    t = track.knots * 0.01
    true, poses = logs.circle(t), track.poses
    assert t[-1] == 12
    place = np.column_stack([true[name] for name in ("east", "north", "height")])
    np.testing.assert_allclose(poses[:, :3] - poses[0, :3], place - place[0], atol=0.01)
    np.testing.assert_allclose(poses[:, 2], true["height"], atol=1e-3)
    heading, pitch = np.radians(true["heading"]), np.radians(true["pitch"])
    nose = (np.sin(heading) * np.cos(pitch), np.cos(heading) * np.cos(pitch), np.sin(pitch))
    np.testing.assert_allclose(poses[:, 3:6], np.transpose(nose), atol=1e-5)
    np.testing.assert_allclose(poses[:, 7], np.hypot(logs.SPEED, 0.5), rtol=1e-3)
    np.testing.assert_allclose(poses[:, 6], t * np.hypot(logs.SPEED, 0.5), rtol=1e-3)


def test_logged_velocities_keep_noisy_positions_out_of_the_speed(read):
    assert np.ptp(read(logs.airdata(noise=0.05)).poses[:, 7]) < 0.5


def test_velocities_that_contradict_the_positions_are_left_aside(read):
    track = read(logs.airdata(speed=("mph", 1)))
    assert "velocity from the positions" in track.summary
    np.testing.assert_allclose(track.poses[:, 7], logs.SPEED, rtol=0.01)


def european(text):
    return text.replace(";", " ").replace(",", ";").replace(".", ",")


RESAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "code page": lambda text: text.replace("Wind", "Böe").encode("cp1252"),
    "decimal commas": european,
    "thousands": lambda text: re.sub(r"(?m)^(\d+)(\d{3});", r"\1.\2;", european(text)),
    "quoted commas": lambda text: re.sub(r"(-?\d+)\.(\d+(e-\d+)?)", r'"\1,\2"', text),
    "commas in the first columns": lambda text: re.sub(
        r"(?m)^[^;]*;[^;]*;", lambda own: own[0].replace(".", ","), european(text).replace(",", ".")
    ),
    "spaced names": lambda text: text.replace("Speed(", " speed (").replace("_m,", " [m],"),
    "title": lambda text: "sep=,\nPitch and time, March\n\n" + text,
    "blank rows": lambda text: text.replace("\n", "\r\n,,,\r\n\r\n"),
    "capitals": str.upper,
}


@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("kind", ["plain", "imperial"])
def test_a_resaved_file_gives_the_same_track(read, kind, change):
    text = FORMATS[kind]()
    np.testing.assert_array_equal(read(RESAVED[change](text)).poses, read(text).poses)


def test_unusable_rows_are_counted_by_cause(read):
    rows = [row.split(",") for row in logs.airdata().splitlines()]
    rows[10][3], rows[20][1:3], rows[31][0] = "Needs a subscription", ["0", "0"], rows[30][0]
    track = read("\n".join(map(",".join, rows)))
    assert "1 with no number for height_above_takeoff(feet) (first on line 11)" in track.summary
    assert "1 without a satellite fix (first on line 21)" in track.summary
    assert "1 with a repeated or stray time (first on line 32)" in track.summary
    assert len(track.knots) == 1201


def test_a_reset_of_the_estimator_is_a_gap(read):
    track = read(logs.ulog(reset_at=6))
    assert not ((track.knots > 590) & (track.knots < 600)).any()
    assert "Gaps and jumps: 1" in track.summary


def backwards(text):
    head, *rows = text.splitlines()
    return "\n".join([head, *reversed(rows)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no flight log"),
        (bytes(range(256)), "no flight log|not a text file"),
        (logs.plain().splitlines()[0], "no usable window"),
        (logs.plain().replace("pitch_deg", "tilt"), "no column for pitch"),
        (logs.airdata().replace("latitude", "lat"), "no column for latitude"),
        (logs.airdata(("fathoms", 1.8)), "fathoms.* has no unit that is known"),
        (logs.plain().replace("height_m", "height"), "'height' has no unit"),
        (logs.airdata().replace("gimbal_pitch", "pitch"), "gives pitch twice"),
        (logs.airdata().replace("millisecond", "s"), "samples 100 s apart"),
        (backwards(logs.plain()), "backwards, first on line 3"),
        (logs.plain().replace(".", ","), "line 2 is no CSV row"),
        (european(logs.plain()).replace("80,05", "80.05"), "mixes decimal marks, so its height"),
        ("format_version 2\n" + logs.plain(), "format_version .2"),
        (logs.ulog(topics=1), "no topic vehicle_attitude"),
        (logs.ulog()[:10], "not a whole ULog"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_bad_log_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1024 MiB"):
        read_track(tmp_path / "big.csv")


def test_a_ulog_without_pyulog_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(InputError, match=r"\[ulog\]"):
        read(logs.ulog())


@pytest.mark.skipif("UAV_BEAM_FLIGHTS" not in os.environ, reason="needs a folder of real logs")
def test_real_airdata_exports_run():
    paths = sorted(Path(os.environ["UAV_BEAM_FLIGHTS"]).glob("*.csv"))
    assert paths
    for path in paths:
        assert "velocity as logged" in open_source(Config(flight=path)).summary
        assert evaluate("gs", 20, flight=path)["gs"]["net_se"] > 30
