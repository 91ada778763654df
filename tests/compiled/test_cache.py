"""A damaged cache costs a compilation, and no more."""

import importlib
import sys
from collections import namedtuple

import numba
import numpy as np
import pytest

from uav_beam_env.compiled.jit import Packed, Program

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
