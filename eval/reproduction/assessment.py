"""Scores the run, then reruns under the other readings whatever a verdict rests on."""

from dataclasses import replace
from typing import NamedTuple

from uav_beam_env.eval.reports.paper import paper_data
from uav_beam_env.eval.reproduction.conclusions import ALWAYS, Conclusion
from uav_beam_env.eval.reproduction.design import Design
from uav_beam_env.eval.reproduction.measurements import Lab
from uav_beam_env.eval.reproduction.readings import Reading, other_readings
from uav_beam_env.eval.reproduction.reproduced_values import our_quantities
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
        return verdict.capitalize() + f": {self.advice(verdict)}" * (not self.caveat)

    def headlines(self) -> list[str]:
        """Return a sentence for each conclusion that readers ask about first."""
        return [
            f"“{own.entry['text']}” is {self.advice(own.verdict)}"
            f"{' from a quick run' * bool(self.caveat)}: it {own.tally}."
            for own in self.conclusions
            if own.entry.get("headline")
        ]

    def fitted_agreements(self) -> list[int]:
        """Count, for each reading, the fitted numbers that agree under it."""
        table = [
            [claim.verdict == AGREES, *(own.agrees for own in claim.reruns)]
            for claim in self.claims
            if claim.fitted and claim.ours
        ]
        return [sum(column) for column in zip(*table, strict=True)]


def assess(design: Design, lab: Lab) -> Assessment:
    """Judge a design that `lab` has measured.

    The fitted numbers are rerun whether they differ or not, to show what each reading breaks.
    """
    own, readings = our_quantities(design), other_readings(design.config)
    claims = score(lambda key: lab.estimate(own[key]), design.topologies)
    entries = paper_data("conclusions")["conclusions"]
    again = [c.key for c in claims if c.verdict == DIFFERS or (c.fitted and c.ours)]
    others = [(one, our_quantities(replace(design, reading=one))) for one in readings]
    say(f"Rerunning under {len(readings)} other readings of the paper")
    keys = again + [entry["number"] for entry in entries]
    lab.measure(quantities[key] for _, quantities in others for key in keys)
    for reading, quantities in others:
        claims = [
            c.with_rerun(reading, lab.estimate(quantities[c.key])) if c.key in again else c
            for c in claims
        ]
    every = [(design.reading, own), *others]
    conclusions = [
        Conclusion(entry, [(one, lab.estimate(each[entry["number"]])) for one, each in every])
        for entry in entries
    ]
    return Assessment([design.reading, *readings], claims, conclusions, design.caveat)
