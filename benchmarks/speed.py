"""Measure the environment's speed, as ratios within one run.

Run `python -m benchmarks.speed` from the repository, on an idle machine.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The reference gets one core too. Before NumPy loads.

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np

from tests.helpers import started
from tests.reference.episode import Episode
from tests.reference.schemes import mlr_tg
from uav_beam_env.eval import evaluate
from uav_beam_env.policies import make_policy

ENV, BATCH, ROUNDS = "UAVBeam-v0", 256, 15
PAPER_US = (18.5, 789, 1057, 2687)
FIRST_STEP = f"import gymnasium as g; e = g.make('uav_beam_env:{ENV}'); e.reset(); e.step(3)"

Job = Callable[[], int]
"""Does some work and returns how many frames that was."""


def microseconds(jobs: dict[str, Job], rounds: int = ROUNDS) -> dict[str, float]:
    """Median time per frame. The jobs take turns, so that a slow spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            frames = job()
            times[name].append((time.perf_counter() - start) / frames * 1e6)
    return {name: float(np.median(own[1:])) for name, own in times.items()}


def single(name: str, act: Callable[[np.ndarray], int], steps: int) -> Job:
    env = gymnasium.make(name)

    def job() -> int:
        seen, _ = env.reset(seed=0)
        for _ in range(steps):
            seen, _, terminated, truncated, _ = env.step(act(seen))
            if terminated or truncated:
                seen, _ = env.reset()
        return steps

    return job


def vector(threads: int, batch: int = BATCH, episodes: int = 3, **fields: int) -> Job:
    envs = gymnasium.make_vec(ENV, batch, num_threads=threads, **fields)
    policy, (seen, _) = make_policy("mlr-tg"), envs.reset(seed=0)

    def job() -> int:
        for _ in range(21 * episodes):  # The step that resets serves no frame, and is not counted.
            seen[:] = envs.step(policy.predict(seen)[0])[0]
        return 20 * episodes * batch

    return job


def side_by_side(*jobs: Job) -> Job:
    """Jobs that share nothing and never wait for each other: what the cores give at present."""

    def job() -> int:
        with ThreadPoolExecutor(len(jobs)) as pool:
            return sum(pool.map(lambda own: own(), jobs))

    return job


def reference() -> int:
    simulator = started(5)
    for row in range(simulator.batch):
        episode = Episode(simulator, row)
        for _, served in zip(range(20), mlr_tg(episode), strict=False):
            episode.advance(served)
    return 20 * simulator.batch


def show(headers: list[str], rows: list[list[object]]) -> None:
    for row in (headers, ["---"] * len(headers), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def throughput() -> None:
    policy = make_policy("mlr-tg")
    us = microseconds(
        {
            "CartPole-v1": single("CartPole-v1", lambda seen: int(seen.item(2) > 0), 20_000),
            "Single env": single(ENV, lambda seen: policy.predict(seen)[0], 4000),
            "Vector, 1 thread": vector(1),
            "Vector, 2 threads": vector(2),
            "Two separate vectors, 1 thread each": side_by_side(vector(1), vector(1)),
            "NumPy reference": reference,
        }
    )
    show(
        ["", "µs per step", "Steps/s"], [[k, f"{t:.1f}", f"{1e6 / t:,.0f}"] for k, t in us.items()]
    )
    targets = (
        ("Single env", "CartPole-v1", 0.125),
        ("Vector, 2 threads", "CartPole-v1", 0.6),
        ("Vector, 1 thread", "NumPy reference", 20),
        ("Vector, 2 threads", "Vector, 1 thread", 1.7),
        ("Two separate vectors, 1 thread each", "Vector, 1 thread", "for comparison"),
    )
    rows = [[ours, base, f"{us[base] / us[ours]:.3g}", goal] for ours, base, goal in targets]
    show(["Steps/s of", "over", "Measured", "Target"], rows)


def levels() -> None:
    simulator = started(1024)
    jobs = {str(n): lambda n=n: len(simulator.play_level(n).summary) for n in range(4)}
    rows = [[n, f"{t:.1f}", PAPER_US[int(n)]] for n, t in microseconds(jobs).items()]
    show(["Level", "Choosing and transmitting, µs", "The paper's routine, µs"], rows)


def sizes() -> None:
    rows = []
    for antennas, chains in ((128, 8), (256, 8), (1024, 8), (256, 16), (1024, 16), (1024, 32)):
        fields = {"num_antennas": antennas, "num_beams": antennas}
        job = vector(1, 64, 1, **fields, num_rf_chains=chains, num_users=chains)
        rows.append([antennas, chains, f"{microseconds({'': job}, 3)['']:.0f}"])
    show(["Antennas and beams", "RF chains and UEs", "µs per step, 1 thread"], rows)


def topologies() -> None:
    rows = []
    evaluate("mlr-tg", 2)
    for count in (2000, 20_000):
        start = time.perf_counter()
        evaluate("mlr-tg", count, jobs=1)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        evaluate("mlr-tg", count, jobs=1)
        rows.append([f"{count:,}", f"{seconds:.2f}", tracemalloc.get_traced_memory()[1] >> 20])
        tracemalloc.stop()
    show(["Topologies", "`evaluate` on 1 core, s", "Peak arrays, MiB"], rows)


def start_up() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for label, limit in (("First use", 30), ("From the cache", 2)):
            start, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", FIRST_STEP], env=env, check=True)
            rows.append([label, f"{time.perf_counter() - start:.1f}", limit])
    show(["From starting Python to the first step", "Seconds", "Target"], rows)


if __name__ == "__main__":
    parts = (throughput, levels, sizes, topologies, start_up)
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
