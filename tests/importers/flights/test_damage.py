"""Damage is passed over or left out, and real manoeuvres are kept."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from tests.importers.flights import logs, writers
from tests.importers.flights.truth import assert_true, errors
from uav_beam_env import InputError
from uav_beam_env.channel.topology import SPEED

PLACE = ("east", "north")
GROUPS = [PLACE, ("east",), ("height",), (*PLACE, "height"), writers.VELOCITY, writers.ANGLES]
GROUPS += [("heading",), (*PLACE, "height", *writers.VELOCITY)]
COLUMNS = ["time", *PLACE, "height", *writers.ANGLES, *writers.VELOCITY]


def held(at, names, rate, phase=0.0):
    """A sensor with a clock of its own, whose latest value every row repeats."""
    measured = logs.circle((np.floor(at["time"] * rate + phase + 1e-9) - phase) / rate)
    return at | {name: measured[name] for name in names}


def shifted(at, name, rows, by):
    values = at[name].copy()
    values[rows] += by
    return at | {name: values}


def frozen(at, names, row, count):
    rows = np.arange(len(at["time"]))
    rows[row : row + count + 1] = row
    return at | {name: at[name][rows] for name in names}


def stamped_late(at, random, jitter=0.0, bursts=0):
    """Rows arrive late by about `jitter` steps, and `bursts` times the link stalls for a few."""
    t, step = at["time"], at["time"][1] - at["time"][0]
    arrival = t + step * random.exponential(jitter, len(t))
    for row in random.integers(0, len(t), bursts):
        arrival[row] += step * random.uniform(1, 4)
    waits = step / 10 * np.arange(len(t))
    return at | {"time": np.maximum.accumulate(arrival - waits) + waits}


def rounded(at, metres, degrees):
    steps = dict.fromkeys((*PLACE, "height"), metres) | dict.fromkeys(writers.ANGLES, degrees)
    steps |= dict.fromkeys(writers.VELOCITY, 0.1)
    return at | {name: np.round(at[name] / step) * step for name, step in steps.items()}


def garbled(at, random):
    """A tenth of the rows get a wrong number, from slightly wrong to absurd."""
    count = len(at["time"])
    for row in random.choice(count, count // 10, replace=False):
        error = random.choice([-1, 1]) * 10 ** random.uniform(-1, 2.5)
        at = shifted(at, random.choice(COLUMNS), row, error)
    return at


def damaged_log(seed, harsh=True):
    """Return a circle with a random mix of faults, in a random format, and its true speed.

    A `harsh` log may also be slow, rounded, stamped late and garbled.
    """
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    rate, factor = pick([5, 10, 10, 25]), pick([0.25 if harsh else 1, 1, 1, 2, 3.5])
    at = writers.table(12, rate)
    if random.random() < 0.3:
        slower = min(pick([1, 1.5, 2, 2.5, 3, 4, 5, 8]), rate)
        at = held(at, pick(GROUPS), slower, random.random())
    elif random.random() < 0.3:
        # East alone standing still while north moves on could be a real manoeuvre.
        names = pick([group for group in GROUPS if group != ("east",)])
        at = frozen(at, names, random.integers(2 * rate, 11 * rate), random.integers(1, 3 * rate))
    at |= {name: factor * at[name] for name in (*PLACE, "v_east", "v_north")}
    if harsh and random.random() < 0.4:
        at = rounded(at, pick([0.01, 0.1, 0.3048, 1]), pick([0.1, 1]))
    if harsh and random.random() < 0.5:
        at = stamped_late(at, random, pick([0, 0.1, 0.3]), pick([0, 2, 6]))
    if harsh and random.random() < 0.4:
        at = garbled(at, random)
    for name in random.choice(COLUMNS, random.integers(3), replace=False):
        first = random.integers(12 * rate)
        rows = slice(first, first + (1 if name == "time" else pick([1, 2])))
        at = shifted(at, name, rows, pick([-300, -20, -3, 1, 11, 60, 300]))
    return pick(list(writers.WRITERS.values()))(at), np.hypot(factor * logs.SPEED, 0.5)


def check_speed(read, seed, harsh=True):
    """Check the speed of all that is kept of one log, and return how many seconds that is."""
    content, speed = damaged_log(seed, harsh)
    try:
        track = read(content)
    except InputError:
        return 0.0
    error = np.abs(track.poses[:, SPEED] - speed).max(initial=0)
    assert error / speed < (0.1 if harsh else 0.05), (seed, track.summary)
    return len(track.knots) / 100


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("harsh", "seeds"),
    [(False, range(10)), (True, range(25)), slow(False, range(1000)), slow(True, range(1000))],
    ids=str,
)
def test_what_is_kept_of_a_damaged_log_has_the_true_speed(read, harsh, seeds):
    seconds = [check_speed(read, seed, harsh) for seed in seeds]
    assert np.mean(seconds) > 8  # Of 12. Leaving everything out would pass too.


HARD_LOGS = {
    "noise and rounding hide a fault": [488, 549, 1725, 156, 1577, 1219, 1386, 101_027, 201_093],
    "a slow sensor among other faults": [277, 669, 838, 2560, 828, 880, 900, 100_075, 100_142],
    "late stamps at the end of a stretch": [27, 112, 365, 1004, 1043, 2816, 201_718, 201_755],
    "a fault at the end of the log": [1240, 1286, 1300, 2344, 300_158, 300_334, 300_822],
    "slow or stalled velocities": [501_436, 800_056],
    "the position freezes": [1542, 2747, 2853, 100_316, 100_401, 200_876, 701_947],
}


@pytest.mark.parametrize("kind", HARD_LOGS)
def test_faults_that_hide_each_other_are_found(read, kind):
    assert sum(check_speed(read, seed) for seed in HARD_LOGS[kind]) > 0


@pytest.mark.parametrize("seed", [701_153, 701_286])
def test_a_log_that_is_mostly_in_doubt_is_left_out_whole(read, seed):
    assert check_speed(read, seed) == 0


@pytest.mark.slow
def test_2000_more_damaged_logs_have_the_true_speed(read):
    assert np.mean([check_speed(read, seed) for seed in range(800_000, 802_000)]) > 8


@pytest.mark.parametrize("velocity", [False, True])
@pytest.mark.parametrize("rate", [1, 2.5])
@pytest.mark.parametrize("names", GROUPS[::2], ids="+".join)
def test_held_values_are_interpolated(read, names, rate, velocity):
    assert_true(read(writers.plain(held(writers.table(60), names, rate), velocity)), 0.9 * 60)


@pytest.mark.parametrize("rate", [3, 8])
def test_a_fix_whose_clock_beats_against_the_rows_gives_an_even_speed(read, rate):
    track = read(writers.plain(held(writers.table(60), PLACE, rate)))
    assert len(track.knots) > 0.9 * 6000
    assert errors(track)[0] < 0.03


def test_a_missing_row_does_not_vouch_for_the_age_of_the_first_fix(read):
    faults = [(held, PLACE, 1, 0.25), (shifted, "time", slice(4, 5), -300)]
    at = writers.table(12, 5)
    for fault, *arguments in faults:
        at = fault(at, *arguments)
    assert_true(read(writers.plain(at)), 5)


def test_a_fix_that_is_renewed_too_rarely_is_left_out(read):
    track = read(writers.plain(held(writers.table(), PLACE, 0.5)))
    assert not len(track.knots)
    assert "100% of the log is left out" in track.warnings[0]


@pytest.mark.parametrize(("count", "left"), [(1, 12), (4, 12), (30, 8)])
@pytest.mark.parametrize("names", [PLACE, ("heading",)])
def test_a_short_stall_is_bridged_and_a_long_one_is_a_gap(read, names, count, left):
    assert_true(read(writers.plain(frozen(writers.table(), names, 60, count))), left)


@pytest.mark.parametrize("kind", ["plain", "PhantomHelp", "ULog"])
@pytest.mark.parametrize("name", ["time", "north", "height", "heading", "roll", "v_east"])
def test_an_outlier_costs_only_its_own_sample(read, name, kind):
    assert_true(read(writers.WRITERS[kind](shifted(writers.table(), name, 70, 20))), 11.8)


def test_a_late_time_is_blamed_on_its_own_line(read):
    track = read(writers.plain(shifted(writers.table(), "time", 50, 900)))
    assert "1 with a repeated or stray time (first on line 52)" in track.summary


def test_a_far_glitch_leaves_no_offset(read):
    at = writers.table()
    far = read(writers.phantom_help(shifted(at, "north", 50, 500_000)))
    np.testing.assert_allclose(far.poses, read(writers.phantom_help(at)).poses, atol=0.01)


@pytest.mark.parametrize("way", [1, -1])
def test_a_fault_beside_an_end_of_the_log_is_cut_away(read, way):
    at = shifted(writers.table(rate=5), "east", slice(1, 3) if way > 0 else slice(-3, -1), -3)
    track = read(writers.plain(shifted(at, "time", 2 if way > 0 else -3, -300)))
    assert_true(track, 10)


def test_a_lasting_jump_is_a_gap(read):
    track = read(writers.plain(shifted(writers.table(), "east", slice(60, None), 3)))
    assert_true(track, 10)
    assert "Gaps and jumps: 1" in track.summary


def test_velocities_that_drop_to_zero_without_a_flag_are_left_out(read):
    at = writers.table()
    for name in writers.VELOCITY:
        at[name][50:60] = 0
    track = read(writers.plain(at, True))
    assert len(track.knots) > 1000
    assert errors(track)[0] < 0.01
    assert not ((track.knots > 500) & (track.knots < 590)).any()


@pytest.mark.parametrize("velocity", [False, True])
@pytest.mark.parametrize("rate", [10, 50])
def test_sharp_manoeuvres_and_standing_still_are_kept(read, rate, velocity):
    """A dash, a hover, a reversal at 3 g and a corner; a twitch of the wings, and a flip."""
    fine = logs.times(24, 1000)

    def through(*points):
        return np.interp(fine, *zip(*points, strict=True))

    at = {
        "v_east": through((2, 0), (3, 15), (6, 15), (7, 0), (11, 0), (12, 15), (15, 15), (16, -15)),
        "v_north": through((19, 0), (19.5, 12)),
        "v_down": through((8, 0), (8.5, -4), (9, -4), (9.5, 0)),
        "heading": through((4, 0), (4.3, 80), (9, 80), (9.1, 120)),
        "pitch": through((2, 0), (2.1, -30), (3, -30), (3.1, -8), (6, -8), (6.2, 35), (7, 0)),
        "roll": through((5.1, 0), (5.3, 40), (5.5, 0), (13.1, 0), (13.9, 360)),
    }
    for name, rate_of, sign in (
        ("east", "v_east", 1),
        ("north", "v_north", 1),
        ("height", "v_down", -1),
    ):
        at[name] = 80 + sign * cumulative_trapezoid(at[rate_of], fine, initial=0)
    at = {name: own[:: 1000 // rate] for name, own in (at | {"time": fine}).items()}
    track = read(writers.plain(at, velocity))
    assert len(track.knots) > 0.9 * 2400
    speed = np.linalg.norm([at[name] for name in writers.VELOCITY], axis=0)
    rows = track.knots % (100 // rate) == 0
    true = speed[track.knots[rows] // (100 // rate)]
    np.testing.assert_allclose(track.poses[rows, SPEED], true, atol=0.75)  # 5% of the dash.


@pytest.mark.parametrize("velocity", [False, True])
@pytest.mark.parametrize(("rate", "seconds"), [(1, 2), (5, 1), (10, 0.6)])
def test_a_right_angle_at_10_m_s_survives(read, rate, seconds, velocity):
    fine = logs.times(20, 1000)
    heading = np.pi / 2 * np.clip((fine - 10.02) / seconds, 0, 1)
    at = {"time": fine, "v_east": 10 * np.sin(heading), "v_north": 10 * np.cos(heading)}
    at |= {name: cumulative_trapezoid(at[f"v_{name}"], fine, initial=0) for name in PLACE}
    at |= dict.fromkeys(("v_down", *writers.ANGLES), 0 * fine) | {"height": 80 + 0 * fine}
    track = read(writers.plain({name: own[:: 1000 // rate] for name, own in at.items()}, velocity))
    assert len(track.knots) == 2001
    np.testing.assert_allclose(track.poses[:, SPEED], 10, 0.06)


def test_rounding_and_noise_are_no_damage(read):
    at, noise = writers.table(120), np.random.default_rng(0)
    at = {name: own + (name in PLACE) * noise.normal(0, 0.1, len(own)) for name, own in at.items()}
    track = read(writers.plain({name: own.round(1) for name, own in at.items()}, True))
    assert "Skipped samples: none. Gaps and jumps: 0." in track.summary
