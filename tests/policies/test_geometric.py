import numpy as np
import pytest

from tests.policies.episodes import HARD, MIXED, TRACK, frames, tracking
from uav_beam_env import InputError
from uav_beam_env.channel.topology import X, Y
from uav_beam_env.eval import evaluate
from uav_beam_env.link.costs import common_flops
from uav_beam_env.policies import Geometric
from uav_beam_env.policies.trackers.geometric import least_power_columns


class Deaf(Geometric):
    def probe(self, report):
        return None


def scores(policy, batch=4, count=40, **fields):
    return np.array(
        [outcome.summary for outcome in frames(policy, tracking(batch, **fields), count)]
    )


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"array_rows": 8, "element_pattern": "3gpp"},
        {"array_rows": 2},
        {"array_rows": 128},
        {"num_beams": 256},
        {"num_users": 12},
        {"num_users": 3},
        {"num_subcarriers": 4, "bandwidth_mhz": 400, "payload_blocks": 3},
        {"user_speed_mps": 15, "blockage_rate_hz": 0.3, "report_loss": 0.2},
        {"attitude_error_deg": 2},
        {"trace": "munich"},
    ],
    ids=str,
)
def test_it_beats_the_tuned_rule_on_every_radio_with_fewer_probes(fields):
    tracker, rule = scores("geometric", **fields), scores("triggered", **fields)
    assert tracker["net_se"].mean() > rule["net_se"].mean()
    assert tracker["probes"].mean() < rule["probes"].mean()


def test_it_discloses_the_pose_and_pays_for_its_work():
    result = evaluate(["geometric"], 1, env=TRACK, frames_per_episode=10)
    assert "geometric*" in str(result)
    fast, slow = (scores("geometric", 1, 10, processor_gflops=speed) for speed in (2, 0.02))
    assert fast["flops"].min() > 2 * common_flops(result.config)
    assert (slow["payload_fraction"] < 1 - slow["flops"] / 0.02e9 / 0.01).all()


@pytest.mark.parametrize("rows", [1, 8])
def test_it_finds_a_lost_user_again(rows):
    """In frame 20 the first UE, with its scatterers, jumps to the other side of the cell."""

    def losses(policy):
        simulator, found = tracking(10, array_rows=rows, hotspot_fraction=0), []
        for frame, outcome in enumerate(frames(policy, simulator, 45)):
            found.append(simulator.beam_losses_db(outcome)[:, 0])
            if frame == 19:
                simulator.scenes.points[:, [X, Y], :3] *= -1
        return np.array(found)

    assert (losses("geometric")[40:].mean(axis=0) < 3).all()
    assert np.median(losses(Deaf())[40:]) > 6


def test_it_returns_to_the_direct_path_after_a_blockage():
    def share_astray(policy):
        """Among UEs that were blocked once, and have been clear for five frames."""
        simulator, losses, direct = tracking(8, blockage_rate_hz=2, blockage_duration_s=0.1), [], []
        for outcome in frames(policy, simulator, 100):
            losses.append(simulator.beam_losses_db(outcome))
            direct.append(np.abs(simulator.true_paths(0.0)[0][..., 0]))
        clear = np.array(direct) > 0.5 * np.max(direct, axis=0)
        once_blocked = np.cumsum(~clear, axis=0) > 0
        settled = once_blocked[5:] & np.all([clear[n : n + 95] for n in range(6)], axis=0)
        assert settled.sum() > 1000
        return (np.array(losses)[5:][settled] > 6).mean()

    assert share_astray("geometric") < share_astray(Deaf()) / 5


def test_it_picks_the_beams_for_an_agent_that_decides_when_to_sound():
    def net_se(selector):
        hold = {"hold": lambda observation: 0}
        return evaluate(hold, 3, env=TRACK, selector=selector, jobs=1)["hold"]["net_se"]

    assert net_se("geometric") > 2 * net_se("matching")


def test_a_noisy_gyro_matters_only_with_an_attitude_error():
    exact, blurred = (
        scores("geometric", 2, gyro_noise_deg_s=30, attitude_error_deg=error) for error in (0, 0.5)
    )
    assert exact["net_se"].mean() > blurred["net_se"].mean() + 3
    with pytest.raises(InputError, match="gyro_error_dps"):
        Geometric(gyro_error_dps=float("nan"))


@pytest.mark.parametrize("seed", range(5))
def test_no_single_swap_saves_more_power(seed):
    channels, loading = np.random.default_rng(seed).normal(size=(4, 9)), np.full(4, 0.05)

    def power(columns):
        return np.trace(
            np.linalg.inv(channels[:, columns] @ channels[:, columns].T + 0.05 * np.eye(4))
        )

    chosen = least_power_columns(channels, loading, 4)[0].tolist()
    others = set(range(9)) - set(chosen)
    assert len(others) == 5
    swapped = [[*chosen[:n], other, *chosen[n + 1 :]] for n in range(4) for other in others]
    assert min(map(power, swapped)) >= 0.99 * power(chosen)


@pytest.mark.slow
@pytest.mark.parametrize(("env", "net_se", "outage"), [(TRACK, 58, 0.05), (MIXED, 54, 0.08)])
def test_it_meets_its_targets(env, net_se, outage):
    tracker = evaluate(["geometric"], 1000, env=env)["geometric"]
    assert tracker["net_se"] > net_se
    assert tracker["outage"] < outage


@pytest.mark.slow
def test_it_beats_the_tuned_rule_on_the_hard_id():
    gaps = evaluate(["geometric"], 100, env=HARD)["geometric"]["vs_triggered"]
    assert gaps["net_se"]["ci95"][0] > 5
    assert gaps["outage"]["ci95"][1] < 0
