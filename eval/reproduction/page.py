"""The report as one HTML file that needs nothing else, from `data/report.html.jinja`."""

from base64 import b64encode
from collections.abc import Mapping
from importlib import resources

from jinja2 import Environment, StrictUndefined

from uav_beam_env.eval.reports.paper import paper_data
from uav_beam_env.eval.reproduction import scorecard
from uav_beam_env.eval.reproduction.assessment import Assessment
from uav_beam_env.eval.reproduction.conclusions import by_verdict
from uav_beam_env.eval.reproduction.findings import Findings
from uav_beam_env.eval.reproduction.number_format import format_like
from uav_beam_env.eval.reproduction.tables import Table
from uav_beam_env.version import __version__


def report_page(
    findings: Findings,
    assessment: Assessment,
    settings: list[str],
    pictures: Mapping[str, bytes],
    tables: Mapping[str, Table],
) -> str:
    """Return the page. `pictures` holds PNG data; both mappings are by caption."""
    jinja = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    jinja.filters["thousands"] = "{:,}".format
    template = resources.files("uav_beam_env.eval") / "data/report.html.jinja"
    compared = [claim for claim in assessment.claims if claim.ours]
    return jinja.from_string(template.read_text("utf-8")).render(
        paper=paper_data()["source"],
        version=__version__,
        findings=findings,
        assessment=assessment,
        settings=settings,
        conclusions=by_verdict(assessment.conclusions),
        fitted_groups=[
            (entry, [claim for claim in compared if claim.matches(entry["numbers"])])
            for entry in paper_data("readings")["fitted"]
        ],
        tables=tables,
        pictures={caption: b64encode(png).decode() for caption, png in pictures.items()},
        scorecard=scorecard,
        format_like=format_like,
    )
