from importlib.util import find_spec

import pytest


@pytest.fixture(autouse=True)
def quick_scaling(monkeypatch):
    if find_spec("stable_baselines3"):
        monkeypatch.setattr("uav_beam_env.train.stable_baselines._SCALING_STEPS", 200)
