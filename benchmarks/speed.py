"""Time every feature through every interface, at its usual size and at ten times that.

Run `python -m benchmarks.speed` from the repository, on an idle machine. It prints Markdown. To run
only some parts, name them: `python -m benchmarks.speed throughput first_run`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy gets one core too. Before it loads.

import json
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from tests.importers.flights import writers
from uav_beam_env.eval import evaluate, evaluate_online, sweep, write_dataset
from uav_beam_env.policies import make_policy
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.sb3 import SB3VecEnv
from uav_beam_env.train import calibrate

ROOT = Path(__file__).parents[1]
LAST_RELEASE, LAST_COMMIT = "0.3.0", "ea28850"
PAPER, TRACKING = "UAVBeam-v0", "UAVBeamTrack-v0"
STEERING, TRAJECTORY = "UAVBeamSteer-v0", "UAVBeamTrajectory-v0"
RULES = {PAPER: "mlr-tg", TRACKING: "triggered", STEERING: "extrapolate", TRAJECTORY: "orbit"}
BATCH, TOPOLOGIES = 256, 100

Job = Callable[[], int]
"""Does some work, and returns how many steps that was."""
Rows = Iterator[Sequence[object]]
"""A table's heading, and then its rows."""


def microseconds(jobs: Mapping[str, Job], rounds: int) -> dict[str, float]:
    """Return the median time of a step. The jobs take turns, so that a slow spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):  # The first round compiles.
        for name, job in jobs.items():
            start = time.perf_counter()
            steps = job()
            times[name].append((time.perf_counter() - start) / steps * 1e6)
    return {name: float(np.median(samples[1:])) for name, samples in times.items()}


def stepping(env: gymnasium.Env, act: Callable[[np.ndarray], Any], steps: int) -> Job:
    def job() -> int:
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation, _, terminated, truncated, _ = env.step(act(observation))
            if terminated or truncated:
                observation, _ = env.reset()
        return steps

    return job


def cart_pole() -> Job:
    return stepping(gymnasium.make("CartPole-v1"), lambda seen: int(seen.item(2) > 0), 10_000)


def single(env: Any = PAPER, steps: int = 1000, **fields: Any) -> Job:
    policy = make_policy(RULES.get(env, "mlr-tg"), env=env if env in RULES else PAPER)
    made = gymnasium.make(env, **fields) if env in RULES else env(**fields)
    return stepping(made, lambda seen: policy.predict(seen)[0], steps)


def vector(env: str = PAPER, batch: int = BATCH, threads: int = 1, **fields: Any) -> Job:
    envs = gymnasium.make_vec(env, batch, num_threads=threads, **fields)
    policy, (observation, _) = make_policy(RULES[env], env=env), envs.reset(seed=0)
    frames = envs.unwrapped.frames_per_episode  # type: ignore[attr-defined]

    def job() -> int:
        for _ in range(frames + 1):  # The step that resets serves no frame, and is not counted.
            observation[:] = envs.step(policy.predict(observation)[0])[0]
        return frames * batch

    return job


def stable_baselines(env: str = PAPER, batch: int = BATCH, **fields: Any) -> Job:
    envs, policy = SB3VecEnv(env, batch, num_threads=1, **fields), make_policy(RULES[env], env=env)
    envs.seed(0)
    observation, frames = envs.reset(), envs.get_attr("frames_per_episode")[0]

    def job() -> int:
        for _ in range(frames):
            observation[:] = envs.step(policy.predict(observation)[0])[0]
        return frames * batch

    return job


def scoring(env: str = PAPER, topologies: int = TOPOLOGIES, **fields: Any) -> Job:
    def job() -> int:
        result = evaluate(RULES[env], topologies, env=env, jobs=1, **fields)
        return topologies * result.config.frames_per_episode

    return job


def throughput() -> Rows:
    jobs = {
        "CartPole-v1": cart_pole(),
        "Single env": single(steps=4000),
        "Vector": vector(),
        "Vector, 2 threads": vector(threads=2),
        "Vector of 64": vector(batch=64),
        "`SB3VecEnv`": stable_baselines(),
        "Tracking vector": vector(TRACKING),
        "Steering vector": vector(STEERING),
        "Trajectory vector of 128": vector(TRAJECTORY, 128),
        "`ReferenceEnv`": single(ReferenceEnv, 40),
    }
    times = microseconds(jobs, 11)
    yield "", "µs per step", "Steps per second", "Relative to CartPole-v1"
    for name, took in times.items():
        yield name, f"{took:.1f}", f"{1e6 / took:,.0f}", f"{times['CartPole-v1'] / took:.2g}"


def numpy_rzf(estimate: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    loading = estimate.shape[1] * noise_power[:, None, None] * np.eye(estimate.shape[1])
    return np.linalg.solve(estimate @ estimate.conj().mT + loading, estimate).conj().mT


def flight_log(seconds: int) -> Path:
    level = writers.table(seconds) | {"height": np.full(10 * seconds + 1, 80.0)}
    Path(f"{seconds}.csv").write_text(writers.plain(level))
    return Path(f"{seconds}.csv")


SETTINGS: list[dict[str, Any]] = [
    {"array_rows": 8},
    {"element_pattern": "3gpp"},
    {"num_subcarriers": 4},
    {"payload_blocks": 4},
    {"user_speed_mps": 15, "blockage_rate_hz": 1, "report_loss": 0.2},
    {"sweep_noise": True},
    {"ue_antennas": 4},
    {"phase_shifter_bits": 2},
    {"trace": "munich"},
    {"num_antennas": 1280},
    {"num_users": 80},
    {"num_users": 16, "num_rf_chains": 16},
]


def features() -> Rows:
    """Each task and setting through each interface, in CartPole's steps for one of ours."""
    cases: dict[str, dict[str, Any]] = {f"`{env}`": {"env": env} for env in RULES}
    for fields in SETTINGS:
        cases[", ".join(f"`{key}={value}`" for key, value in fields.items())] = fields
    cases["RZF in NumPy as `precoder`"] = {"precoder": numpy_rzf}
    cases["A flight log"] = {"flight": flight_log(600)}
    interfaces: dict[str, Callable[..., Job]] = {
        "Single": single,
        f"Vector of {BATCH}": vector,
        f"Of {10 * BATCH:,}": partial(vector, batch=10 * BATCH),
        "`SB3VecEnv`": stable_baselines,
        f"`evaluate` on {TOPOLOGIES}": scoring,
        f"On {10 * TOPOLOGIES:,}": partial(scoring, topologies=10 * TOPOLOGIES),
    }
    yield "", *interfaces
    for label, fields in cases.items():
        jobs = {name: build(**fields) for name, build in interfaces.items()}
        yardstick, *times = microseconds({"": cart_pole()} | jobs, 2).values()
        yield label, *(f"{took / yardstick:.1f}" for took in times)


