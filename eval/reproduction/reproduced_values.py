"""How to compute each number of `data/paper.toml` and `data/conclusions.toml`."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from uav_beam_env.config.model import THRESHOLDS
from uav_beam_env.eval.reproduction import probes
from uav_beam_env.eval.reproduction.aging import Aging
from uav_beam_env.eval.reproduction.costs import complexity, overhead
from uav_beam_env.eval.reproduction.design import CALIBRATION_RANGES, MAIN_MULTIPLE, Design, Study
from uav_beam_env.eval.reproduction.quantities import Quantity
from uav_beam_env.eval.results.metrics import LEVEL_SHARES, METRICS
from uav_beam_env.policies.registry import PAPER_SCHEMES

Values: TypeAlias = Mapping[str, Quantity | float]
_RIVALS = ("gs", "tg3-tr", "ag3", "kf-bt")


def reproduced_quantities(design: Design) -> dict[str, Quantity]:
    """Return every number, by `section/key`."""
    study = design.study
    sections = {
        "main": _main(design),
        "overhead": overhead(design.main_config),
        "complexity": complexity(design),
        "snr": _snr(study("snr")),
        "hotspot": _hotspot(study("hotspot_radius")),
        "speed": _speed(study("speed")),
        "delay": _delay(study("delay")),
        "load": _load(study("load")),
        "thresholds": _thresholds(design),
        "report": _report(study("report_size"), study("coefficient_bits")),
        "processor": _processor(study("processor")),
        "validation": _validation(Aging.of(design)),
        "calibration": {
            key: design.at(probes.calibration, key, MAIN_MULTIPLE, **CALIBRATION_RANGES)
            for key in (*THRESHOLDS, "agreement", "loss")
        },
    }
    return {
        f"{section}/{key}": value if isinstance(value, Quantity) else Quantity.exact(value)
        for section, values in sections.items()
        for key, value in values.items()
    }


def _relative_increase(new: Quantity, old: Quantity) -> Quantity:
    return new / old - 1


def _relative_decrease(new: Quantity, old: Quantity) -> Quantity:
    return (old - new) / old


def _maximum(parts: Iterable[Quantity]) -> Quantity:
    return Quantity.of(np.maximum.reduce, parts)


def _minimum(parts: Iterable[Quantity]) -> Quantity:
    return Quantity.of(np.minimum.reduce, parts)


def _relative_range(parts: Iterable[Quantity]) -> Quantity:
    """Return the range as a share of the mean."""
    return Quantity.of(lambda values: np.ptp(values, axis=0) / values.mean(axis=0), parts)


def _outage_reduction(study: Study, value: float) -> Quantity:
    return _relative_decrease(study.at(value, "outage"), study.at(value, "outage", "gs"))


def _smallest_lead(study: Study, values: Iterable[float], metric: str, sign: int = 1) -> Quantity:
    """Return MLR-TG's smallest lead over the other causal schemes that use a beam report."""
    pairs = [(study.at(x, metric), study.at(x, metric, rival)) for x in values for rival in _RIVALS]
    return _minimum((rule - other) * sign for rule, other in pairs)


