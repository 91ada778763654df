"""How many threads a vector env takes by itself."""

import gymnasium
import joblib
import pytest


@pytest.mark.parametrize(("cores", "envs", "threads"), [(1, 256, 1), (3, 256, 3), (64, 32, 2)])
def test_the_default_keeps_within_the_quota_and_the_batch(monkeypatch, cores, envs, threads):
    monkeypatch.setattr(joblib, "cpu_count", lambda: cores)  # It reads the container's quota.
    assert gymnasium.make_vec("UAVBeam-v0", envs)._next_core.simulator.threads == threads
