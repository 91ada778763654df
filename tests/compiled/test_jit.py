"""The cache must never serve a kernel whose callee has changed."""

import importlib
import pkgutil
from pathlib import Path

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from scipy import stats

import uav_beam_env
from uav_beam_env.compiled.cache import SHARED_SOURCES
from uav_beam_env.compiled.draws import POLICY, uniforms
from uav_beam_env.compiled.jit import Stage, kernel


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


def test_this_release_of_numba_leaves_inner_kernels_without_machine_code():
    double = kernel(lambda x: 2 * x)
    assert numba.njit(lambda x: double(x))(3) == 6
    (compiled,) = double.overloads.values()
    assert compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name) == 0
