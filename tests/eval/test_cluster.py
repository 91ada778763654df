"""A real scheduler and two worker processes, all on 127.0.0.1."""

import os
import shutil
import signal
import socket

import dask
import pytest
from distributed import LocalCluster

from tests.importers.flights import logs
from uav_beam_env import InputError
from uav_beam_env.eval import evaluate
from uav_beam_env.eval.benchmark import Case, play_cases
from uav_beam_env.eval.running import workers
from uav_beam_env.eval.running.policy_set import PolicySet
from uav_beam_env.policies import Agent, make_policy
from uav_beam_env.storage.resolving import resolve_config

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
LOOPBACK["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
MINE = """
from helper_beside_it import LEVEL
class Mine:
    def predict(self, observation):
        return LEVEL
"""


@pytest.fixture(scope="module")
def local():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as running:
        yield running


def test_workers_need_none_of_the_files_and_a_killed_one_changes_nothing(local, tmp_path):
    files = {"mine.py": MINE, "helper_beside_it.py": "LEVEL = 2", "log.csv": logs.plain()}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    policy_set = PolicySet(["random", "learned", f"{tmp_path / 'mine.py'}:Mine"])
    configs = [resolve_config({"flight": tmp_path / "log.csv", "snr_db": x}) for x in range(12)]
    plan = [Case.of(config, policy_set, 10, 0) for config in configs]
    for name in files:
        (tmp_path / name).unlink()

    def figures(scores):
        return {name: own.rate_quantiles.tolist() for name, own in scores.items()}

    expected = {n: figures(own) for n, own in play_cases(plan, workers.Workers(1), False)}
    found = {}
    for number, scores in play_cases(plan, workers.Workers(None, local.scheduler_address), False):
        if not found:
            os.kill(local.workers[0].pid, signal.SIGKILL)
        found[number] = figures(scores)
    assert found == expected


def test_a_benchmark_on_the_cluster_equals_the_local_one(local):
    own = {"reward": lambda info: info["rates"].min()}
    remote = evaluate(None, 4, cluster=local.scheduler_address, **own)
    assert remote.policies == evaluate(None, 4, jobs=1, **own).policies


def test_a_factory_and_the_globals_of_a_folder_without_init_reach_the_cluster(local, tmp_path):
    (tmp_path / "networks").mkdir()
    (tmp_path / "networks/net.py").write_text("level = 0\ndef act(_):\n return level")
    mine = "from networks import net\nnet.level = 3\ndef make():\n return net.act"
    (tmp_path / "mine.py").write_text(mine)
    agent = make_policy(f"{tmp_path / 'mine.py'}:make")
    shutil.rmtree(tmp_path / "networks")
    result = evaluate([agent, "ag3"], 3, cluster=local.scheduler_address)
    assert result["make"]["net_se"] == result["ag3"]["net_se"]
    numbers = (number for number in range(9))
    with pytest.raises(InputError, match=r"no worker can get it.*factory"):
        evaluate(lambda _: next(numbers), 3, cluster=local.scheduler_address)


def test_a_worker_of_another_version_is_refused(local, monkeypatch):
    monkeypatch.setattr(workers, "code_digest", lambda: "another release")
    with pytest.raises(InputError, match="another version"):
        evaluate("gs", 2, cluster=local.scheduler_address)


@pytest.mark.slow
def test_a_job_that_the_cluster_gives_up_is_an_error_and_no_endless_wait():
    def make():
        os._exit(1)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as small,
        pytest.raises(InputError, match="gave up the run"),
    ):
        evaluate(Agent(factory=make), 2, cluster=small.scheduler_address)


def test_an_unreachable_scheduler_is_named(cli, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:  # Bound by this test, and not listening.
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        status, _, error = cli("benchmark", "--topologies", 2, "--cluster", address)
    assert status == 2
    assert f"Cannot reach a Dask scheduler at {address}" in error
