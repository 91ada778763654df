"""`kill` and a closed terminal stop a command as Ctrl-C does, so that it can clean up."""

import signal
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no SIGHUP")

AGENT = """
import signal
def act(observation):
    signal.raise_signal(signal.{name})
    return 0
"""


@pytest.fixture
def benchmark_with_signal(cli):
    def run(name, handler):
        Path("mine.py").write_text(AGENT.format(name=name))
        number = getattr(signal, name)
        before = signal.signal(number, handler)
        try:
            options = ("--topologies", 1, "--jobs", 1, "--out", "out")
            status = cli("benchmark", "--policies", "mine.py:act", *options)[0]
            assert signal.getsignal(number) == handler
        finally:
            signal.signal(number, before)
        return status

    return run


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_interrupts_the_command_and_leaves_no_result(benchmark_with_signal, name):
    assert benchmark_with_signal(name, signal.SIG_DFL) == 130
    assert not Path("out/results.json").exists()


def test_a_command_under_nohup_finishes(benchmark_with_signal):
    assert benchmark_with_signal("SIGHUP", signal.SIG_IGN) == 0
    assert Path("out/results.json").exists()
