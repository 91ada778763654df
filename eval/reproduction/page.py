"""The report as one HTML file that needs nothing else."""

from base64 import b64encode
from collections.abc import Iterator, Mapping
from html import escape
from itertools import groupby

import numpy as np

from uav_beam_env.eval.reports.paper import paper_data
from uav_beam_env.eval.reproduction import conclusions, scorecard
from uav_beam_env.eval.reproduction.assessment import Assessment
from uav_beam_env.eval.reproduction.findings import Findings
from uav_beam_env.eval.reproduction.markup import STYLE, Cell, bullets, paragraph, table
from uav_beam_env.eval.reproduction.number_format import show_like
from uav_beam_env.eval.reproduction.scorecard import AGREES, DIFFERS, NOT_EXPLAINED, Claim
from uav_beam_env.eval.reproduction.tables import Table
from uav_beam_env.version import __version__

_MARKS = {conclusions.HOLDS: "✓", conclusions.FAILS: "✗", conclusions.UNCLEAR: "?"}
_Rows = list[str | list[str | Cell]]


def report_page(
    found: Findings,
    judged: Assessment,
    settings: list[str],
    pictures: Mapping[str, bytes],
    tables: Mapping[str, Table],
) -> str:
    """Return the page. `pictures` holds PNG data; both mappings are by caption."""
    sections = {
        "conclusions": ("Conclusions", _conclusions(judged)),
        "readings": ("Readings", _readings(judged)),
        "scorecard": ("Scorecard", _scorecard(judged.claims)),
        "causes": ("Numbers that differ", _causes(judged)),
        "numbers": ("Every number", _numbers(judged.claims)),
        "tables": ("Tables", _tables(found, tables)),
        "figures": ("Figures", _figures(pictures)),
    }
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>uav-beam-env: reproduction</title><style>{STYLE}</style></head><body>",
        "<h1>The paper, reproduced</h1>",
        *_introduction(found, settings),
        *_summary(judged),
        "<nav>",
        *(f'<a href="#{anchor}">{title}</a>' for anchor, (title, _) in sections.items()),
        "</nav>",
    ]
    for anchor, (title, content) in sections.items():
        parts += [f'<h2 id="{anchor}">{title}</h2>', *content]
    return "\n".join([*parts, "</body></html>", ""])


def _introduction(found: Findings, settings: list[str]) -> Iterator[str]:
    source = paper_data()["source"]
    yield paragraph(
        f"“{source['title']}” by {source['authors']}, rerun by uav-beam-env {__version__} with "
        f"seed {found.main.seed}: {found.main.topologies:,} topologies at the main point "
        f"and for the calibration, and {found.design.topologies:,} at each point of a study."
    )
    if settings:
        yield paragraph(
            "These settings were changed, while the paper's numbers are still those of its own:"
        )
        yield bullets(settings)
    else:
        yield paragraph("Every setting has its default.")


def _summary(judged: Assessment) -> Iterator[str]:
    agree, differ, _, _, unexplained = scorecard.summary_rows(judged.claims)[-1][1:]
    fitted = sum(claim.fitted and claim.verdict == AGREES for claim in judged.claims)
    counts = (
        f"{agree} of the paper's numbers agree with ours, and our defaults were fitted to {fitted} "
        f"of those. {differ} differ, and no other reading explains {unexplained} of those."
    )
    if judged.caveat:
        yield f'<p class="caption">{escape(judged.caveat)}</p>'
    yield bullets([*judged.headlines(), counts])


def _conclusions(judged: Assessment) -> Iterator[str]:
    fitted = sum(bool(claim.fitted and claim.ours) for claim in judged.claims)
    rows: _Rows = [["", "Paper", *(own.name for own in judged.readings)]]
    fit = Cell(
        "How well the reading fits the paper", below=f"Agreements, of {fitted} fitted numbers"
    )
    rows.append([fit, "", *map(str, judged.fitted_agreements())])
    for verdict, group in conclusions.by_verdict(judged.conclusions).items():
        rows.append(judged.heading(verdict))
        for own in group:
            bound = own.entry["bound"]
            row: list[str | Cell] = [Cell(own.text, below=f"{own.entry['measure']} {bound}")]
            row.append(own.entry.get("paper", ""))
            for (_, ours), standing in zip(own.values, own.standings, strict=True):
                spread = np.ptp(ours.interval()) / 2
                value, half = (show_like(bound, x, False) for x in (ours.value, spread))
                row.append(Cell(f"{_MARKS[standing]} {value}", standing, f"±{half}"))
            rows.append(row)
    yield paragraph(f"{conclusions.RULE} Each column is a reading; ± is half the interval.")
    yield table(rows, "wide matrix")


