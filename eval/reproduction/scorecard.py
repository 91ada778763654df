"""Each number that the paper states, beside ours, under one rule of agreement."""

import math
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.eval.reports.paper import paper_data
from uav_beam_env.eval.reports.style import display_name
from uav_beam_env.eval.reproduction.number_format import format_like, read_number
from uav_beam_env.eval.reproduction.readings import Reading
from uav_beam_env.eval.results.metrics import LABELS
from uav_beam_env.eval.results.statistics import Estimate

AGREES, DIFFERS, NOT_COMPARED = VERDICTS = ("agrees", "differs", "not compared")
NOT_EXPLAINED = "not explained"


class Rerun(NamedTuple):
    """A number under another reading. `change` is its paired difference from the run's own."""

    reading: Reading
    ours: Estimate
    change: Estimate
    margin: float
    agrees: bool
    explains: bool


class Claim(NamedTuple):
    """A row of the scorecard. `ours` is None for a number that is not compared."""

    key: str
    section: str
    text: str
    paper: str
    size_ratio: float
    ours: Estimate | None
    margin: float
    verdict: str
    reruns: tuple[Rerun, ...] = ()

    def with_rerun(self, reading: Reading, ours: Estimate) -> Self:
        """Return the claim with its value under another reading added.

        The reading explains a difference if the number then agrees, at least half of the gap is
        gone, and the paired interval of the change excludes zero. A wider interval earns it no
        wider margin.
        """
        margin = min(self.margin, judge(self.paper, ours, self.size_ratio)[1])
        before = self.ours or Estimate.exact(math.nan)
        gap, change = _gap(self.paper, ours.value), ours - before
        low, high = change.interval()
        moved = gap <= _gap(self.paper, before.value) / 2 and (low > 0 or high < 0)
        agrees = gap <= margin
        explains = self.verdict == DIFFERS and agrees and moved
        rerun = Rerun(reading, ours, change, margin, agrees, explains)
        return self._replace(reruns=(*self.reruns, rerun))

    @property
    def causes(self) -> list[Reading]:
        """The readings that bring it into agreement, if it differs."""
        return [rerun.reading for rerun in self.reruns if rerun.explains]

    @property
    def unexplained(self) -> bool:
        """Whether it differs, and no reading explains that."""
        return self.verdict == DIFFERS and not self.causes

    @property
    def fitted(self) -> bool:
        """Whether our defaults were chosen with the paper's value in view."""
        return any(self.matches(entry["numbers"]) for entry in paper_data("readings")["fitted"])

    @property
    def sampled(self) -> bool:
        """Whether our value varies with the topologies."""
        return bool(self.ours and not np.isclose(*self.ours.interval(), rtol=1e-9, atol=0))

    def matches(self, patterns: list[str]) -> bool:
        """Whether its key matches one of some patterns."""
        return any(fnmatchcase(self.key, pattern) for pattern in patterns)

    @property
    def weak(self) -> bool:
        """Whether it agrees only loosely: the allowed difference exceeds the paper's own value."""
        if self.verdict != AGREES or self.paper[0] in "≤≥":
            return False
        return bool(self.margin > abs(read_number(self.paper)[0]) > 0)

    def cells(self) -> list[str]:
        """Return our value, its 95% interval and the allowed difference, as text."""
        if self.ours is None:
            return ["", "", ""]
        value, low, high, margin = (
            format_like(self.paper, number)
            for number in (self.ours.value, *self.ours.interval(), self.margin)
        )
        return [value, "" if low == high else f"{low} to {high}", margin]

    def row(self) -> dict[str, Any]:
        """Return the row for a CSV file. Percentages are fractions there."""
        cause = (
            NOT_EXPLAINED
            if self.unexplained
            else "; ".join(reading.label for reading in self.causes)
        )
        return {
            **self._head(),
            **estimate_columns("ours", self.ours),
            **{"allowed": self.ours and self.margin, "verdict": self.verdict},
            **{"cause": cause, "fitted": self.fitted},
        }

    def rerun_rows(self) -> list[dict[str, Any]]:
        """Return a CSV row for each reading under which it was rerun."""
        return [
            {
                **self._head(),
                **{"reading": rerun.reading.label, **estimate_columns("ours", rerun.ours)},
                **{**estimate_columns("change", rerun.change), "allowed": rerun.margin},
                **{"agrees": rerun.agrees, "explains": rerun.explains},
            }
            for rerun in self.reruns
        ]

    def _head(self) -> dict[str, Any]:
        stated = {"paper_as_printed": self.paper, "paper": read_number(self.paper)[0]}
        return {"section": self.section, "number": self.text, **stated}


def estimate_columns(name: str, estimate: Estimate | None) -> dict[str, float | None]:
    """Return a value and the ends of its interval, as CSV columns."""
    values = (estimate.value, *estimate.interval()) if estimate else (None,) * 3
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def judge(paper: str, ours: Estimate, size_ratio: float) -> tuple[bool, float]:
    """Return whether the two agree, and the allowed difference.

    That is 1.96 standard errors of their difference, plus half a unit of the paper's last digit.
    `size_ratio` is the size of our sample over that of the paper's.
    """
    finite = ours.replicates[np.isfinite(ours.replicates)]
    margin = 1.96 * float(finite.std() if finite.size else 0) * math.sqrt(1 + size_ratio) + 1e-12
    margin += 0 if paper[0] in "≤≥" else read_number(paper)[1]
    return _gap(paper, ours.value) <= margin, margin


def _gap(paper: str, value: float) -> float:
    excess = value - read_number(paper)[0]
    return {"≤": excess, "≥": -excess}.get(paper[0], abs(excess))


def score(estimate: Callable[[str], Estimate], topologies: int) -> list[Claim]:
    """Judge every number, given ours by key. `topologies` is the size of our sweeps.

    A number that our sample leaves undefined, such as a share of no outage, is not compared.
    """
    data, claims = paper_data(), []
    for place, section in data["sections"].items():
        ratio = topologies * section.get("our_multiple", 1) / section["topologies"]
        numbers = (_main_table() if place == "main" else {}) | data["claims"][place]
        for name, stated in numbers.items():
            key = f"{place}/{name}"
            head = (key, section["title"], stated["text"], stated["paper"], ratio)
            if stated.get("compared", True) and math.isfinite((ours := estimate(key)).value):
                agrees, margin = judge(stated["paper"], ours, ratio)
                claims.append(Claim(*head, ours, margin, AGREES if agrees else DIFFERS))
            else:
                claims.append(Claim(*head, None, 0.0, NOT_COMPARED))
    return claims


def _main_table() -> dict[str, Mapping[str, Any]]:
    table = paper_data()["main"]
    return {
        f"{name}.{metric}": {
            "text": f"{display_name(name)}: {LABELS[metric]}",
            "paper": f"{value:.{4 if metric in ('outage', 'jain') else 3}f}",
        }
        for name in table
        for metric, value in table[name].items()
    }


def summary_rows(claims: list[Claim]) -> list[list[str]]:
    """Return a header, the counts of each section, and the totals."""
    rows = [["Numbers in the paper", "Agree", "Differ", "Not compared", "Fitted", "Not explained"]]
    for section in [*dict.fromkeys(claim.section for claim in claims), "All"]:
        group = [claim for claim in claims if section in (claim.section, "All")]
        counts = [sum(claim.verdict == verdict for claim in group) for verdict in VERDICTS]
        counts += [sum(claim.fitted for claim in group), sum(claim.unexplained for claim in group)]
        rows.append([section, *map(str, counts)])
    return rows
