"""Made-up logs with the faults of real ones. Each flies east at 80 m, pitched by -8 degrees."""

import struct

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.importers.flights import writers
from uav_beam_env import Config, InputError
from uav_beam_env.channel.topology import AXIS, SPEED, Z
from uav_beam_env.importers.sources import open_source


def eastward(speed=10.0, seconds=20, rate=10):
    t = np.arange(seconds * rate) / rate
    steady = {"north": 0, "height": 80, "heading": 90, "pitch": -8, "roll": 0}
    steady |= {"v_north": 0, "v_east": speed, "v_down": 0}
    return {"time": t, "east": speed * t} | {name: x + 0 * t for name, x in steady.items()}


def assert_flies(track, speed, seconds=19, within=0.01):
    assert len(track.knots) >= 100 * seconds, track.summary
    np.testing.assert_allclose(track.poses[:, SPEED], speed, within, err_msg=track.summary)
    np.testing.assert_allclose(track.poses[:, Z], 80, atol=0.2, err_msg=track.summary)
    np.testing.assert_allclose(pitches(track), -8, atol=0.1)


def pitches(track):
    return np.degrees(np.arcsin(track.poses[:, AXIS][:, Z]))


def test_a_flare_in_whole_degrees_is_kept(read):
    at = eastward(5)
    flare = 26 * np.sin(np.pi * np.clip(at["time"] - 10, 0, 1)) ** 2
    at["pitch"] = np.round(-8 + 1.6 * np.sin(0.8 * at["time"]) + flare)
    track = read(writers.plain(at))
    assert "Skipped samples: none" in track.summary
    np.testing.assert_allclose(pitches(track)[::10], at["pitch"], atol=1e-6)
    assert pitches(track).max() > 18


def test_a_flare_of_60_degrees_within_two_samples_is_kept(read):
    at = eastward()
    at["pitch"] = np.interp(at["time"], (10, 10.2, 11, 12), (-30, 30, 25, 0))
    np.testing.assert_allclose(pitches(read(writers.plain(at)))[::10], at["pitch"], atol=1e-6)


def on_arrival(at):
    """Each row is up to 15 ms late, and every 3.7 s four rows arrive together."""
    arrival = at["time"] + np.random.default_rng(0).uniform(0, 0.015, len(at["time"]))
    for row in range(20, len(arrival) - 4, 37):
        arrival[row : row + 4] = arrival[row + 3] + 0.005 * np.arange(4)
    return at | {"time": arrival.round(3)}


def test_late_stamps_do_not_become_speed(read):
    track = read(writers.plain(on_arrival(eastward(5))))
    assert_flies(track, 5, 17, within=0.03)


def test_a_velocity_of_zero_beside_moving_positions_is_left_out(read):
    at = eastward(3, 60)
    at["v_east"][270:320] = 0
    track = read(writers.plain(on_arrival(at), True))
    assert_flies(track, 3, 50, within=0.1)
    assert "that the fit does not explain" in track.summary


def ardupilot_text(messages_at):
    """Return a text log at 10 Hz. `messages_at(t)` gives a list of names with their fields."""
    formats, lines = {}, []
    for step in range(200):
        for name, fields in messages_at(step / 10):
            kinds = "".join("N" if key == "Name" else "f" for key in fields)
            formats[name] = f"{name}, Q{kinds}, TimeUS,{','.join(fields)}"
            lines.append(", ".join(map(str, (name, 60_000_000 + 100_000 * step, *fields.values()))))
    head = [f"FMT, {129 + number}, 50, {form}" for number, form in enumerate(formats.values())]
    return "\n".join(
        ["FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns", *head, *lines, ""]
    )


def estimate(t, astray=0.0, origin=0.0):
    """Return an EKF's state. One that is `astray` drifts east and upward."""
    velocity = {"VN": 0, "VE": 10 + 6 * astray, "VD": -2 * astray}
    return velocity | {"PN": 0, "PE": velocity["VE"] * t, "PD": origin - 80 - 2 * astray * t}


def autopilot(t, **attitude):
    fix = {"Lat": 45, "Lng": 7 + 10 * t / 78_847, "Alt": 580, "RelHomeAlt": 80}
    return [("ATT", {"Roll": 0, "Pitch": -8, "Yaw": 90} | attitude), ("POS", fix)]


