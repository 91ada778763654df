"""`uav-beam timeline`."""

import gymnasium
import numpy as np
import pytest
from PIL import Image

from uav_beam_env.channel.topology import Branch
from uav_beam_env.eval.reports.episodes import record, turn_rates
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link.sounding.windows import TURN_RATE
from uav_beam_env.policies import make_policy
from uav_beam_env.storage.resolving import resolve_config

ENV = "UAVBeamTrackMixed-v0"


def test_it_shows_what_the_env_gives_on_that_benchmark_topology():
    config, policy = resolve_config(env=ENV), make_policy("learned-tracking")
    env, rows = gymnasium.make(ENV), []
    seen, _ = env.reset(options={"topology": 3, "benchmark_seed": 1})
    for _ in range(config.frames_per_episode):
        rate = seen[TURN_RATE]
        seen, _, _, _, info = env.step(policy.predict(seen)[0])
        rows.append([rate, *(info[key] for key in ("action", "probes", "net_se", "outage"))])
    piece = Shard(config, open_source(config), Branch.BENCHMARK, 1, 3, 4)
    drawn = np.column_stack([turn_rates(piece), *record(piece, "", policy)])
    np.testing.assert_allclose(drawn, np.array(rows, float))


def test_it_shows_the_sweeps_of_a_steering_policy():
    name = "UAVBeamSteerMixed-v0"
    env, sweeps = gymnasium.make(name, frames_per_episode=12), []
    config, policy = env.unwrapped.config, make_policy("extrapolate", env=env)
    seen, _ = env.reset(options={"topology": 3})
    for _ in range(12):
        seen, _, _, _, info = env.step(policy.predict(seen)[0])
        sweeps.append(info["sweep"])
    shard = Shard(config, open_source(config), Branch.BENCHMARK, 0, 3, 4)
    assert record(shard, "", policy).sweep.tolist() == sweeps
    assert len(set(sweeps)) > 1


def test_it_draws_any_scheme_and_overwrites_nothing_unasked(cli):
    words = ("timeline", "--policies", "narrow,fd-rzf,geometric", "--set", "frames_per_episode=4")
    assert cli(*words)[0] == 0
    with Image.open("timeline.png") as picture:
        assert len(picture.getcolors(10**6)) > 10
    assert "--overwrite" in cli(*words)[2]
    assert "periodic_frames has no" in cli(*words, "--overwrite", "--set", "periodic_frames=9")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--env", "UAVBeam-v0"), "Give a tracking or steering id"),
        (("--out", "episode.gif"), "must end in .png or"),
        (("--topology", "-1"), "topology must be"),
        (("--policies", "full,wide,narrow,periodic,triggered,gs,ag3"), "from 1 to 6"),
    ],
)
def test_a_bad_request_writes_nothing(cli, tmp_path, words, message):
    status, _, error = cli("timeline", *words)
    assert status == 2
    assert message in error
    assert not list(tmp_path.iterdir())


def test_the_default_policies_are_those_of_the_task(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "uav_beam_env.eval.reports.figures.save_figure", lambda figure, path: drawn.append(figure)
    )
    assert cli("timeline", "--env", "UAVBeamSteer-v0", "--set", "frames_per_episode=2")[0] == 0
    titles = [axes.get_title("left").partition(":")[0] for axes in drawn[0].axes[1:-1]]
    assert titles == ["learned-steering", "pilot-kalman"]
