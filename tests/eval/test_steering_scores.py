"""Scores on the steering ids, where rules and agents may take different actions."""

import gymnasium
import numpy as np
import pytest

from uav_beam_env.eval import evaluate, sweep
from uav_beam_env.policies import make_policy

SHORT = {"env": "UAVBeamSteer-v0", "frames_per_episode": 3, "jobs": 1}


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
    score = evaluate("learned-steering", 1, **SHORT)["learned-steering"]["net_se"]
    assert score == pytest.approx(np.mean(rewards))
