"""Scores on the steering ids, where rules and agents may take different actions."""

import gymnasium
import numpy as np
import pytest

from uav_beam_env.eval import evaluate, sweep
from uav_beam_env.policies import make_policy

SHORT = {"env": "UAVBeamSteer-v0", "frames_per_episode": 3, "jobs": 1}


@pytest.mark.filterwarnings("error")
def test_a_form_of_action_that_no_policy_takes_is_reported():
    with pytest.warns(UserWarning, match="action has no effect"):
        evaluate("extrapolate", 1, action="beams", **SHORT)
    with pytest.warns(UserWarning, match="action has no effect"):
        sweep({"action": ["drift", "beams"]}, "extrapolate", 1, **SHORT)
    evaluate(["extrapolate", "random"], 1, action="beams", **SHORT)  # A warning would fail it.


def test_the_plain_loop_gives_a_networks_score_once_its_flops_are_charged():
    env = gymnasium.make(SHORT["env"], frames_per_episode=3)
    policy, state, rewards = make_policy("learned-steering", env=env), None, []
    env.unwrapped.configure(policy_flops=policy.flops(env.unwrapped.config))
    observation, _ = env.reset(options={"topology": 0})
    for _ in range(3):
        action, state = policy.predict(observation, state)
        observation, reward, *_ = env.step(action)
        rewards.append(reward)
    result = evaluate("learned-steering", 1, policy_flops=env.unwrapped.policy_flops, **SHORT)
    score = result["learned-steering"]["net_se"]
    assert score == pytest.approx(np.mean(rewards))


def test_a_reward_function_is_told_the_sweeps_of_a_tracking_policy():
    result = evaluate("wide", 1, reward=lambda info: info["sweep"], **SHORT)["wide"]
    assert result["mean_reward"] == pytest.approx((3 + 2 + 2) / 3)  # The first sweep is full.
    assert result["sweep_shares"] == pytest.approx([0, 0, 2 / 3, 1 / 3])


def test_a_frame_that_only_waits_serves_nobody():
    with pytest.warns(UserWarning, match="there is no payload"):
        result = evaluate("fixed-aim", 1, feedback_delay_ms=37, **SHORT)
    assert result["fixed-aim"]["unserved"] == 1
