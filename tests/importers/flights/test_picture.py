import numpy as np
from PIL import Image

from tests.importers.flights import logs, writers
from uav_beam_env import Config
from uav_beam_env.importers.flights.picture import draw_flight
from uav_beam_env.importers.flights.source import find_windows


def test_the_picture_shows_the_attitude_the_windows_and_the_dropped_sample(read):
    at = writers.table()
    at["height"][70] = np.nan
    track = read(writers.plain(at))
    figure = draw_flight("$a^$.csv", track, find_windows(Config(), track), 50)
    axes = {own.get_label(): own for own in figure.axes}
    pitch, roll = (line.get_ydata() for line in axes["tilt"].lines)
    np.testing.assert_allclose(
        [pitch.min(), pitch.max(), roll.min(), roll.max()], [-10, -10, 14, 14]
    )
    np.testing.assert_allclose(axes["speed"].lines[0].get_ydata(), logs.SPEED, rtol=0.01)
    assert [text.get_text() for text in axes["use"].texts] == [
        "15 training windows",
        "15 benchmark windows",
        "1 with no number for height_m",
    ]
    assert axes["use"].lines[-1].get_xdata() == [7]


def test_the_command_draws_a_log_that_has_no_window_and_overwrites_nothing(saved, cli):
    words = ["flight", saved(logs.plain()), "--set", "flight_min_height_m=99", "--out"]
    assert "set flight_min_height_m=66" in cli(*words, "a.png")[1]
    with Image.open("a.png") as picture:
        assert picture.width > 1000
    for name, message in (("a.png", "already exists"), ("a.txt", "must end in")):
        assert message in cli(*words, name)[2]