def _readings(judged: Assessment) -> Iterator[str]:
    differing = sum(claim.verdict == DIFFERS for claim in judged.claims)
    rows: _Rows = [["Reading", Cell("Settings", "words"), f"Mends, of {differing} differences"]]
    for own in judged.readings:
        mended = sum(own in claim.causes for claim in judged.claims) if own.settings else ""
        what = Cell(own.meaning, "words", own.label)
        rows.append([own.name, what, str(mended)])
    yield paragraph(
        "The paper leaves details open. Each reading settles one or two of them otherwise, and "
        "keeps the rest of this run. One that mends a number but loses many fitted ones (the "
        "first row above) is unlikely to be the authors'. Other combinations, and readings that "
        "no setting expresses, are not tried."
    )
    yield table(rows)


def _scorecard(claims: list[Claim]) -> Iterator[str]:
    def share(group: list[Claim]) -> str:
        verdicts = [claim.verdict for claim in group if claim.ours]
        return f"{verdicts.count(AGREES)} of {len(verdicts)}"

    yield table(scorecard.summary_rows(claims))
    yield paragraph(scorecard.RULE)
    yield paragraph(
        f"Of the agreements, {sum(claim.weak for claim in claims)} are marked weak: the "
        "allowed difference exceeds the paper's own value, so they say little."
    )
    yield "<h3>What the defaults were fitted to</h3>"
    yield paragraph(
        "Our defaults were chosen with these figures in view, so their agreement proves less. "
        "The readings “total” and “first” were picked likewise, for the gaps between schemes at "
        "the main point and for MLR-TG's outage cut at 0 and 80 m/s."
    )
    rows: _Rows = [["Figures", Cell("Choices that they guided", "words"), "Agree"]]
    for own in paper_data("readings")["fitted"]:
        group = [claim for claim in claims if claim.among(own["numbers"])]
        rows.append([Cell(own["figures"], "words"), Cell(own["choices"], "words"), share(group)])
    for title, sampled in (("no sampling error, such as counts of bits", False), ("sampled", True)):
        free = [claim for claim in claims if not claim.fitted and claim.sampled == sampled]
        rows.append([f"Not fitted: {title}", "", share(free)])
    yield table(rows)


def _causes(judged: Assessment) -> Iterator[str]:
    differing = [claim for claim in judged.claims if claim.verdict == DIFFERS]
    names = [own.name for own in judged.readings]
    rows: _Rows = [["", "Paper", *names]]
    for title, unexplained in (("Mended by a reading (✓)", False), ("Not explained", True)):
        group = [claim for claim in differing if claim.unexplained == unexplained]
        rows += [f"{title}: {len(group)}"]
        for claim in group:
            value, _, allowed = claim.cells()
            row: list[str | Cell] = [Cell(claim.text, below=claim.section)]
            row += [Cell(claim.paper, below=f"±{allowed}"), value]
            for own in claim.reruns:
                text = show_like(claim.paper, own.ours.value)
                row.append(Cell(f"✓ {text}", conclusions.HOLDS) if own.explains else text)
            rows.append(row)
    yield paragraph(f"{scorecard.CAUSE_RULE} ± is the allowed difference.")
    yield table(rows, "wide matrix")


def _numbers(claims: list[Claim]) -> Iterator[str]:
    head = ["", "Paper", "Ours", "95% interval", "Allowed difference"]
    rows: _Rows = [[*head, Cell("Verdict", "words")]]
    for section, group in groupby(claims, key=lambda claim: claim.section):
        rows.append(section)
        for claim in group:
            notes = ", ".join(["weak"] * claim.weak + ["fitted"] * claim.fitted)
            verdict = Cell(claim.verdict + (notes and f" ({notes})"), "words")
            if claim.verdict == DIFFERS:
                names = "; ".join(own.name for own in claim.causes)
                cause = f"mended by: {names}" if names else NOT_EXPLAINED
                verdict = Cell(verdict.text, f"words {conclusions.FAILS}", cause)
            rows.append([claim.text, claim.paper, *claim.cells(), verdict])
    yield table(rows, "wide")


def _tables(found: Findings, tables: Mapping[str, Table]) -> Iterator[str]:
    yield from map(paragraph, found.remarks)
    if found.added:
        yield paragraph(f"Added here, and not in the paper: {', '.join(found.added)}.")
    for caption, own in tables.items():
        yield f'<p class="caption">{escape(caption)}</p>{table(own.cells)}'


def _figures(pictures: Mapping[str, bytes]) -> Iterator[str]:
    yield paragraph("Bars are 95% intervals over topologies.")
    for caption, data in pictures.items():
        yield (
            f'<figure><figcaption>{escape(caption)}</figcaption><img alt="{escape(caption)}" '
            f'src="data:image/png;base64,{b64encode(data).decode()}"></figure>'
        )
