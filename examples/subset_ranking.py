"""Find out what MLR-TG's second stage gains, by ranking the promoted subsets in other ways.

Run it: python examples/subset_ranking.py (a few minutes)

Every class below is charged the paper's FLOPs, so only the choice of the beams differs.
"""

import numpy as np

from uav_beam_env.eval import evaluate
from uav_beam_env.reference import ReferenceEnv, payload, search, sounding

TOPOLOGIES = 250


class CoarseScore(ReferenceEnv):
    def utility(self, subset: search.Subset, level: int) -> float:
        return 1.0  # A tie goes to the subset with the best coarse score.


class NoResidual(ReferenceEnv):
    def utility(self, subset: search.Subset, level: int) -> float:
        reported = search.predicted_channel(self.reports.of(self.scheduled), subset, 1.0)
        return self.rates(reported, subset).sum()

    def rates(self, effective: np.ndarray, subset: search.Subset) -> np.ndarray:
        """Return the UEs' rates under regularised zero-forcing, if this were their channel."""
        analog = self.codewords[:, subset]
        digital = payload.normalise_power(self.precoder(effective, analog), analog)
        return np.log2(1 + payload.sinr(effective @ digital, sounding.noise_power(self.scenario)))


class ExactSum(NoResidual):
    def utility(self, subset: search.Subset, level: int) -> float:
        return self.exact_rates(subset).sum()

    def exact_rates(self, subset: search.Subset) -> np.ndarray:
        """Return the rates on the true channel of the sweep, which no real UAV knows."""
        channels = self.channel_at(self.sweep_time_s)[self.scheduled]
        return self.rates(channels.conj() @ self.codewords[:, subset], subset)


class ExactProduct(ExactSum):
    def utility(self, subset: search.Subset, level: int) -> float:
        return self.exact_rates(subset).prod()  # Proportional fairness.


if __name__ == "__main__":
    one_subset = {f"promoted_level_{level}": 1 for level in (1, 2, 3)}
    rows = {"Predicted utility": {}, "One subset": one_subset}
    for env in (CoarseScore, NoResidual, ExactSum, ExactProduct):
        rows[env.__name__] = {"env": env}
    paper = evaluate("mlr-tg", TOPOLOGIES).per_topology["mlr-tg"]
    for name, options in rows.items():
        scores, cells = evaluate("mlr-tg", TOPOLOGIES, **options).per_topology["mlr-tg"], []
        for metric in ("net_se", "outage"):
            gain = scores[metric] - paper[metric]
            mean, margin = scores[metric].mean(), 1.96 * gain.std(ddof=1) / np.sqrt(TOPOLOGIES)
            cells.append(f"{metric} {mean:.3f} ({gain.mean():+.3f} +- {margin:.3f})")
        print(f"{name:18}", *cells, sep="   ")
