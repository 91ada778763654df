"""Measures how long a new process takes, with and without compiled kernels in Numba's cache."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from benchmarks.markdown import print_table

ROOT = Path(__file__).parents[1]
BASELINE_RELEASE, BASELINE_COMMIT = "0.2.0", "40737a0"
TURNS = 3
FIRST_STEP = """
import gymnasium
env = gymnasium.make("uav_beam_env:{name}")
env.reset(seed=0)
env.step(env.action_space.sample())
"""


def seconds_to_run(arguments: list[str], source: Path, cache: str) -> float:
    """Return the wall-clock time of a Python process that imports the package from `source`."""
    variables = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
        return time.perf_counter() - start


def start_up() -> None:
    """Time the first step of each task. A task reuses what an earlier one has compiled."""
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for label, name in (
            ("The paper's task, with an empty cache", "UAVBeam-v0"),
            ("The paper's task again", "UAVBeam-v0"),
            ("Then the first tracking env", "UAVBeamTrack-v0"),
            ("Then the first steering env", "UAVBeamSteer-v0"),
        ):
            seconds = seconds_to_run(["-c", FIRST_STEP.format(name=name)], ROOT, cache)
            rows.append([label, f"{seconds:.1f}"])
    print_table(["From starting Python to the first step", "Seconds"], rows)


def first_run() -> None:
    """Time `uav-beam benchmark` with an empty cache, in turns with an earlier release."""
    with tempfile.TemporaryDirectory() as folder:
        archive, baseline = Path(folder, "baseline.zip"), Path(folder, "baseline")
        export = ["git", "-C", str(ROOT), "archive", "--output", str(archive), BASELINE_COMMIT]
        if subprocess.run(export, capture_output=True).returncode:
            print(f"first_run is skipped: it needs a Git clone with commit {BASELINE_COMMIT}.")
            return
        with zipfile.ZipFile(archive) as files:
            files.extractall(baseline)

        times: dict[Path, list[float]] = {baseline: [], ROOT: []}
        for _ in range(TURNS):
            for source, samples in times.items():
                with tempfile.TemporaryDirectory() as cache:
                    samples.append(
                        seconds_to_run(["-m", "uav_beam_env", "benchmark"], source, cache)
                    )

    before, now = (statistics.median(samples) for samples in times.values())
    print_table(
        ["`uav-beam benchmark` with an empty cache", "Seconds", "Ratio"],
        [
            [f"Release {BASELINE_RELEASE}", f"{before:.1f}", "1"],
            ["This release", f"{now:.1f}", f"{now / before:.2f}"],
        ],
    )
