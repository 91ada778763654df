"""Worker processes, the compile cache, and an install that cannot be written to."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv

import uav_beam_env

ENV = "uav_beam_env:UAVBeam-v0"
SCRIPT = f"""
import sys, gymnasium
env = gymnasium.make("{ENV}")
env.reset(seed=0)
print(env.step(3)[1], "torch" in sys.modules, sys.modules["uav_beam_env"].__file__)
"""


def make():
    return gymnasium.make(ENV)


def threaded_rewards():
    envs = gymnasium.make_vec(ENV, 2, num_threads=2)
    envs.reset(seed=[0, 1])
    return envs.step([3, 3])[1]


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_workers_run_after_the_parent_has_run_the_kernels(method):
    expected = threaded_rewards()
    envs = AsyncVectorEnv([make, make], context=method)
    envs.reset(seed=[0, 1])
    np.testing.assert_array_equal(envs.step([3, 3])[1], expected)
    envs.close()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_makes_its_own_threads():
    expected = threaded_rewards()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(threaded_rewards).get(60), expected)


@pytest.mark.slow
def test_a_read_only_install_compiles_in_several_processes_at_once(tmp_path):
    package = tmp_path / "site" / "uav_beam_env"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(uav_beam_env.__file__).parent, package, ignore=ignore)
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()  # A file in the cache's place stops root too.
    (tmp_path / "file").touch()
    base = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def start(home):
        places = {"PYTHONPATH": package.parent, "HOME": home, "XDG_CACHE_HOME": home}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        env = base | {key: str(value) for key, value in places.items()}
        return subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=env, **pipes)

    homes = [tmp_path / "home", tmp_path / "home", tmp_path / "file" / "no-cache-at-all"]
    cold = [process.communicate() for process in [start(home) for home in homes]]
    warm = start(homes[0]).communicate()
    expected = f"{threaded_rewards()[0]} False {package / '__init__.py'}\n"
    assert [out for out, _ in (*cold, warm)] == [expected] * 4
    assert all("compiling" in err for _, err in cold)
    assert "compiling" not in warm[1]
