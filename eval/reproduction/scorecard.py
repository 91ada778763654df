"""Judges each number and each conclusion of the paper, under every reading.

The paper's numbers are text, as it prints them: "0.96%", "7.5e4", or a bound such as "≤ 1%".
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.eval.reports.notes import display_name, paper_data
from uav_beam_env.eval.reports.tables import plain_table, to_text
from uav_beam_env.eval.reproduction.formulas import Design, Reading, other_readings
from uav_beam_env.eval.results.result import with_ends
from uav_beam_env.eval.results.statistics import Estimate
from uav_beam_env.eval.running.progress import say
from uav_beam_env.tasks.metrics import METRICS

AGREES, DIFFERS, NOT_COMPARED = VERDICTS = ("agrees", "differs", "not compared")
HOLDS, FAILS, UNCLEAR = "holds", "fails", "unclear"
ALWAYS, UNSETTLED, DEPENDS, NEVER = _SAFEST_FIRST = (
    "holds under every reading",
    "fails under no reading, but is unclear under some",
    "depends on the reading",
    "fails under some reading, and clearly holds under none",
)
_MARKS = "≤≥> %"


def read_number(text: str) -> tuple[float, float]:
    """Return a printed number's value, and half a unit of its last digit."""
    number = Decimal(text.strip(_MARKS)).scaleb(-2 if text.endswith("%") else 0)
    return float(number), 0.5 * 10.0 ** int(number.as_tuple().exponent)


def format_like(example: str, value: float, spare_digit: bool = True) -> str:
    """Return `value` written as `example` is, with one more digit if that has under three."""
    digits = Decimal(example.strip(_MARKS)).as_tuple()
    places = max(-int(digits.exponent), 0)
    if spare_digit and len(digits.digits) < 3:
        places += 1
    if example.endswith("%"):
        return f"{value:z.{places}%}"
    if "e" in example:
        return f"{value:.{len(digits.digits)}e}".replace("e+0", "e").replace("e-0", "e-")
    return f"{value:z.0f}" if spare_digit and float(value).is_integer() else f"{value:z.{places}f}"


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
    formula: str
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
        causes = "; ".join(reading.label for reading in self.causes)
        return {
            **self._head(),
            **estimate_columns("ours", self.ours),
            "allowed": self.ours and self.margin,
            "verdict": self.verdict,
            "cause": "not explained" if self.unexplained else causes,
            "fitted": self.fitted,
        }

    def rerun_rows(self) -> list[dict[str, Any]]:
        """Return a CSV row for each reading under which it was rerun."""
        return [
            {
                **self._head(),
                "reading": rerun.reading.label,
                **estimate_columns("ours", rerun.ours),
                **estimate_columns("change", rerun.change),
                "allowed": rerun.margin,
                "agrees": rerun.agrees,
                "explains": rerun.explains,
            }
            for rerun in self.reruns
        ]

    def _head(self) -> dict[str, Any]:
        stated = {"paper_as_printed": self.paper, "paper": read_number(self.paper)[0]}
        return {"section": self.section, "number": self.text, **stated}


def estimate_columns(name: str, estimate: Estimate | None) -> dict[str, float | None]:
    """Return a value and the ends of its interval, as CSV columns."""
    return with_ends(name, estimate.value, estimate.interval()) if estimate else with_ends(name)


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


def score(value: Callable[[str], Estimate], topologies: int) -> list[Claim]:
    """Judge every number, given the value of a formula. `topologies` is the size of our sweeps.

    A number that our sample leaves undefined, such as a share of no outage, is not compared.
    """
    data, claims = paper_data(), []
    for place, section in data["sections"].items():
        ratio = topologies * section.get("our_multiple", 1) / section["topologies"]
        numbers = (_main_table() if place == "main" else {}) | data["claims"][place]
        for name, stated in numbers.items():
            formula, paper = stated.get("ours"), stated["paper"]
            head = (f"{place}/{name}", formula, section["title"], stated["text"], paper, ratio)
            if formula and math.isfinite((ours := value(formula)).value):
                agrees, margin = judge(paper, ours, ratio)
                claims.append(Claim(*head, ours, margin, AGREES if agrees else DIFFERS))
            else:
                claims.append(Claim(*head, None, 0.0, NOT_COMPARED))
    return claims


