import json
import re
import threading
from itertools import combinations
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from matplotlib.transforms import Bbox
from PIL import Image, ImageDraw

from tests.helpers import started
from tests.radio.cases import EVERYTHING, SOURCES, on, swaying_flight
from tests.radio.conftest import sources as sources
from uav_beam_env import split_observation
from uav_beam_env.channel.topology import Branch
from uav_beam_env.envs.core import RENDER_MODES
from uav_beam_env.envs.rendering import picture
from uav_beam_env.envs.rendering.viewer import Viewer
from uav_beam_env.eval.reports import episodes
from uav_beam_env.eval.reports.episodes import episode_frames
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies import make_policy
from uav_beam_env.policies.registry import as_scheme, id_config

ENV, TRACK, HARD = "UAVBeam-v0", "UAVBeamTrack-v0", "UAVBeamTrackHard-v0"


def strip(text, name):
    return next(line for line in text.splitlines() if line.endswith(f"| {name}"))[1:65]


def view_of(env):
    return env.unwrapped._core.viewer.views[0]


def drawn_axes(view):
    picture.draw_picture(view)
    return picture._background(picture._layout(view), threading.get_ident())[0].axes


def told(env_id, policy, frames):
    """The frames of `uav-beam render`, as text."""
    config = id_config(env_id).replace(frames_per_episode=frames)
    piece = Shard(config, open_source(config), Branch.BENCHMARK, 0, 3, 4)
    return list(episode_frames(piece, policy, as_scheme(policy, config), "ansi"))


@pytest.mark.parametrize("fields", [{}, {"num_users": 1}, {"num_users": 40}])
def test_text_shows_the_frame_in_80_columns(fields):
    env = gymnasium.make(ENV, render_mode="ansi", **fields)
    env.reset(seed=0)
    assert "Waiting for a level" in env.render()
    info, text = env.step(2)[4], env.render()
    assert f"Level 2 (global top-2): {info['net_se']:.1f} bps/Hz" in text
    assert text.count(" dB |") == info["scheduled"].sum()
    assert max(map(len, text.splitlines())) <= 80


def test_text_shows_what_was_probed():
    env = gymnasium.make(TRACK, render_mode="ansi", num_antennas=64, num_beams=64)
    env.reset(seed=0)
    assert "Waiting for an action" in env.render()
    env.step(0)
    assert "Action 3 (full)" in env.render()
    for action, name in ((1, "narrow"), (2, "wide"), (3, "full")):
        probes, text = env.step(action)[4]["probes"], env.render()
        assert f"Action {action} ({name})" in text
        assert f"{probes} of 64 probed" in text
        assert strip(text, "probed").count("-") == probes
    env.step(0), env.step(0)
    assert "none probed, last sweep 2 frames ago" in env.render()
    assert strip(env.render(), "probed").isspace()


def test_a_planar_codebook_is_drawn_as_a_grid():
    env = gymnasium.make(TRACK, render_mode="ansi", array_rows=8)
    env.reset(seed=0), env.step(3)
    info, lines = env.step(1)[4], env.render().splitlines()
    first = lines.index(f"Beams: {info['probes']} of 128 probed") + 1
    cells = np.array([list(line[1:65:4]) for line in lines[first : first + 8]]).T.ravel()
    assert (cells != " ").sum() == info["probes"]
    assert set(np.flatnonzero(np.isin(cells, ["#", "X"]))) == set(info["beams"])


@pytest.mark.parametrize("rows", [1, 8])
@pytest.mark.parametrize("source", ["deployment", "flight"])
def test_a_footprint_holds_the_ues_whose_best_beam_it_is_and_no_weak_one(source, rows, sources):
    """The flight rolls and pitches, and the UEs have run for 30 frames."""
    fields = {"num_paths": 1, "num_users": 40, "user_speed_mps": 100, "frames_per_episode": 40}
    simulator = started(3, **sources[source], **fields, array_rows=rows)
    for _ in range(30):
        simulator.advance(simulator.play_level(0))
    outcome, viewer = simulator.play_level(0), Viewer(simulator, "ansi")
    viewer.capture(simulator.rows, [""] * 3, outcome)
    for row, gains in enumerate(simulator.true_beam_gains(outcome.summary["instant"])):
        view = viewer.views[row]
        east, north = (view.offsets / view.reach).T
        cells = (500 * (1 - north)).astype(int), (500 * (1 + east)).astype(int)
        lit = view.footprints(1000, 1000)[cells]
        share = gains[:, view.chosen].max(axis=1) / gains.max(axis=1)
        assert (share == 1).sum() >= 5
        assert lit[share == 1].all()
        assert not lit[share < 0.1].any()


