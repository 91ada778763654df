"""The interface of a user's beam selector: a `Report` in, a `Selection` out."""

from numbers import Real
from typing import Any, NamedTuple

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.link.knowledge import Report as Report
from uav_beam_env.link.knowledge import checked_beams

MAX_FLOPS = 1e15


class Selection(NamedTuple):
    """A selector's answer.

    Attributes:
        beams: N_RF distinct codewords, in any order.
        flops: what choosing them took. The cost that all schemes share, C_com, is added for you.
        report_size: how many entries of each UE's report the selector needs; all by default.
            1 stands for the strongest index alone, without its coefficient, as in GS.
    """

    beams: Any
    flops: float
    report_size: int | None = None


def checked_flops(flops: Any) -> float:
    """Return the FLOPs that a user's policy states, or say what is wrong with them."""
    if not isinstance(flops, Real) or not 0 <= float(flops) <= MAX_FLOPS:
        raise InputError(f"flops must be a number from 0 to {MAX_FLOPS:g}; got {flops!r:.60}.")
    return float(flops)


def checked_selection(answer: Any, config: Config) -> Selection:
    """Return a selector's answer in plain types, or say what is wrong with it."""
    if not isinstance(answer, Selection):
        raise InputError(f"select must return Selection(beams, flops); got {answer!r:.80}.")
    beams, flops, size = checked_beams(answer.beams, config), answer.flops, answer.report_size
    if len(beams) != config.num_rf_chains:
        raise InputError(
            f"expected {config.num_rf_chains} beams, one per RF chain; got {len(beams)}. "
            "report.complete(beams) fills spare chains."
        )
    if len(set(beams.tolist())) < len(beams):
        raise InputError(
            f"beams {beams.tolist()} hold a duplicate. report.complete(beams) drops it."
        )
    size = config.report_size if size is None else size
    return Selection(
        beams, checked_flops(flops), whole_number("report_size", size, 1, config.report_size)
    )