def _main_table() -> dict[str, Mapping[str, Any]]:
    table = paper_data()["main"]
    return {
        f"{name}.{metric}": {
            "text": f"{display_name(name)}: {METRICS[metric].label}",
            "paper": f"{value:.{4 if metric in ('outage', 'jain') else 3}f}",
            "ours": f"main({metric!r}, {name!r})",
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


def standing(bound: str, ours: Estimate) -> str:
    """Return whether all, none or part of the interval meets a bound such as "> 0" or "≤ 1%"."""
    limit, (low, high) = read_number(bound)[0], ours.interval()
    if not (low > limit or high <= limit):
        return UNCLEAR
    return HOLDS if (low > limit) == (bound[0] == ">") else FAILS


class Conclusion(NamedTuple):
    """An entry of `data/conclusions.toml`, and its number under each reading."""

    entry: Mapping[str, Any]
    values: Sequence[tuple[Reading, Estimate]]

    @property
    def text(self) -> str:
        """What is concluded, and by whom."""
        note = "" if self.entry.get("stated", True) else " (not the paper's claim)"
        return self.entry["text"] + note

    @property
    def standings(self) -> list[str]:
        """How it stands under each reading."""
        return [standing(self.entry["bound"], ours) for _, ours in self.values]

    @property
    def verdict(self) -> str:
        """How it stands under them all."""
        seen = set(self.standings)
        if FAILS in seen:
            return DEPENDS if HOLDS in seen else NEVER
        return UNSETTLED if UNCLEAR in seen else ALWAYS

    @property
    def tally(self) -> str:
        """Count the readings under which it holds, and name the others."""
        pairs = list(zip(self.values, self.standings, strict=True))
        parts = [f"holds under {self.standings.count(HOLDS)} of {len(pairs)} readings"]
        for verb, wanted in (("fails", FAILS), ("is unclear", UNCLEAR)):
            if names := [f"“{reading.name}”" for (reading, _), result in pairs if result == wanted]:
                parts.append(f"{verb} under {', '.join(names)}")
        return "; ".join(parts)

    def rows(self) -> list[dict[str, Any]]:
        """Return a CSV row for each reading. Percentages are fractions there."""
        paper = read_number(self.entry["paper"])[0] if "paper" in self.entry else None
        head = {"conclusion": self.text, "verdict": self.verdict, "measure": self.entry["measure"]}
        head |= {"bound": self.entry["bound"], "paper": paper}
        return [
            head
            | {"reading": reading.label or reading.name, **estimate_columns("ours", ours)}
            | {"standing": result}
            for (reading, ours), result in zip(self.values, self.standings, strict=True)
        ]


class Assessment(NamedTuple):
    """The verdicts. The first reading is the run's own, and `caveat` may be empty."""

    readings: list[Reading]
    claims: list[Claim]
    conclusions: list[Conclusion]
    caveat: str

    def __str__(self) -> str:
        headers, *rows = summary_rows(self.claims)
        parts = [to_text(plain_table(headers, rows))]
        for verdict, group in by_verdict(self.conclusions).items():
            parts.append("\n  ".join([self.heading(verdict), *(each.text for each in group)]))
        return "\n\n".join([*parts, "\n".join(self.headlines()), self.caveat]).strip()

    def advice(self, verdict: str) -> str:
        """Say whether conclusions with this verdict may be cited. A quick run's may not."""
        return "safe to cite" if verdict == ALWAYS and not self.caveat else "not safe to cite"

    def heading(self, verdict: str) -> str:
        """Return the title of a group of conclusions."""
        return verdict.capitalize() + ("" if self.caveat else f": {self.advice(verdict)}")

    def headlines(self) -> list[str]:
        """Return a sentence for each conclusion that readers ask about first."""
        return [
            f"“{conclusion.entry['text']}” is {self.advice(conclusion.verdict)}"
            f"{' from a quick run' if self.caveat else ''}: it {conclusion.tally}."
            for conclusion in self.conclusions
            if conclusion.entry.get("headline")
        ]

    def explained_by(self, reading: Reading) -> int:
        """Count the differences from the paper that a reading explains."""
        return sum(reading in claim.causes for claim in self.claims)

    def fitted_agreements(self) -> list[int]:
        """Count, for each reading, the fitted numbers that agree under it."""
        table = [
            [claim.verdict == AGREES, *(rerun.agrees for rerun in claim.reruns)]
            for claim in self.claims
            if claim.fitted and claim.ours
        ]
        return [sum(column) for column in zip(*table, strict=True)]


def by_verdict(conclusions: Sequence[Conclusion]) -> dict[str, list[Conclusion]]:
    """Group conclusions, the safest first."""
    groups = {key: [each for each in conclusions if each.verdict == key] for key in _SAFEST_FIRST}
    return {key: group for key, group in groups.items() if group}


def assess(design: Design) -> Assessment:
    """Judge every number and conclusion, and rerun those in doubt under the other readings.

    The fitted numbers are rerun whether they differ or not, to show what each reading breaks.
    """
    measured, entries = design.measurements.measured, paper_data("conclusions")["conclusions"]
    claims = measured(partial(score, design.value, design.topologies))
    in_doubt = [n for n, c in enumerate(claims) if c.verdict == DIFFERS or (c.fitted and c.ours)]
    formulas = [claims[n].formula for n in in_doubt] + [entry["ours"] for entry in entries]
    readings = [design.reading, *other_readings(design.config)]
    say(f"Rerunning under {len(readings) - 1} other readings of the paper")
    designs = [replace(design, reading=reading) for reading in readings]
    values = measured(lambda: {each: [d.value(each) for d in designs] for each in formulas})
    for n in in_doubt:
        for reading, ours in zip(readings[1:], values[claims[n].formula][1:], strict=True):
            claims[n] = claims[n].with_rerun(reading, ours)
    conclusions = [
        Conclusion(entry, list(zip(readings, values[entry["ours"]], strict=True)))
        for entry in entries
    ]
    return Assessment(readings, claims, conclusions, design.caveat)