def _main(design: Design) -> Values:
    of = {
        name: {metric: design.main(name, metric) for metric in METRICS + LEVEL_SHARES}
        for name in PAPER_SCHEMES
    }
    rule, threshold = of["mlr-tg"], 10 ** (design.main_config.sinr_threshold_db / 10)
    return {
        **{f"{name}.{metric}": value for name in of for metric, value in of[name].items()},
        **{
            f"se_below_{name}": _relative_decrease(rule["net_se"], of[name]["net_se"])
            for name in of
        },
        **{
            f"outage_below_{name}": _relative_decrease(rule["outage"], of[name]["outage"])
            for name in _RIVALS
        },
        **{
            f"p5_above_{name}": _relative_increase(rule["p5_rate"], of[name]["p5_rate"])
            for name in _RIVALS
        },
        "se_above_ag3": _relative_increase(rule["net_se"], of["ag3"]["net_se"]),
        "outage_near_oracle-l": Quantity.of(
            lambda change: np.abs(change[0]),
            [_relative_increase(rule["outage"], of["oracle-l"]["outage"])],
        ),
        "outage_over_oracle-c": rule["outage"] / of["oracle-c"]["outage"],
        "se_over_gs": rule["net_se"] - of["gs"]["net_se"],
        "p5_over_gs": rule["p5_rate"] - of["gs"]["p5_rate"],
        "raw_lead": _minimum(rule["raw_se"] - of[name]["raw_se"] for name in _RIVALS),
        "fewer_candidates": _relative_decrease(rule["candidates"], of["ag3"]["candidates"]),
        "kalman_below_gs": _relative_decrease(of["kf-bt"]["net_se"], of["gs"]["net_se"]),
        "threshold": threshold,
        "threshold_rate": math.log2(1 + threshold),
    }


def _snr(study: Study) -> Values:
    def over_gs(snr: float, name: str, metric: str = "net_se") -> Quantity:
        return _relative_increase(study.at(snr, metric, name), study.at(snr, metric, "gs"))

    return {
        "near_gs": Quantity.of(
            lambda gaps: np.abs(gaps).max(0), [over_gs(x, "mlr-tg") for x in (-5, 0, 5)]
        ),
        "strongest": _smallest_lead(study, (15, 20), "net_se"),
        "over_gs": over_gs(20, "mlr-tg"),
        "ag3_net": over_gs(5, "ag3") * -1,
        "ag3_raw": over_gs(5, "ag3", "raw_se"),
        "omp": study.at(5, "net_se", "omp-rzf"),
        "kalman": over_gs(5, "kf-bt") + 1,
    }


def _hotspot(study: Study) -> Values:
    values = {"cut_growth": _outage_reduction(study, 40) - _outage_reduction(study, 1)}
    for radius in (1, 40):
        for key in ("separation", "conflict"):
            values[f"{key}_{radius}"] = study.design.at(
                probes.crowding, key, hotspot_radius_m=radius
            )
        shares = [study.at(radius, share) for share in LEVEL_SHARES]
        values[f"level_{radius}"] = shares[1] + shares[2] * 2 + shares[3] * 3
        values[f"cut_{radius}"] = _outage_reduction(study, radius)
    return values


def _speed(study: Study) -> Values:
    return {
        "lowest": _smallest_lead(study, study.values, "outage", -1),
        **{f"cut_{speed}": _outage_reduction(study, speed) for speed in (0, 80)},
        **{f"kalman_outage_{speed}": study.at(speed, "outage", "kf-bt") for speed in (0, 80)},
        **{f"kalman_se_{speed}": study.at(speed, "net_se", "kf-bt") for speed in (0, 80)},
        "cut_growth": _outage_reduction(study, 80) - _outage_reduction(study, 0),
        "kalman_growth": study.at(80, "outage", "kf-bt") - study.at(0, "outage", "kf-bt"),
        "greedy_least": _minimum(study.along("level_0")),
        "greedy_most": _maximum(study.along("level_0")),
    }


def _delay(study: Study) -> Values:
    refining = {delay: study.at(delay, "level_0") * -1 + 1 for delay in study.values}
    return {
        "lowest": _smallest_lead(study, (0, 1, 2, 3), "outage", -1),
        "lowest_2": _smallest_lead(study, (0, 1, 2), "outage", -1),
        "lowest_3": _smallest_lead(study, (3,), "outage", -1),
        **{f"refining_{delay:g}": share for delay, share in refining.items()},
        "greedy": study.at(5, "level_0"),
        "outage": study.at(5, "outage"),
        "net_se": study.at(5, "net_se"),
        "ag3_outage": _relative_decrease(study.at(5, "outage", "ag3"), study.at(5, "outage")),
        "ag3_se": _relative_decrease(study.at(5, "net_se", "ag3"), study.at(5, "net_se")),
    }


