import re
import runpy
from pathlib import Path

import pytest

from uav_beam_env import Config
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.policies import policy_names
from uav_beam_env.policies.built_in import ONLINE_LEARNERS
from uav_beam_env.storage.resolving import parse_assignments


def listed(out):
    """The names that are followed by a description."""
    return re.findall(r"^  (\S+)  +\S", out, re.M)


def test_every_id_policy_and_setting_is_explained_once_within_the_terminal(cli):
    status, out, _ = cli("list")
    policies = {name for env in ENV_PRESETS for name in policy_names(env)}
    names = [name.partition("=")[0] for name in listed(out)]
    assert status == 0
    assert sorted(names) == sorted(
        [*ENV_PRESETS, *policies, *ONLINE_LEARNERS, *Config.model_fields]
    )
    assert max(map(len, out.splitlines())) <= 80


@pytest.mark.parametrize("env", ["UAVBeam-v0", "UAVBeamSteerHard-v0"])
def test_an_id_shows_its_own_policies_and_defaults_as_set_takes_them(cli, env):
    assert listed(cli("list", "Policies", "--env", env.lower())[1]) == policy_names(env)
    assignments = [name for name in listed(cli("list", "settings", "--env", env)[1]) if "=" in name]
    assert not Config(**parse_assignments(assignments)).differences(Config(**ENV_PRESETS[env]))


def test_an_unknown_id_is_refused(cli):
    status, _, error = cli("list", "--env", "UAVBeamSteer")
    assert status == 2
    assert "UAVBeamSteer-v0" in error


def test_the_reference_of_the_commands_holds_the_help_of_each(cli):
    script = Path(__file__).parents[2] / "docs/theme/commands.py"
    page = runpy.run_path(str(script))["commands_page"]()
    for name in listed(cli("--help")[1].partition("Commands:")[2]):
        assert f"](#{name}) | " in page
        assert f"## {name}\n\n```text\nUsage: uav-beam {name} " in page
    assert "--trust-pickle" in page
