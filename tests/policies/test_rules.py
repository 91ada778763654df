import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uav_beam_env import Config, InputError
from uav_beam_env.config.model import THRESHOLDS
from uav_beam_env.policies import make_policy
from uav_beam_env.reference.levels import mlr_tg_level, tg3_tr_level

conflicts, agings = st.floats(0, 1, width=32), st.floats(0, 5, width=32)


def rising(values, count):
    return st.lists(values, min_size=count, max_size=count).map(sorted)


@given(rising(conflicts, 3), rising(agings, 2), rising(conflicts, 6), rising(agings, 6))
def test_the_monotonicity_proposition(tau, limits, scores, severities):
    policy = make_policy("mlr-tg", **dict(zip(THRESHOLDS, tau + limits, strict=True)))
    config, triggered = Config(**policy.thresholds), make_policy("tg3-tr", **policy.thresholds)
    grid = [[(s, a) for a in sorted(severities + limits)] for s in sorted(scores + tau)]
    levels = np.array([policy.predict(row)[0] for row in grid])
    assert (np.diff(levels, axis=0) >= 0).all()
    assert (np.diff(levels, axis=1) <= 0).all()
    for (s, a), level in zip(np.reshape(grid, (-1, 2)), levels.ravel(), strict=True):
        assert level == policy.predict([s, a])[0] == mlr_tg_level(config, s, a)
        assert triggered.predict([s, a])[0] == tg3_tr_level(config, s)
        assert (level == 0) == (s < tau[0] or (s < tau[1] and a >= limits[1]))
        assert (level == 3) == (s >= tau[2] and a < limits[0])


def test_aging_that_equals_its_threshold_is_severe_in_either_precision():
    seen, _ = gymnasium.make("UAVBeam-v0", feedback_delay_ms=3).reset(seed=0)
    for aging in (seen[1], 40 / 50 + 3 / 2, 2.3):
        assert make_policy("mlr-tg").predict([0.1, aging])[0] == 0


@pytest.mark.parametrize(("name", "level"), [("GS", 0), ("level-1", 1), ("level_2", 2), ("ag3", 3)])
def test_fixed_levels(name, level):
    assert make_policy(name).predict(np.zeros(2)) == (level, None)
    assert make_policy(name).predict(np.zeros((3, 6)))[0].tolist() == [level] * 3


def test_random_is_seeded_and_uniform():
    first, second = (make_policy("random", seed=1).predict(np.zeros((4000, 2)))[0] for _ in "ab")
    np.testing.assert_array_equal(first, second)
    assert np.bincount(first) / 4000 == pytest.approx([0.25] * 4, abs=0.03)


def test_oracle_l_drives_the_env_and_is_never_worse_than_a_level():
    oracle, *fixed = envs = [gymnasium.make_vec("UAVBeamMixed-v0", 30) for _ in range(5)]
    policy = make_policy("oracle-l", env=oracle)
    for env in envs:
        env.reset(seed=0)
    for _ in range(20):
        levels = [env.step(np.full(30, level))[1] for level, env in enumerate(fixed)]
        np.testing.assert_array_equal(oracle.step(policy.predict(None)[0])[1], np.max(levels, 0))


def test_mistakes_are_named():
    with pytest.raises(InputError, match="Did you mean 'mlr-tg'"):
        make_policy("mlrtg")
    with pytest.raises(InputError, match="observation='compact'"):
        make_policy("mlr-tg").predict(np.zeros(6))
    with pytest.raises(InputError, match="env=env"):
        make_policy("oracle-l").predict(np.zeros(2))