def test_the_uavs_attitude_has_the_logs_signs(sources):
    env = gymnasium.make(ENV, render_mode="ansi", **sources["flight"])
    env.reset(seed=0)
    view = view_of(env)
    log = swaying_flight((view.pose[2] - 80) / 2)
    shown = re.search(r"pitch (\S+) deg, roll (\S+) deg", env.render()).groups()
    assert list(map(float, shown)) == pytest.approx([log["pitch_deg"], log["roll_deg"]], abs=0.06)


def test_blocked_ues_and_lost_reports_are_those_of_the_frame_that_was_served():
    fields = {"blockage_rate_hz": 50, "blockage_duration_s": 0.02, "report_loss": 0.5}
    env = gymnasium.make(ENV, render_mode="ansi", **fields)
    env.reset(seed=0), env.step(0)
    link = env.unwrapped._core.simulator.link
    states = {"blocked": link.world.users.blocked[0].copy(), "lost": link.sweeps.lost[0].copy()}
    env.step(0)
    for word, state in states.items():
        assert 0 < state.sum() < 8
        assert [word in line for line in env.render().splitlines()[-8:]] == state.tolist()


@pytest.mark.parametrize(("env_id", "source"), list(zip((ENV, TRACK, HARD), SOURCES, strict=True)))
def test_the_whole_radio_renders_and_changes_no_result(env_id, source, sources):
    fields = {"user_speed_mps": 0} | on(sources[source], EVERYTHING)
    envs = [gymnasium.make(env_id, render_mode=mode, **fields) for mode in (None, *RENDER_MODES)]
    for env in envs:
        env.reset(seed=0)
    for action in (3, 1, 0, 2):
        assert len({env.step(action)[1] for env in envs}) == 1
    shown = {env.render_mode: env.render() for env in envs[1:]}
    assert max(map(len, shown["ansi"].splitlines())) <= 80
    probed = (shown["rgb_array"][70:250, 510:] == (0xF7, 0xEC, 0xB0)).all(axis=2).mean()
    assert probed == 0 if env_id == ENV else probed > 0.2


@pytest.mark.parametrize(("env_id", "name"), [(ENV, "mlr-tg"), (HARD, "triggered")])
def test_the_commands_frames_are_the_envs(env_id, name):
    env, policy = gymnasium.make(env_id, render_mode="ansi"), make_policy(name, env=env_id)
    observation = env.reset(options={"topology": 3})[0]
    for text in told(env_id, name, 6):
        observation = env.step(policy.predict(observation)[0])[0]
        assert text == env.render()


@pytest.mark.parametrize(
    ("policy", "choice"),
    [("gs", "Level 0 (greedy)"), ("geometric", "Own beam choice"), ("fd-rzf", "No analog beams")],
)
def test_a_scheme_that_takes_no_tracking_action_is_given_none(policy, choice):
    text = told(TRACK, policy, 2)[1]
    assert text.startswith(f"Frame 1\n{choice}: ")
    assert ("128 of 128 probed" in text) == (policy != "geometric")


def test_rendering_changes_no_result():
    plain, shown = (gymnasium.make_vec(ENV, 2, render_mode=mode) for mode in (None, "rgb_array"))
    plain.reset(seed=0), shown.reset(seed=0)
    pictures = shown.render()
    assert [(pixels.shape, pixels.dtype) for pixels in pictures] == [((480, 960, 3), np.uint8)] * 2
    assert (pictures[0] != pictures[1]).any()
    np.testing.assert_array_equal(plain.step([1, 2])[1], shown.step([1, 2])[1])


def test_record_video(tmp_path):
    env = gymnasium.make(ENV, render_mode="rgb_array", frames_per_episode=2)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0), env.step(0), env.step(1), env.close()
    assert [path.stat().st_size > 10_000 for path in tmp_path.glob("videos/*.mp4")] == [True]


@pytest.mark.parametrize("flags", [("--policy", "fd-rzf"), ("--env", HARD)])
def test_the_command_writes_a_gif_and_keeps_it(cli, flags):
    words = ("render", *flags, "--set", "frames_per_episode=2", "--set", "attitude_error_deg=1")
    status, _, err = cli(*words)
    assert (status, "attitude_error_deg has no effect" in err) == (0, True)
    with Image.open("episode.gif") as gif:
        assert gif.n_frames == 2
    status, _, err = cli(*words)
    assert (status, "already exists" in err) == (2, True)


def test_a_tracking_rule_is_refused_on_the_papers_ids(cli):
    status, _, err = cli("render", "--policy", "triggered")
    assert (status, "is for the tracking ids" in err) == (2, True)


