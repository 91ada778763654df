from pathlib import Path

import numpy as np
import pytest

from uav_beam_env import Config, InputError
from uav_beam_env.importers.traces import raytracing
from uav_beam_env.importers.traces.raytracing import place

EXTENT = np.array([[-500.0, -500], [500, 500]])


def blocks(points):
    """Ground at 7 m, with a 30 m building on every other 20 m square."""
    built = (points // 20).sum(axis=1) % 2
    return np.full(len(points), 7.0), 7 + 30 * built


def test_ues_stand_outdoors_and_the_uav_flies_above_the_ground():
    uav, users, group = place(Config(num_users=40), EXTENT, blocks, np.random.default_rng(0))
    assert (blocks(users[:, :2])[1] == 7).all()
    assert (uav[2], set(users[:, 2])) == (107, {8.5})
    assert np.linalg.norm(users[group < 0, :2] - uav[:2], axis=1).max() <= 200
    assert np.ptp(users[group == 1], axis=0).max() <= 30


def test_a_scene_without_ground_is_refused():
    with pytest.raises(InputError, match="needs a ground surface"):
        place(Config(), EXTENT, lambda own: own.T * np.nan, np.random.default_rng(0))


def test_a_tracer_that_aborts_gives_a_message(cli, monkeypatch):
    monkeypatch.setenv("DRJIT_LIBLLVM_PATH", "old.so")
    monkeypatch.setattr(raytracing, "find_spec", lambda name: True)
    monkeypatch.setattr(raytracing, "_TRIAL", "import os; os._exit(134)")
    status, _, error = cli("trace", "--out", "city.npz")
    assert status == 2
    assert "libllvm19" in error


def test_a_missing_tracer_names_the_extra(cli, monkeypatch):
    monkeypatch.setattr(raytracing, "find_spec", lambda name: None)
    assert "[raytracing]" in cli("trace", "--out", "city.npz")[2]
    assert "nor one of munich" in cli("trace", "--scene", "paris", "--out", "city.npz")[2]


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--set Altitude_m=60 --set hotspot_radius_m=5", None),
        ("--set snr_db=5 --set num_beams=64", "num_beams, snr_db: no effect on tracing. The"),
        ("--set num_paths=5", "num_paths: no effect on tracing. --paths"),
        ("--config run.toml", "Warning: snr_db: no effect on tracing"),
    ],
)
def test_settings_that_tracing_ignores_are_named_and_do_not_stop_it(cli, monkeypatch, flags, named):
    monkeypatch.setattr(raytracing, "find_spec", lambda name: None)
    Path("run.toml").write_text("num_users = 16\nsnr_db = 9\nnum_beams = 128")
    said = cli("trace", "--out", "city.npz", *flags.split())[2]
    assert "[raytracing]" in said
    assert named in said if named else "no effect" not in said
