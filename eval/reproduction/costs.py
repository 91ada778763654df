"""The paper's counts of bits and FLOPs."""

from uav_beam_env.config.model import Config
from uav_beam_env.eval.reproduction.design import Design
from uav_beam_env.eval.reproduction.quantities import Quantity
from uav_beam_env.link import accounting
from uav_beam_env.link.timeline import Timeline, decision_latency
from uav_beam_env.policies.registry import PAPER_SCHEMES

REPORT_KINDS: tuple[accounting.Feedback, ...] = ("index", "compact", "beam_quality", "full_csi")


def overhead(config: Config) -> dict[str, Quantity | float]:
    """Return the symbols and bits of a frame."""
    per_user = {kind: accounting.report_bits(config, kind) for kind in REPORT_KINDS}
    total = {kind: accounting.feedback_bits(config, kind) for kind in REPORT_KINDS}
    return {
        "sweep": config.num_beams,
        "pilots": config.num_pilots,
        "pilot_report": accounting.pilot_report_bits(config),
        **{f"user_{kind}": bits for kind, bits in per_user.items()},
        **{f"users_{kind}": config.num_users * bits for kind, bits in per_user.items()},
        **{f"total_{kind}": bits for kind, bits in total.items()},
        **{f"saving_{kind}": 1 - bits / total["full_csi"] for kind, bits in total.items()},
        "saving_on_beam_quality": 1 - total["compact"] / total["beam_quality"],
        "report_saving": 1 - per_user["compact"] / per_user["full_csi"],
        "added": total["compact"] - total["index"],
    }


def complexity(design: Design) -> dict[str, Quantity | float]:
    """Return the work of a frame, and the time that it takes."""
    config = design.main_config
    timeline, common = Timeline.of(config), accounting.common_flops(config)
    flops = {name: design.main(name, "flops") for name in PAPER_SCHEMES}
    latency = {
        name: Quantity.of(lambda work: decision_latency(timeline, work[0]), [mean_flops])
        for name, mean_flops in flops.items()
    }
    return {
        **{f"flops_{name}": value for name, value in flops.items()},
        **{f"latency_{name}": value * 1e6 for name, value in latency.items()},
        "users": 8 * config.num_users * config.num_beams * config.num_antennas,
        "coarse": accounting.coarse_flops(config),
        "exact": accounting.exact_flops(config),
        **{f"level_{level}": accounting.level_flops(config, level) - common for level in (1, 3)},
        "below_ag3": (flops["ag3"] - flops["mlr-tg"]) / flops["ag3"],
        "times_gs": flops["mlr-tg"] / flops["gs"],
        **{f"candidates_{name}": design.main(name, "candidates") for name in PAPER_SCHEMES},
        "omp_share": latency["omp-rzf"] / timeline.frame,
    }
