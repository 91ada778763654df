import gymnasium
import numpy as np
import pytest
from PIL import Image

ENV = "UAVBeam-v0"


@pytest.mark.parametrize("fields", [{}, {"num_users": 1}, {"num_users": 40}])
def test_text_shows_the_frame_in_80_columns(fields):
    env = gymnasium.make(ENV, render_mode="ansi", **fields)
    env.reset(seed=0)
    assert "Waiting for a level" in env.render()
    info, text = env.step(2)[4], env.render()
    assert f"Level 2 (global top-2): {info['net_se']:.1f} bps/Hz" in text
    assert text.count(" dB |") == info["scheduled"].sum()
    assert max(map(len, text.splitlines())) <= 80


def test_rendering_changes_no_result():
    plain, shown = (gymnasium.make_vec(ENV, 2, render_mode=mode) for mode in (None, "rgb_array"))
    plain.reset(seed=0), shown.reset(seed=0)
    pictures = shown.render()
    assert [(own.shape, own.dtype) for own in pictures] == [((480, 960, 3), np.uint8)] * 2
    assert (pictures[0] != pictures[1]).any()
    np.testing.assert_array_equal(plain.step([1, 2])[1], shown.step([1, 2])[1])


def test_record_video(tmp_path):
    env = gymnasium.make(ENV, render_mode="rgb_array", frames_per_episode=2)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0), env.step(0), env.step(1), env.close()
    assert [path.stat().st_size > 10_000 for path in tmp_path.glob("videos/*.mp4")] == [True]


@pytest.mark.parametrize("policy", ["mlr-tg", "fd-rzf"])
def test_the_command_writes_a_gif_and_keeps_it(cli, policy):
    words = ("render", "--policy", policy, "--set", "frames_per_episode=2")
    assert cli(*words)[0] == 0
    with Image.open("episode.gif") as gif:
        assert gif.n_frames == 2
    status, _, err = cli(*words)
    assert (status, "already exists" in err) == (2, True)