@pytest.mark.parametrize("rows", [1, 8])
def test_labels_on_the_map_cover_neither_each_other_nor_a_ue(rows, monkeypatch):
    fields = {"num_users": 16, "hotspot_fraction": 1, "num_hotspots": 1, "array_rows": rows}
    env = gymnasium.make(HARD, render_mode="ansi", **fields, snr_db=(0, 10))
    env.reset(seed=rows), env.step(3)
    text_map = "".join(env.render().splitlines()[3:18])
    assert [text_map.count(mark) for mark in "^0123456789abcdef"] == [1] * 17
    view = view_of(env)
    boxes = []

    def measure(draw, place, text, colour, font, anchor):
        if text.isdigit():
            left, top, right, bottom = draw.textbbox(place, text, font, anchor)
            boxes.append(Bbox([[left, 480 - bottom], [right, 480 - top]]))

    monkeypatch.setattr(ImageDraw.ImageDraw, "text", measure)
    users = drawn_axes(view)[0].transData.transform(view.offsets)
    assert len(boxes) == (16 if rows == 1 else 24)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert not any(box.count_contains(users) for box in boxes)


def test_a_picture_keeps_nothing_of_the_frames_before_it():
    env = gymnasium.make(HARD, render_mode="rgb_array")
    env.reset(seed=0), env.step(3)
    first, _, _ = env.render(), env.step(1), env.render()
    kept, reused = first.copy(), env.render()
    picture._background.cache_clear()
    np.testing.assert_array_equal(reused, env.render())
    np.testing.assert_array_equal(first, kept)


def test_a_bar_ends_at_its_ues_sinr():
    env = gymnasium.make(ENV, render_mode="rgb_array")
    env.reset(seed=0)
    sinrs_db, pixels = 10 * np.log10(env.step(1)[4]["sinr"]), env.render()
    for x, y in drawn_axes(view_of(env))[2].transData.transform(list(enumerate(sinrs_db))):
        above, below = (pixels[480 - round(y) + shift, round(x)].min() for shift in (-3, 3))
        assert (above, below) == (255, 0)


@pytest.mark.parametrize("rows", [1, 8])
def test_a_steering_frame_shows_the_aims(rows):
    env = gymnasium.make("UAVBeamSteer-v0", render_mode="ansi", array_rows=rows)
    env.reset(seed=0)
    observation = env.step(np.zeros(env.action_space.shape))[0]
    codewords = np.array([128] if rows == 1 else [16, 8])
    cosines = split_observation(observation, env.unwrapped.config)[1][:, : len(codewords)]
    aims, lines = (cosines + 1) * codewords / 2 - 0.5, env.render().splitlines()
    assert lines[1].startswith("Sweep 3 (full): ")
    printed = [line.split()[2 : 2 + len(codewords)] for line in lines[-8:]]
    np.testing.assert_allclose(np.array(printed, float), aims, atol=0.051)
    beam_axes = drawn_axes(view_of(env))[1]
    (markers,) = (line for line in beam_axes.lines if line.get_label() == "aim")
    np.testing.assert_allclose(markers.get_xydata()[:, : len(codewords)], aims, atol=1e-4)


MATCHED_FILTER = """
from uav_beam_env.reference import ReferenceEnv
class Matched(ReferenceEnv):
    def precoder(self, estimate, analog):
        return estimate.conj().T
"""


@pytest.mark.parametrize(
    ("command", "file"), [("render", "episode.gif"), ("timeline", "timeline.png")]
)
def test_the_commands_draw_a_users_own_model(cli, monkeypatch, command, file):
    Path("mine.py").write_text(MATCHED_FILTER)
    scores, play = [], episodes.play_frames

    def watched(*arguments, **keywords):
        for outcome in play(*arguments, **keywords):
            scores.append(outcome.summary["net_se"][0])
            yield outcome

    monkeypatch.setattr(episodes, "play_frames", watched)
    Path("c.toml").write_text('task = "tracking"\nobservation = "tracking"\nframes_per_episode = 2')
    policy = "--policy" if command == "render" else "--policies"
    words = ("--env", "mine.py:Matched", "--config", "c.toml")
    assert cli(command, policy, "wide", *words)[0] == 0
    scored = cli("benchmark", "--policies", "wide", "--topologies", 1, "--json", *words)[1]
    assert np.mean(scores) == pytest.approx(json.loads(scored)["policies"]["wide"]["net_se"])
    assert Path(file).stat().st_size > 10_000
    assert "never calls precoder()" in cli(command, policy, "fd-rzf", *words, "--overwrite")[2]
