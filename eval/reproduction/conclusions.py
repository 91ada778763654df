"""Whether each of the paper's conclusions holds under every reading."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from uav_beam_env.eval.reproduction.number_format import read_number
from uav_beam_env.eval.reproduction.readings import Reading
from uav_beam_env.eval.reproduction.scorecard import estimate_columns
from uav_beam_env.eval.results.statistics import Estimate

HOLDS, FAILS, UNCLEAR = "holds", "fails", "unclear"
ALWAYS, UNSETTLED, DEPENDS, NEVER = VERDICTS = (
    "holds under every reading",
    "fails under no reading, but is unclear under some",
    "depends on the reading",
    "fails under some reading, and clearly holds under none",
)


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


def by_verdict(conclusions: Sequence[Conclusion]) -> dict[str, list[Conclusion]]:
    """Group conclusions, the safest first."""
    groups = {
        key: [conclusion for conclusion in conclusions if conclusion.verdict == key]
        for key in VERDICTS
    }
    return {key: group for key, group in groups.items() if group}