def _load(study: Study) -> Values:
    growth = {
        name: _minimum(after - before for before, after in pairwise(study.along("outage", name)))
        for name in PAPER_SCHEMES
    }
    cuts = {users: _outage_reduction(study, users) for users in (8, 12, 16)}
    served = min(8, study.design.main_config.num_rf_chains)
    return {
        "grows_omp": growth.pop("omp-rzf"),
        "grows": _minimum(growth.values()),
        **{f"cut_{users}": cut for users, cut in cuts.items()},
        "least_cut": _minimum(cuts.values()),
        "cut_decline": cuts[8] - cuts[16],
        "fairest": _smallest_lead(study, study.values, "jain"),
        **{f"jain_{name}": study.at(8, "jain", name) for name in ("mlr-tg", "gs")},
        **{f"rate_{name}": study.at(8, "net_se", name) / served for name in ("mlr-tg", "gs")},
    }


def _thresholds(design: Design) -> Values:
    first, last, metrics = (
        design.study("tau_1"),
        design.study("a_2"),
        ("net_se", "outage", "p5_rate"),
    )
    return {
        "tau_1_se": _relative_increase(first.at(0.14, "net_se"), first.at(0.02, "net_se")),
        "tau_1_outage": _relative_increase(first.at(0.14, "outage"), first.at(0.02, "outage")),
        "tau_1_p5": _relative_decrease(first.at(0.14, "p5_rate"), first.at(0.02, "p5_rate")),
        "a_2_on": last.at(2.3, "p5_rate"),
        "a_2_off": last.at(1.1, "p5_rate"),
        "a_2_flat": _maximum(_relative_range(last.along(metric)[1:]) for metric in metrics),
        **{
            f"{name}_flat": _maximum(
                _relative_range(design.study(name).along(metric)) for metric in metrics
            )
            for name in ("tau_2", "tau_3", "a_1")
        },
        **{
            f"{name}_{metric}": _relative_range(design.study(name).along(metric))
            for name in ("weight", "plane")
            for metric in metrics
        },
    }


def _report(size: Study, bits: Study) -> Values:
    outage = {entries: size.at(entries, "outage") for entries in (2, 5, 8)}
    cost = {entries: size.at(entries, "feedback_bits") for entries in (5, 8)}
    return {
        "size_flat": _relative_range(size.at(entries, "net_se") for entries in (4, 5, 6, 8)),
        **{f"outage_{entries}": value for entries, value in outage.items()},
        "captured": (outage[2] - outage[5]) / (outage[2] - outage[8]),
        "bits_8": cost[8],
        "bits_share": cost[5] / cost[8],
        "bits_flat": _relative_range(bits.at(count, "net_se") for count in (5, 6, 8)),
        "two_bits": _relative_decrease(bits.at(2, "net_se"), bits.at(5, "net_se")),
    }


def _processor(study: Study) -> Values:
    fast = {name: study.at(0.25, "net_se", name) for name in ("ag3", "mlr-tg", "gs")}
    return {
        **{f"fast_{name}": value for name, value in fast.items()},
        "fast_lead": _minimum(fast["mlr-tg"] - fast[name] for name in ("ag3", "gs")),
        **{
            f"loss_{name}": _relative_decrease(study.at(8, "net_se", name), value)
            for name, value in fast.items()
        },
    }


def _validation(aging: Aging) -> Values:
    return {
        **{f"signature_{lag}": aging.signature[probes.LAGS_MS.index(lag)] for lag in (1, 5)},
        "raw": aging.raw[probes.LAGS_MS.index(1)],
        "beta": aging.beta,
        "fit_error": aging.fit_error,
        "least_loss": _maximum(aging.stale_loss_db),
        "most_loss": _minimum(aging.stale_loss_db),
        "rank": aging.rank_correlation,
    }
