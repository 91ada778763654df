"""How each metric is named and printed, in tables, CSV files, LaTeX and figures."""

from typing import Literal, NamedTuple


class Metric(NamedTuple):
    """A figure that the evaluator reports for each policy."""

    header: str
    """Its short name, above a table's column."""
    unit: str = ""
    name: str = ""
    """Its full name on an axis, if that is not the header."""
    decimals: int = 2
    share_of: Literal["", "frames", "UEs"] = ""
    """What it counts, if it is a share from 0 to 1. A share's interval allows for rare events."""
    note: str = ""
    """A sentence that explains it, below a table that shows it."""

    @property
    def label(self) -> str:
        """The full name with the unit, for an axis."""
        name = self.name or self.header
        return f"{name} ({self.unit})" if self.unit else name


METRICS = {
    "net_se": Metric("Net SE", "bps/Hz", note="SE is spectral efficiency."),
    "throughput_mbps": Metric("Throughput", "Mbit/s", decimals=0),
    "raw_se": Metric("Raw SE", "bps/Hz"),
    "outage": Metric(
        "Outage",
        "any UE",
        "Outage probability",
        3,
        "frames",
        "Outage is the chance that any scheduled user (UE) fails in a frame.",
    ),
    "user_outage": Metric("UE outage", "one UE", "Outage probability", 3, "UEs"),
    "unserved": Metric(
        "Unserved",
        "",
        "Share of UEs never served",
        3,
        "UEs",
        "Unserved is the share of UEs that get no frame of an episode.",
    ),
    "jain": Metric("Jain", name="Jain's index", decimals=3),
    "p5_rate": Metric("5th pct rate", "bps/Hz", "5th-percentile rate"),
    "pf_utility": Metric("PF utility", name="Proportional-fair utility"),
    "candidates": Metric("Candidates", "per frame"),
    "flops": Metric("FLOPs", "per frame"),
    "feedback_bits": Metric("Feedback bits", "per frame"),
    "overrun": Metric("Overrun", "", "Share of frames that overrun", 3, "frames"),
    "probes": Metric("Probes", "per frame", "Beams probed", 1),
    "best_beam_served": Metric(
        "Best beam served", "", "Share of UEs served their best beam", 3, "UEs"
    ),
    "beam_loss_db": Metric(
        "Loss", "dB", "Loss against the best beam", note="Loss is against a UE's best beam."
    ),
    "mean_reward": Metric("Reward", "per step", decimals=3),
}
"""Every metric, in the order of a CSV file's columns. A task adds its own in its own folder, as in
`METRICS["power_w"] = Metric("Power", "W", decimals=0)`, and names them in `Task.metrics`."""
