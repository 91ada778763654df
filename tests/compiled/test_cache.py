"""A damaged cache costs a compilation, and a second process fills the cache for the first."""

import importlib
import sys
import time
from collections import namedtuple

import numba
import numpy as np
import pytest

from uav_beam_env.compiled import background
from uav_beam_env.compiled.bundles import Packed
from uav_beam_env.compiled.programs import Program

SOURCE = """
from uav_beam_env.compiled.jit import entry, stage

@entry
def add_one(x):
    return x + 1

@stage
def double(link, b):
    link.values[b] *= 2
"""
Link = namedtuple("Link", "values")


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that imports the kernels above anew, as another process would."""
    (tmp_path / "small_kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    for setting in ("CACHE_DIR", "CACHE_LOCATOR_CLASSES"):
        monkeypatch.delenv(f"NUMBA_{setting}", raising=False)
        monkeypatch.setattr(numba.config, setting, "", raising=False)

    def load():
        sys.modules.pop("small_kernels", None)
        return importlib.import_module("small_kernels")

    return load


def run(kernels):
    values = np.array([3.0])
    Program([Packed(Link(values))], [kernels.double])(np.array([0]))
    return kernels.add_one(values[0])


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_file_is_compiled_again_and_replaced(load, tmp_path, pattern, kept):
    assert run(load()) == 7
    files = list(tmp_path.rglob(pattern))
    assert len(files) == 2
    for path in files:
        path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])

    assert run(load()) == 7
    assert run(healed := load()) == 7
    assert sum(healed.add_one.stats.cache_hits.values()) == 1


def test_a_full_disk_stops_no_run(load, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert run(load()) == 7


def test_a_second_process_compiles_the_stages_that_wait(load, tmp_path, monkeypatch):
    monkeypatch.setattr(background, "available_cores", lambda: 2)
    monkeypatch.setattr(Program, "_waiting", type(Program._waiting)())
    kernels, values = load(), np.array([3.0])
    program = Program([Packed(Link(values))], [kernels.double])
    with background.compiling_on_two_cores():
        kernels.add_one(1)
        deadline = time.monotonic() + 120
        while not list(tmp_path.rglob("*double*.nbc")) and time.monotonic() < deadline:
            time.sleep(0.1)
    assert len(list(tmp_path.rglob("*double*.nbc"))) == 1

    program(np.array([0]))
    assert values[0] == 6
    assert [function.cache_hits for function in kernels.double._compiled.values()] == [1]
