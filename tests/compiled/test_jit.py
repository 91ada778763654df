"""The cache must never serve a kernel whose callee has changed."""

import importlib
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher
from scipy import stats

import uav_beam_env
from uav_beam_env.compiled.draws import POLICY, uniforms
from uav_beam_env.compiled.internals import SHARED_SOURCES
from uav_beam_env.compiled.jit import Stage


def test_every_callee_in_another_file_is_part_of_the_cache_name():
    shared, checked = {path.resolve() for path in SHARED_SOURCES}, 0
    for found in pkgutil.walk_packages(uav_beam_env.__path__, "uav_beam_env."):
        if found.name.endswith("__main__"):
            continue
        names = vars(importlib.import_module(found.name))
        for caller in [each for each in names.values() if isinstance(each, Dispatcher | Stage)]:
            code, scope = caller.py_func.__code__, caller.py_func.__globals__
            for callee in (scope.get(name) for name in code.co_names):
                if isinstance(callee, Dispatcher):
                    file = Path(callee.py_func.__code__.co_filename).resolve()
                    assert file in shared or file == Path(code.co_filename).resolve()
                    checked += 1
    assert checked > 50


def test_draws_of_neighbouring_keys_are_uniform_and_uncorrelated():
    draws = uniforms(np.arange(20_000), POLICY, 0, 2)
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-3
    pairs = np.corrcoef([draws[1:, 0], draws[:-1, 0], draws[1:, 1], draws[:-1, 1]])
    assert np.abs(pairs - np.eye(4)).max() < 0.03


WITHOUT_JIT = """
import gymnasium, pytest
import uav_beam_env.eval, uav_beam_env.policies
from uav_beam_env import InputError
from uav_beam_env.reference import ReferenceEnv

for name in ("UAVBeam-v0", "UAVBeamTrack-v0", "UAVBeamSteer-v0"):
    with pytest.raises(InputError, match="ReferenceEnv"):
        gymnasium.make(name).reset(seed=0)
env = ReferenceEnv()
env.reset(seed=0)
assert env.step(1)[4]["net_se"] > 0
"""


def test_with_the_jit_disabled_the_error_points_to_the_plain_model_which_runs():
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", WITHOUT_JIT], env=variables, check=True)
