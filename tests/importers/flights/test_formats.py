"""Every format, its flags and its spellings."""

import os
import re
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from tests.importers.flights import writers
from tests.importers.flights.truth import assert_true
from uav_beam_env import InputError
from uav_beam_env.eval import evaluate

AT = writers.table()
T = AT["time"]
SECOND = (T > 4.95) & (T < 5.95)


@pytest.mark.parametrize("kind", writers.WRITERS)
def test_every_format_is_found_by_content_and_gives_the_motion_with_its_roll(read, kind):
    track = read(writers.WRITERS[kind](AT))
    assert_true(track, speed=0.02)
    assert "Skipped samples: none" in track.summary
    assert ("as logged" in track.summary) == (kind not in ("plain", "DataFlash POS"))


@pytest.mark.parametrize("kind", writers.WRITERS)
def test_a_cut_off_log_gives_what_it_holds(read, kind):
    content = writers.WRITERS[kind](AT)
    for cut in (0, 7, 31):
        assert_true(read(content[: len(content) * 3 // 4 + cut]), 8, speed=0.02)


@pytest.mark.parametrize("kind", ["DataFlash", "telemetry", "ULog"])
def test_damaged_bytes_are_passed_over_and_reported(read, kind):
    content = writers.WRITERS[kind](AT)
    start = {"DataFlash": b"\xa3\x95", "telemetry": b"\x01\x01\x21", "ULog": b"\x22\x00D"}[kind]
    at = content.index(start, len(content) // 2) + 8 * (kind == "telemetry")
    sync = b"\0\0\0\x08\0S\x2f\x73\x13\x20\x25\x0c\xbb\x12"
    track = read(content[:at] + (sync if kind == "ULog" else b"\xa3\x95\x77\0" * 3) + content[at:])
    assert_true(track)
    assert "Damaged" in track.summary or "corrupt" in track.summary


@pytest.mark.parametrize("header", [b"\x22\xf0D", b"\x01\x00D", b"\0" * 300, b""], ids=len)
def test_what_is_read_of_a_ulog_with_a_damaged_header_is_true(read, header):
    content = writers.ulog(AT)
    at = content.index(b"\x22\x00D", len(content) // 2)
    assert_true(read(content[:at] + header + content[at + 3 :]), 5)


def test_an_aerpaw_log_at_1_hz_is_read(read):
    assert_true(read(writers.aerpaw(writers.table(rate=1))))


def test_rows_without_a_fix_are_left_out(read):
    for content in (writers.aerpaw(AT, 4 - 3 * SECOND), writers.phantom_help(AT, 9 * ~SECOND)):
        assert "10 without a satellite fix" in read(content).summary


@pytest.mark.parametrize(
    ("flag", "left", "said"),
    [
        ("xy_valid", 10.9, "10 in which the autopilot had no valid position"),
        ("z_valid", 10.9, "10 in which the autopilot had no valid position"),
        ("v_xy_valid", 12, "10 in which the autopilot had no valid velocity"),
        ("v_z_valid", 12, "10 in which the autopilot had no valid velocity"),
        ("dist_bottom_valid", 12, "none"),
        ("xy_global", 12, "none"),
    ],
)
def test_px4_validity_flags(read, flag, left, said):
    off = {name: AT[name] + SECOND * flag.startswith("v_") for name in writers.VELOCITY}
    track = read(writers.ulog(AT | off, **{flag: ~SECOND}))
    assert_true(track, left)
    assert f"Skipped samples: {said}" in track.summary


@pytest.mark.parametrize("name", ["xy", "z", "vxy", "vz", "heading", "quat", "dist_bottom"])
def test_px4_resets_are_gaps_if_they_concern_the_pose(read, name):
    track = read(writers.ulog(AT, **{f"{name}_reset_counter": np.where(T < 6, 255, 0)}))
    assert f"Gaps and jumps: {int(name != 'dist_bottom')}" in track.summary


@pytest.mark.parametrize("write", [writers.dataflash, writers.tlog])
@pytest.mark.parametrize(
    ("bits", "what"), [(1, "attitude"), (2, "velocity"), (24, "position"), (32, "position")]
)
def test_ardupilot_validity_flags(read, write, bits, what):
    track = read(write(AT | {"status": 831 - bits * SECOND}))
    assert f"10 in which the autopilot had no valid {what}" in track.summary


def test_telemetry_of_an_autopilot_that_never_uses_its_ekf_is_read(read):
    assert_true(read(writers.tlog(AT | {"status": 0 * T})))


@pytest.mark.parametrize(("event", "gaps"), [(60, 1), (62, 1), (10, 0)])
def test_ardupilot_resets_are_gaps(read, event, gaps):
    track = read(writers.dataflash(AT | {"event": event * (T == 6)}))
    assert f"Gaps and jumps: {gaps}" in track.summary


def test_telemetry_across_a_restart_keeps_both_flights(read):
    track = read(writers.tlog(AT) * 2)
    assert len(track.knots) == 2 * 1201
    assert "Gaps and jumps: 1." in track.summary


def changed(drop=(), at=AT, **columns):
    kept = {k: v for k, v in writers.plain_columns(at).items() if not k.startswith(tuple(drop))}
    return writers.text(kept | columns)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S.%f-05:30",
        "%Y/%m/%d %H:%M:%S.%f UTC",
        "%Y%m%dT%H%M%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        '"%d.%m.%Y %H:%M:%S,%f"',
        "%d-%b-%Y %H:%M:%S.%f",
        "%a %b %d %H:%M:%S.%f %Y",
        "%H:%M:%S.%f",
        "%M:%S.%f",
    ],
)
def test_dates_and_times_across_midnight(read, form):
    track = read(changed(["time"], timestamp=writers.stamps(AT, form)))
    np.testing.assert_allclose(track.poses, read(changed()).poses, atol=1e-6)


def test_a_clock_of_whole_seconds_uses_the_rows_on_its_ticks(read):
    time = writers.stamps(AT, "%H:%M:%S", datetime(2025, 1, 1, 12, 0, 0, 300_000))
    track = read(changed(["time"], time=time))
    assert_true(track._replace(knots=track.knots + 70), 11)


def test_a_clock_whose_ticks_hold_uneven_numbers_of_rows_gives_no_speed(read):
    at = writers.table(12, 7.5)
    assert not len(read(changed(at=at, time_s=at["time"] // 1)).knots)


LATITUDE, LONGITUDE = writers.degrees(AT)
W, X, Y, Z = (writers.quaternions(AT) * (-1) ** np.arange(len(T))[:, None]).T
PLACE, ANGLES = ("east", "north"), writers.ANGLES


@pytest.mark.parametrize(
    ("drop", "columns"),
    [
        (PLACE, {"latitude": 1e7 * LATITUDE, "longitude": 1e7 * LONGITUDE}),
        (PLACE, {"latitude(degE7)": 1e7 * LATITUDE, "longitude_e7": 1e7 * LONGITUDE}),
        (PLACE, {"latitude": LATITUDE, "longitude": LONGITUDE % 360 + 173 - 360 * (LONGITUDE > 7)}),
        (["height", "pitch"], {"height_mm": 1e3 * AT["height"], "pitch_cdeg": 100 * AT["pitch"]}),
        ((), {"heading_deg": np.unwrap(AT["heading"], period=360)}),
        (["time"], {"time_ns": 1e9 * (T + 100)}),
        (ANGLES, {"qx": X, "qy": Y, "qz": Z, "qw": W}),
        (ANGLES, {"q[0]": W, "q[1]": X, "q[2]": Y, "q[3]": Z}),
        ((), {"qx": Y, "qy": Y, "qz": Y, "qw": Y, "yaw": Y, "timestamp": Y}),
    ],
    ids=lambda own: "+".join(own),
)
def test_scaled_integers_and_quaternions(read, drop, columns):
    assert_true(read(changed(drop, **columns)))


def test_a_sign_of_degrees_in_a_windows_code_page(read):
    assert_true(read(changed().replace("_deg", " (°)").encode("cp1252")))


REFUSED = {
    "scale is not plain": changed(PLACE, latitude=1e6 * LATITUDE, longitude=1e6 * LONGITUDE),
    "which is no height": changed(height_m=1000 * AT["height"]),
    "which is no pitch": changed().replace("_deg", "_rad"),
    "'heading_deg' is usually about": changed(heading_deg=100 * AT["heading"]),
    "'heading_rad' is usually about": changed(["heading"], heading_rad=11.5 * T),
    r"line 2 has '\(10.0\)'": changed(pitch_deg=["(10.0)"] * len(T)),
    r"'Pitch' holds no number": re.sub(r",-([\d.]+)", r",(\1)", writers.aerpaw(AT)),
    "which is the scalar": changed(ANGLES, q1=W, q2=X, q3=Y, q4=Z),
    "not upright": changed(ANGLES, q0=X, q1=Y, q2=Z, q3=W),
    "'time' has no unit": changed(["time"], time=T),
    "cut off their seconds": changed(["time"], time=writers.stamps(AT, "%m/%d/%Y %H:%M")),
    "'time' holds no number; line 2 has 'noon'": changed(["time"], time=["noon"] * len(T)),
    "several vehicles, the systems 1, 2": writers.tlog(AT) + writers.tlog(AT, system=2),
    "no position .* was logged": writers.dataflash(AT, omit=["XKF1", "POS"]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_ambiguous_is_refused_with_its_cause(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize("write", [writers.dataflash, writers.tlog])
def test_without_pymavlink_the_extra_is_named(read, monkeypatch, write):
    content = write(AT)
    for name in ("pymavlink", "pymavlink.DFReader", "pymavlink.dialects.v20"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=r"\[mavlink\]"):
        read(content)


@pytest.mark.skipif("UAV_BEAM_FLIGHTS" not in os.environ, reason="needs a folder of real logs")
@pytest.mark.filterwarnings("ignore:.*above the horizon")
@pytest.mark.parametrize("pattern", ["*.bin", "*.tlog"])
def test_real_ardupilot_logs_run(pattern):
    paths = sorted(Path(os.environ["UAV_BEAM_FLIGHTS"]).glob(pattern))
    assert paths
    for path in paths:
        assert evaluate("gs", 20, flight=path, flight_min_height_m=4)["gs"]["net_se"] > 0
