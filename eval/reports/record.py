"""The data of a benchmark's result, from which its tables and figures are made."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports import notes
from uav_beam_env.eval.running.keys import Keys
from uav_beam_env.version import __version__

LABELS = {
    "net_se": "Net SE (bps/Hz)",
    "raw_se": "Raw SE (bps/Hz)",
    "outage": "Outage probability",
    "user_outage": "Outage probability of one UE",
    "unserved": "Share of UEs never served",
    "jain": "Jain's index",
    "p5_rate": "5th-percentile rate (bps/Hz)",
    "pf_utility": "Proportional-fair utility",
    "candidates": "Candidates per frame",
    "flops": "FLOPs per frame",
    "feedback_bits": "Feedback bits per frame",
    "overrun": "Share of frames that overrun",
    "probes": "Beams probed per frame",
    "best_beam_served": "Share of UEs served their best beam",
    "beam_loss_db": "Loss against the best beam (dB)",
    "mean_reward": "Reward per frame",
}
"""Every metric, with its axis label. Only some configurations have the last four."""
CDF_PROBABILITIES = np.linspace(0, 1, 501)
VS_REFERENCE = "vs_reference"


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The attributes of a `Result`, whose docstring describes them.

    A pickle of an earlier release lacks the later attributes, and gets these defaults.
    """

    env: str
    config: Config
    seed: int
    topologies: int
    source_digest: str
    policies: dict[str, dict[str, Any]]
    per_topology: dict[str, dict[str, np.ndarray]]
    rate_quantiles: dict[str, np.ndarray]
    version: str = __version__
    reference_thresholds: dict[str, Any] | None = None
    split: str = "benchmark"
    reference: str | None = None
    env_class: str | None = None
    per_seed: dict[str, dict[str, np.ndarray]] | None = None
    p5_resamples: dict[str, np.ndarray] | None = None
    online: dict[str, Any] | None = None

    def __getitem__(self, name: str) -> dict[str, Any]:
        return self.policies[name]

    @property
    def names(self) -> Keys:
        """The keys that depend on the task."""
        return Keys.of(self.config)

    @property
    def difference_key(self) -> str:
        """The key of the paired differences that tables show."""
        return self.names.gap if self.reference is None else VS_REFERENCE

    @property
    def reference_label(self) -> str:
        """The policy that those differences are taken from."""
        return self.names.reference if self.reference is None else self.reference

    def measured(self, metric: str) -> bool:
        """Whether the result has a metric. One of an earlier release lacks some."""
        return all(metric in summary for summary in self.policies.values())

    @property
    def shows_unserved(self) -> bool:
        """Whether a UE can go unserved, which takes more UEs than RF chains."""
        return self.measured("unserved") and self.config.num_users > self.config.num_rf_chains

    def net_se_by_seed(self, label: str) -> np.ndarray:
        """Return a method's net SE with shape (training seeds, topologies), even for one seed."""
        columns = (self.per_seed or {}).get(label, self.per_topology[label])
        return np.atleast_2d(columns["net_se"])

    def heading(self) -> str:
        """Return a line or two that say what was simulated."""
        text = notes.heading(
            self.env, self.config, self.topologies, self.seed, (), self.split, self.env_class
        )
        if self.online and self.online["change"]:
            changed = notes.show_settings(self.online["change"])
            text += f"\nfrom episode {self.online['change_at']} on: {changed}"
        return text

    def cautions(self) -> list[str]:
        """Return what a reader must know before comparing the figures."""
        overruns = [(label, summary.get("overrun")) for label, summary in self.policies.items()]
        lines = [
            notes.exact_channel_note([self.config], self.policies),
            notes.overrun_warning(overruns),
        ]
        if self.reference is None:
            lines.insert(
                0, notes.reference_note(self.env, [self.config], self.reference_thresholds)
            )
        return [line for line in lines if line]