@pytest.mark.parametrize("ekf", ["NKF", "XKF"])
def test_the_second_core_of_older_firmware_is_read_once_it_is_primary(read, ekf):
    def messages(t):
        status = {"SS": 831, "PI": int(t >= 5)}
        cores = [(f"{ekf}1", estimate(t, astray=t >= 5)), (f"{ekf}6", estimate(t, astray=t < 5))]
        return [(f"{ekf}4", status), (f"{ekf}9", status), *autopilot(t), *cores]

    assert_flies(read(ardupilot_text(messages)), 10)


@pytest.mark.parametrize("named_by", ["PARM", "ATT"])
def test_a_filter_that_is_logged_but_not_used_is_ignored(read, named_by):
    def messages(t):
        filters = [("NKF1", estimate(t)), ("XKF1", estimate(t, astray=1))]
        if named_by == "ATT":
            return [*autopilot(t, AEKF=2), *filters]
        chosen = [("PARM", {"Name": "AHRS_EKF_TYPE", "Value": 2})] if t == 0 else []
        return [*chosen, *autopilot(t), *filters]

    assert_flies(read(ardupilot_text(messages)), 10)


@pytest.mark.parametrize("in_use", [0, 1])
def test_an_old_filter_is_read_only_if_the_autopilot_flew_by_it(read, in_use):
    def messages(t):
        chosen = [("PARM", {"Name": "AHRS_EKF_USE", "Value": in_use})] if t == 0 else []
        return [*chosen, autopilot(t)[0], ("EKF1", estimate(t))]

    if in_use:
        assert_flies(read(ardupilot_text(messages)), 10)
    else:
        with pytest.raises(InputError, match="no position that the autopilot flew by"):
            read(ardupilot_text(messages))


def test_ardupilots_height_counts_from_home_and_not_from_the_origin(read):
    text = ardupilot_text(lambda t: [*autopilot(t), ("NKF1", estimate(t, origin=-56))])
    assert_flies(read(text), 10)


@pytest.mark.parametrize("moved", [False, True])
def test_px4s_height_counts_from_home_until_that_moves_in_flight(read, moved):
    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    log = writers.ulog(eastward() | {"height": np.full(200, 136.0)})
    log = log[:16] + message(b"F", b"home_position:uint64_t timestamp;float z;") + log[16:]
    log += message(b"A", struct.pack("<BH", 0, 2) + b"home_position")
    for time, z in [(999, -56), (1010, -136)] if moved else [(999, -56)]:
        log += message(b"D", struct.pack("<HQf", 2, time * 10**6, z))
    assert_flies(read(log), 10, 9.9 if moved else 19)


def telemetry(at, ground=500.0, home_at=0.0, fix=True, follower=False):
    """The ground is `ground` above the sea. Until `home_at`, both heights count from the sea."""
    link, station, frames = mavlink.MAVLink(None, 1, 1), mavlink.MAVLink(None, 255, 190), []
    for row in writers.rows(at):
        ms, velocity = round(row["time"] * 1e3), [row[name] for name in writers.VELOCITY]
        place = [round(x * 1e7) if fix else 0 for x in writers.degrees(row)]
        relative = row["height"] + (ground if row["time"] < home_at else 0)
        heights = [round(1e3 * x) for x in (ground + row["height"], relative)]
        messages = [
            link.global_position_int_encode(
                ms, *place, *heights, *(round(100 * x) for x in velocity), 0
            ),
            link.local_position_ned_encode(
                ms, row["north"], row["east"], -row["height"], *velocity
            ),
            link.attitude_encode(ms, 0, np.radians(-8), np.pi / 2, 0, 0, 0),
        ]
        frames += [message.pack(link) for message in messages]
        if follower:
            message = station.global_position_int_encode(ms, 10**8, 10**8, 0, 0, 0, 0, 0, 0)
            frames.append(message.pack(station))
    return b"".join(struct.pack(">Q", 1_700_000_000_000_000) + frame for frame in frames)


def test_no_episode_is_drawn_from_the_parked_time_before_home_is_set(saved):
    at = eastward(seconds=30)
    flying = at["time"] >= 10
    at |= {"east": (at["east"] - 100) * flying, "height": 80 * flying, "v_east": 10 * flying}
    source = open_source(Config(flight=saved(telemetry(at, 420, home_at=10))))
    assert source.poses[:, Z].max() == pytest.approx(80)
    flown = source.poses[source.windows.starts]
    np.testing.assert_allclose(flown[:, [Z, SPEED]] / (80, 10), 1, 0.01)


