import os
import sys

import pytest
from hypothesis import settings

from uav_beam_env.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run `uav-beam` in an empty folder; return its status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["uav-beam", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call():
    """Let tests share worker processes, which start anew when an environment variable changes."""
    os.environ["PYTEST_CURRENT_TEST"] = "hidden by conftest.py"
