"""Play the compiled simulator and the plain model side by side, and compare every frame."""

import warnings

import gymnasium
import numpy as np
from numpy.testing import assert_allclose

from tests.helpers import started
from uav_beam_env.policies.registry import as_scheme
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.reference.env import ReferenceModel

PAPER_SCHEMES = ("gs", "mlr-tg", "tg3-tr", "oracle-l", "oracle-c", "fd-rzf", "omp-rzf", "kf-bt")
TASKS = {
    "refinement": ("UAVBeam-v0", {"observation": "report"}),
    "tracking": ("UAVBeamTrack-v0", {}),
    "drift": ("UAVBeamSteer-v0", {}),
    "beams": ("UAVBeamSteer-v0", {"action": "beams"}),
}


def assert_same(fast, plain):
    """Two dicts have the same keys, shapes and kinds of number, and agree to 1e-7."""
    assert fast.keys() == plain.keys()
    for key, value in fast.items():
        ours, theirs = np.asarray(value), np.asarray(plain[key])
        assert (ours.shape, ours.dtype.kind) == (theirs.shape, theirs.dtype.kind), key
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7, err_msg=key)


def assert_same_observation(fast, plain):
    """An observation is float32, so its last digit may be rounded either way."""
    assert fast.dtype == plain.dtype == np.float32
    assert_allclose(fast, plain, rtol=2.5e-7, atol=1e-7)


def both_envs(env_id, **fields):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of settings that a drawn combination does not use.
        fast = gymnasium.make(env_id, disable_env_checker=True, **fields).unwrapped
        return fast, ReferenceEnv(env_id=env_id, **fields)


def random_action(space, generator):
    """A steering action is kept small, so that the aims stay near enough to matter."""
    if isinstance(space, gymnasium.spaces.Box):
        return np.append(generator.normal(0, 0.2, space.shape[0] - 1), generator.uniform(-1, 1))
    return generator.integers(getattr(space, "nvec", 4))


def check_env(env_id, fields, frames, episodes=1, peek=False):
    """Through the envs, as an agent meets them. A later episode must keep nothing of an earlier."""
    fast, plain = both_envs(env_id, **fields)
    assert (fast.observation_space, fast.action_space) == (
        plain.observation_space,
        plain.action_space,
    )
    generator = np.random.default_rng(0)
    for episode in range(episodes):
        start = {"options": {"topology": episode}} if episode % 2 else {"seed": episode}
        (seen, info), (expected, expected_info) = fast.reset(**start), plain.reset(**start)
        assert_same_observation(seen, expected)
        assert_same(info, expected_info)
        for _ in range(frames):
            if peek:
                assert_same(fast.peek_noncausal(), plain.peek_noncausal())
            action = random_action(fast.action_space, generator)
            (seen, reward, *ends, info), theirs = fast.step(action), plain.step(action)
            assert_same(info | {"reward": reward}, theirs[4] | {"reward": theirs[1]})
            assert_same_observation(seen, theirs[0])
            assert tuple(ends) == theirs[2:4]
    return fast, plain


def check_scheme(name, fields, batch, frames):
    """A built-in scheme on both engines."""
    fast = started(batch, **fields | {"frames_per_episode": frames})
    plain = ReferenceModel(ReferenceEnv).new_engine(fast.config, batch, fast.source)
    plain.reset(fast.clocks.keys)
    scheme = as_scheme(name, fast.config)
    for _, ours, theirs in zip(range(frames), scheme.play(fast), scheme.play(plain), strict=False):
        assert_same(ours.columns(), theirs.columns())
        fast.advance(ours)
        plain.advance(theirs)