def city_file(buildings: int) -> str:
    """Write square houses, 10 m wide and 20 m apart, as GeoJSON."""
    side, outline = int(buildings**0.5), np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    rings = (
        ((outline + 3 * np.array(corner)) * 9e-5).tolist() for corner in np.ndindex(side, side)
    )
    shapes = ({"type": "Polygon", "coordinates": [ring]} for ring in rings)
    houses = [{"type": "Feature", "properties": {"height": 15}, "geometry": one} for one in shapes]
    collection = {"type": "FeatureCollection", "features": houses}
    Path(f"{buildings}.geojson").write_text(json.dumps(collection))
    return f"{buildings}.geojson"


def pictures(env: str, count: int) -> None:
    made = gymnasium.make(env, render_mode="rgb_array", frames_per_episode=count)
    made.reset(seed=0)
    for _ in range(count):
        made.step(made.action_space.sample())
        made.render()


def tools() -> Rows:
    """Whole calls on one core. Each is first made once at a small size, so nothing compiles."""
    score = partial(evaluate, topologies=20, jobs=1)
    calls: dict[str, tuple[int, Callable[[int], object]]] = {
        "The paper's table: topologies": (200, lambda n: evaluate(None, n, jobs=1)),
        "`fd-rzf`: antennas": (128, lambda n: score("fd-rzf", num_antennas=n)),
        "`omp-rzf`: antennas": (128, lambda n: score("omp-rzf", num_antennas=n)),
        "`phased-zf`: antennas": (128, lambda n: score("phased-zf", num_antennas=n)),
        "`pilot-tracker`: topologies": (
            10,
            lambda n: score("pilot-tracker", topologies=n, env=TRACKING),
        ),
        "`pilot-kalman`: topologies": (
            20,
            lambda n: score("pilot-kalman", topologies=n, env=STEERING),
        ),
        "`planner`: topologies": (5, lambda n: score("planner", topologies=n, env=TRAJECTORY)),
        "`sweep`: values": (2, lambda n: sweep({"speed_mps": range(n)}, "mlr-tg", 200, jobs=1)),
        "`evaluate_online`: episodes": (100, lambda n: evaluate_online("linucb", n, jobs=1)),
        "`write_dataset`: topologies": (50, lambda n: write_dataset(f"{n}.npz", None, n, jobs=1)),
        "`calibrate`: topologies": (200, lambda n: calibrate(None, n, jobs=1)),
        "`calibrate` on tracking: topologies": (
            4,
            lambda n: calibrate(None, n, env=TRACKING, jobs=1),
        ),
        "`render`: pictures": (20, partial(pictures, PAPER)),
        "`render` of a map: pictures": (20, partial(pictures, TRAJECTORY)),
        "Reading a flight log: seconds": (
            600,
            lambda n: gymnasium.make(PAPER, flight=flight_log(n)),
        ),
        "Reading a city: buildings": (
            2500,
            lambda n: gymnasium.make(TRAJECTORY, city=city_file(n)),
        ),
    }
    yield "What grows", "Size", "Seconds", "At ten times the size", "Ratio"
    for label, (size, call) in calls.items():
        seconds = []
        for count in (size // 2, size, 10 * size):
            start = time.perf_counter()
            call(count)
            seconds.append(time.perf_counter() - start)
        _, usual, large = seconds
        yield label, f"{size:,}", f"{usual:.2f}", f"{large:.2f}", f"{large / usual:.1f}"


def seconds_to_run(arguments: Iterable[str], source: Path, cache: str) -> float:
    """Return the wall-clock time of a Python process that imports the package from `source`."""
    variables = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        start, command = time.perf_counter(), [sys.executable, *arguments]
        subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
        return time.perf_counter() - start


def first_run() -> Rows:
    """Time a new process, in turns with the last release, which needs a Git clone."""
    export = ["git", "-C", ROOT, "archive", "--output", Path("last.zip").resolve(), LAST_COMMIT]
    subprocess.run(export, check=True)
    with zipfile.ZipFile("last.zip") as files:
        files.extractall(last := Path("last").resolve())
    step = "import gymnasium; e = gymnasium.make('uav_beam_env:UAVBeam-v0'); e.reset(); e.step(3)"
    commands = {
        "The first step": ["-c", step],
        "`uav-beam benchmark`": ["-m", "uav_beam_env", "benchmark"],
    }
    yield "Seconds", "From the cache", "Empty cache", f"Empty cache, {LAST_RELEASE}", "Ratio"
    for label, arguments in commands.items():
        turns = []
        for _ in range(2):
            with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
                runs = ((ROOT, ours), (ROOT, ours), (last, theirs))
                turns.append([seconds_to_run(arguments, *run) for run in runs])
        empty, cached, before = np.mean(turns, axis=0)
        yield label, f"{cached:.1f}", f"{empty:.1f}", f"{before:.1f}", f"{empty / before:.2f}"


def main(names: Sequence[str]) -> None:
    parts = {part.__name__: part for part in (throughput, features, tools, first_run)}
    if unknown := set(names) - set(parts):
        sys.exit(f"Unknown part {', '.join(sorted(unknown))}. Choose from {', '.join(parts)}.")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in names or parts:
            for number, row in enumerate(parts[name]()):
                print(f"| {' | '.join(map(str, row))} |", flush=True)
                if number == 0:
                    print("| --- " * len(row) + "|")
            print()


if __name__ == "__main__":
    main(sys.argv[1:])
