"""Compare a precoder and an analog beamformer of your own with the baselines, for a paper."""

from pathlib import Path

import numpy as np

from uav_beam_env.eval import evaluate, sweep
from uav_beam_env.policies import Agent


def balanced_rzf(estimate, noise_power):
    """RZF, with each stream's power raised halfway (in dB) towards equal powers."""
    streams = estimate.shape[1]
    loading = streams * noise_power[:, None, None] * np.eye(streams)
    weights = np.linalg.solve(estimate @ estimate.conj().mT + loading, estimate).conj().mT
    return weights / np.sqrt(np.linalg.norm(weights, axis=1, keepdims=True))


class OneBitPhases:
    """Each analog beam takes the signs of one UE's channel: phase shifters of one bit."""

    flops = 8 * 128

    def analog_precoder(self, channels, noise_power):
        return np.where(channels.real < 0, -1, 1).mT


policies = {
    "MLR-TG": "mlr-tg",
    "Balanced RZF": Agent("mlr-tg", settings={"precoder": balanced_rzf}),
    "One-bit phases": OneBitPhases(),
    "Phased ZF": "phased-zf",
    "FD-RZF": "fd-rzf",
}

if __name__ == "__main__":
    out = Path("results/own_precoder")
    sweep({"tx_power_dbm": [20, 25, 30, 35, 40]}, policies, topologies=100, out=out)
    print(result := evaluate(policies, topologies=250))
    (out / "table.tex").write_text(result.to_latex())
