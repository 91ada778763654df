"""Compares a run with the paper, and reruns the numbers in doubt under the other readings."""

from dataclasses import replace
from typing import NamedTuple

from uav_beam_env.eval.reports.paper import paper_data
from uav_beam_env.eval.reproduction.conclusions import ALWAYS, Conclusion
from uav_beam_env.eval.reproduction.design import Design
from uav_beam_env.eval.reproduction.measurements import Measurements
from uav_beam_env.eval.reproduction.readings import Reading, other_readings
from uav_beam_env.eval.reproduction.reproduced_values import reproduced_quantities
from uav_beam_env.eval.reproduction.scorecard import AGREES, DIFFERS, Claim, score
from uav_beam_env.eval.running.progress import say


class Assessment(NamedTuple):
    """The verdicts. The first reading is the run's own, and `caveat` may be empty."""

    readings: list[Reading]
    claims: list[Claim]
    conclusions: list[Conclusion]
    caveat: str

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


def assess(design: Design, measurements: Measurements) -> Assessment:
    """Return the verdicts on a design whose quantities have been measured.

    The fitted numbers are rerun whether they differ or not, to show what each reading breaks.
    """
    estimate, entries = measurements.estimate, paper_data("conclusions")["conclusions"]
    base = reproduced_quantities(design)
    claims = score(lambda key: estimate(base[key]), design.topologies)
    rerun_keys = [c.key for c in claims if c.verdict == DIFFERS or (c.fitted and c.ours)]
    readings = other_readings(design.config)
    others = [reproduced_quantities(replace(design, reading=reading)) for reading in readings]
    say(f"Rerunning under {len(readings)} other readings of the paper")
    keys = rerun_keys + [entry["number"] for entry in entries]
    measurements.measure(quantities[key] for quantities in others for key in keys)
    for reading, quantities in zip(readings, others, strict=True):
        for row, claim in enumerate(claims):
            if claim.key in rerun_keys:
                claims[row] = claim.with_rerun(reading, estimate(quantities[claim.key]))
    readings, conclusions = [design.reading, *readings], []
    for entry in entries:
        values = [estimate(quantities[entry["number"]]) for quantities in (base, *others)]
        conclusions.append(Conclusion(entry, list(zip(readings, values, strict=True))))
    return Assessment(readings, claims, conclusions, design.caveat)
