"""Measure the environment's speed, as ratios within one run.

Run `python -m benchmarks.speed` from the repository, on an idle machine. To run only some parts,
name them: `python -m benchmarks.speed throughput first_run`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The reference gets one core too. Before NumPy loads.

import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gymnasium
import numpy as np

from benchmarks.markdown import print_table
from benchmarks.start_up import first_run, start_up
from tests.helpers import started
from uav_beam_env.eval import evaluate
from uav_beam_env.policies import make_policy
from uav_beam_env.reference import ReferenceEnv

ENV, TRACKING_ENV, STEERING_ENV = "UAVBeam-v0", "UAVBeamTrack-v0", "UAVBeamSteer-v0"
BATCH, ROUNDS = 256, 15
PAPER_US = (18.5, 789, 1057, 2687)
RADIO = (
    ("array_rows", 8),
    ("element_pattern", "3gpp"),
    *((key, count) for key in ("num_subcarriers", "payload_blocks") for count in (4, 16)),
    ("user_speed_mps", 15),
    ("blockage_rate_hz", 1),
    ("report_loss", 0.2),
    ("sweep_noise", True),
)
"""The settings whose cost is measured, each with its value."""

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
    return {name: float(np.median(samples[1:])) for name, samples in times.items()}


def single(env: gymnasium.Env, act: Callable[[np.ndarray], int], steps: int) -> Job:
    def job() -> int:
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation, _, terminated, truncated, _ = env.step(act(observation))
            if terminated or truncated:
                observation, _ = env.reset()
        return steps

    return job


def vector(
    threads: int,
    batch: int = BATCH,
    episodes: int = 3,
    env: str = ENV,
    rule: str = "mlr-tg",
    **fields: Any,
) -> Job:
    envs = gymnasium.make_vec(env, batch, num_threads=threads, **fields)
    policy, (observation, _) = make_policy(rule, env=env), envs.reset(seed=0)
    frames = envs.unwrapped.frames_per_episode  # type: ignore[attr-defined]

    def job() -> int:
        for _ in range((frames + 1) * episodes):  # The step that resets serves no frame.
            observation[:] = envs.step(policy.predict(observation)[0])[0]
        return frames * episodes * batch

    return job


def stable_baselines(batch: int, episodes: int) -> Job:
    from uav_beam_env.sb3 import SB3VecEnv

    envs, policy = SB3VecEnv(ENV, batch, num_threads=1), make_policy("mlr-tg")
    envs.seed(0)
    observation = envs.reset()

    def job() -> int:
        for _ in range(20 * episodes):
            observation[:] = envs.step(policy.predict(observation)[0])[0]
        return 20 * episodes * batch

    return job


def side_by_side(*jobs: Job) -> Job:
    """Jobs that share nothing and never wait for each other: what the cores give at present."""

    def job() -> int:
        with ThreadPoolExecutor(len(jobs)) as pool:
            return sum(pool.map(lambda run: run(), jobs))

    return job


def throughput() -> None:
    policy = make_policy("mlr-tg")
    cart_pole = gymnasium.make("CartPole-v1")

    def mlr_tg(observation: np.ndarray) -> int:
        return policy.predict(observation)[0]

    us = microseconds(
        {
            "CartPole-v1": single(
                cart_pole, lambda observation: int(observation.item(2) > 0), 20_000
            ),
            "Single env": single(gymnasium.make(ENV), mlr_tg, 4000),
            "Vector, 1 thread": vector(1),
            "Vector, 2 threads": vector(2),
            "Two separate vectors, 1 thread each": side_by_side(vector(1), vector(1)),
            "Vector of 64": vector(1, 64, 12),
            "`SB3VecEnv` of 64": stable_baselines(64, 12),
            "Tracking vector, 1 thread": vector(1, BATCH, 1, TRACKING_ENV, "triggered"),
            "Steering vector, 1 thread": vector(1, BATCH, 1, STEERING_ENV, "extrapolate"),
            "`ReferenceEnv`": single(ReferenceEnv(), mlr_tg, 100),
        }
    )
    rows = [
        [name, f"{t:.1f}", f"{1e6 / t:,.0f}", f"{us['CartPole-v1'] / t:.3g}"]
        for name, t in us.items()
    ]
    print_table(["", "µs per step", "Steps per second", "Relative to CartPole-v1"], rows)


def radio() -> None:
    jobs = {"": vector(1, BATCH, 1)}
    jobs |= {f"`{key}={value}`": vector(1, BATCH, 1, **{key: value}) for key, value in RADIO}
    plain, *times = microseconds(jobs).values()
    rows = [[name, f"{t / plain:.2f}"] for name, t in zip(list(jobs)[1:], times, strict=True)]
    print_table(["Setting", "Time of a step, relative to the defaults"], rows)


def levels() -> None:
    simulator = started(1024)
    jobs = {str(n): lambda n=n: len(simulator.play_level(n).summary) for n in range(4)}
    rows = [[n, f"{t:.1f}", PAPER_US[int(n)]] for n, t in microseconds(jobs).items()]
    print_table(["Level", "Choosing and transmitting, µs", "The paper's routine, µs"], rows)


def sizes() -> None:
    rows = []
    for antennas, chains in ((128, 8), (256, 8), (1024, 8), (256, 16), (1024, 16), (1024, 32)):
        fields = {"num_antennas": antennas, "num_beams": antennas, "num_pilots": chains}
        job = vector(1, 64, 1, **fields, num_rf_chains=chains, num_users=chains)
        rows.append([antennas, chains, f"{microseconds({'': job}, 3)['']:.0f}"])
    print_table(["Antennas and beams", "RF chains and UEs", "µs per step, 1 thread"], rows)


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
    print_table(["Topologies", "`evaluate` on 1 core, s", "Peak arrays, MiB"], rows)


if __name__ == "__main__":
    all_parts = (throughput, radio, levels, sizes, topologies, start_up, first_run)
    parts = {part.__name__: part for part in all_parts}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {', '.join(sorted(unknown))}. Choose from {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
