"""Programs written against a release keep working.

Each `interface-VERSION.json` is what `interface.py` prints with that release installed.
"""

import json
from pathlib import Path

import pytest
from gymnasium.envs.registration import load_env_creator

import uav_beam_env
from tests.project.interface import interface

# Defaults that a command fills in itself, as another task or DeepMIMO needs others.
MOVED_DEFAULTS = {
    "0.1.0": [
        "command render --policy",
        *(f"command trace --{flag}" for flag in ("scene", "places", "paths", "depth")),
        *(f"command trace --{flag}" for flag in ("diffraction", "no-diffraction")),
    ],
    "0.2.0": ["command timeline --policies"],
    "0.3.0": [],
}


@pytest.mark.parametrize("version", MOVED_DEFAULTS)
def test_every_released_name_argument_setting_and_flag_is_as_it_was(version):
    released = json.loads((Path(__file__).parent / f"interface-{version}.json").read_text("utf-8"))
    del released["uav_beam_env.eval.Result(version)"]
    now = interface()
    assert [key for key in released if key not in now] == []
    # An argument that was needed may gain a default, since every caller passes it.
    changed = {key for key in released if released[key] not in (now[key], "needed")}
    assert changed == {*MOVED_DEFAULTS[version]}

    called = {key.partition("(")[0] for key in released}
    needed = [key for key in now.keys() - released.keys() if now[key] == "needed"]
    commands = {key.rpartition(" ")[0] for key in released if key.startswith("command ")}
    assert [key for key in needed if key.partition("(")[0] in called] == []
    assert [key for key in needed if key.rpartition(" ")[0] in commands] == []


@pytest.mark.parametrize("name", ["UAVBeam", "UAVBeamMixed"])
def test_the_entry_points_in_stored_env_specs_still_load(name):
    for module, suffix in (("env", "Env"), ("vector", "VectorEnv")):
        creator = load_env_creator(f"uav_beam_env.{module}:{name}{suffix}")
        assert creator is getattr(uav_beam_env, name + suffix)
