"""Starts Sionna RT. An old LLVM makes it abort the process, so a subprocess tries it first."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError, missing_extra

_VARIABLE = "DRJIT_LIBLLVM_PATH"
_TRIAL_SECONDS = 300
_TRIAL = """
import sionna.rt as rt
scene = rt.load_scene(rt.scene.simple_reflector)
scene.tx_array = scene.rx_array = rt.PlanarArray(
    num_rows=1, num_cols=1, pattern="iso", polarization="V"
)
scene.add(rt.Transmitter("a", [0, 0, 1]))
scene.add(rt.Receiver("b", [0.1, 0, 1]))
rt.PathSolver(deterministic=True)(scene, samples_per_src=100, max_num_paths_per_src=100).tau.numpy()
"""


def start_tracer() -> Any:
    """Return the module `sionna.rt`, or say why it cannot run here."""
    if not find_spec("sionna") or not find_spec("mitsuba"):
        raise InputError(missing_extra("Tracing", "raytracing"))
    if _VARIABLE not in os.environ:
        for library in sorted(Path("/usr/lib").glob("*-linux-gnu/libLLVM-19.so"))[:1]:
            os.environ[_VARIABLE] = str(library)
    try:
        command = [sys.executable, "-P", "-c", _TRIAL]
        trial = subprocess.run(command, capture_output=True, timeout=_TRIAL_SECONDS, check=False)
        said = trial.stderr.decode(errors="replace").strip().splitlines() or ["nothing"]
        failure = f"It said: {said[-1][:200]}" if trial.returncode else ""
    except subprocess.TimeoutExpired:
        failure = f"A trial did not end in {_TRIAL_SECONDS} s."
    if failure:
        raise InputError(
            "Sionna RT does not run here. Without a GPU it needs a recent LLVM: 15 aborts, and 19 "
            f"works. On Debian, install libllvm19; elsewhere, point {_VARIABLE} at that library "
            f"(now: {os.environ.get(_VARIABLE, 'not set')}).\n{failure}"
        )
    import sionna.rt

    return sionna.rt