def test_an_altitude_above_the_sea_that_comes_late_does_not_move_the_height(read):
    at = eastward()
    early, late = ({name: own[rows] for name, own in at.items()} for rows in np.s_[:50, 50:])
    assert_flies(read(telemetry(early, ground=-80) + telemetry(late, ground=180)), 10)


def test_a_vertical_velocity_that_is_positive_upward_gives_the_same_climb(read):
    at = eastward(1, 60)
    climb = 2.2 * np.clip(2.5 - np.abs(at["time"] - 22), 0, 1)
    at["height"] = 80 + (np.cumsum(climb) - climb / 2) / 10
    up, down = (read(telemetry(at | {"v_down": sign * climb})) for sign in (1, -1))
    np.testing.assert_allclose(up.poses, down.poses, atol=1e-9)
    assert up.poses[:, SPEED].max() == pytest.approx(2.42, abs=0.04)
    assert up.poses[-1, Z] == pytest.approx(88.8, abs=0.05)


@pytest.mark.parametrize("oddity", [{"fix": False}, {"follower": True}], ids=str)
def test_telemetry_without_gps_or_with_a_second_sender(read, oddity):
    assert_flies(read(telemetry(eastward(), **oddity)), 10)


def test_decimetres_under_the_name_of_metres_give_a_warning(saved):
    path = saved(writers.plain(eastward(5) | {"height": np.full(200, 800)}))
    with pytest.warns(UserWarning, match="800 m is far outside the model's range"):
        open_source(Config(flight=path))


def test_litchis_columns(read):
    at = eastward(5)
    columns = dict(zip(("latitude", "longitude"), writers.degrees(at), strict=True))
    columns |= {
        "altitude(feet)": at["height"] / writers.FOOT,
        "time(millisecond)": 1e3 * at["time"],
    }
    for axis, name in zip("XYZ", writers.VELOCITY, strict=True):
        columns[f"velocity{axis}(mph)"] = at[name] / writers.MPH
    columns |= {"pitch(deg)": at["pitch"], "roll(deg)": at["roll"], "yaw(deg)": at["heading"]}
    track = read(writers.text(columns))
    assert_flies(track, 5)
    assert track.summary.startswith("Litchi CSV")


@pytest.mark.parametrize("quote", ['"', ""])
def test_aerpaws_original_text(read, quote):
    at = eastward(rate=1)
    rows = [
        f"{number},{longitude:.7f},{latitude:.7f},80.0,{quote}(-0.1396,1.5708,0.0){quote},"
        f"{quote}(0.0,10.0,0.0){quote},44.0,{stamp},4,20\n"
        for number, (latitude, longitude, stamp) in enumerate(
            zip(*writers.degrees(at), writers.stamps(at), strict=True)
        )
    ]
    assert_flies(read("".join(rows)), 10)


def test_a_text_log_needs_no_final_line_break(read):
    text = ardupilot_text(autopilot)
    np.testing.assert_array_equal(read(text.rstrip()).poses, read(text).poses)


def test_position_and_attitude_on_alternate_rows(read):
    rows = [f"{t:g},{5 * t:g},0,80,,\n{t + 0.01:g},,,,90,-8\n" for t in np.arange(200) / 10]
    assert_flies(read("time_s,east_m,north_m,height_m,heading_deg,pitch_deg\n" + "".join(rows)), 5)


@pytest.mark.parametrize("kind", ["DataFlash", "ULog", "telemetry"])
def test_stray_bytes_before_a_log(read, kind):
    assert_flies(read(b"\x00\xff,\n" + writers.WRITERS[kind](eastward())), 10)


def test_a_dataflash_log_without_data_says_that_no_position_was_logged(read):
    with pytest.raises(InputError, match=r"no position .* was logged"):
        read(writers.dataflash(eastward(seconds=0)))


def test_a_text_log_without_fmt_lines_says_so(read):
    lines = ardupilot_text(autopilot).splitlines(keepends=True)
    with pytest.raises(InputError, match="FMT lines are missing"):
        read("".join(line for line in lines if not line.startswith("FMT")))


def test_the_advice_on_a_flight_takes_the_largest_value_of_a_range(saved):
    path = saved(writers.plain(eastward()))
    with pytest.warns(UserWarning, match="the edge of a cell of 500 m"):
        open_source(Config(flight=path, cell_radius_m=(100, 500)))
