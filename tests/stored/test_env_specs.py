"""Stored env specs, as in Minari's data sets, name their env by a module that has moved."""

import pytest
from gymnasium.envs.registration import load_env_creator

import uav_beam_env


@pytest.mark.parametrize("name", ["UAVBeam", "UAVBeamMixed"])
def test_the_entry_points_in_stored_env_specs_still_load(name):
    for module, suffix in (("env", "Env"), ("vector", "VectorEnv")):
        creator = load_env_creator(f"uav_beam_env.{module}:{name}{suffix}")
        assert creator is getattr(uav_beam_env, name + suffix)
