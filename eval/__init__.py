"""Paired evaluation of policies on common topologies.

Imports run one way: `reproduction`, the modules here, `results`, `reports`, `running`. All may
import `envs`, `policies` and what lies below them.
"""

from uav_beam_env.eval.benchmark import evaluate
from uav_beam_env.eval.datasets import load_dataset, write_dataset
from uav_beam_env.eval.online import evaluate_online
from uav_beam_env.eval.results.result import Result, load_result
from uav_beam_env.eval.sweeps import sweep

__all__ = [
    "Result",
    "evaluate",
    "evaluate_online",
    "load_dataset",
    "load_result",
    "sweep",
    "write_dataset",
]
