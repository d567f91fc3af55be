"""The report of a study."""

from collections.abc import Callable, Iterable

from auction.report.blocks import Section
from auction.report.page import render_page
from auction.report.study import assumptions, daily, depots, finding, learning, parties, rules
from auction.report.study.wording import described
from auction.report.wording import made_with
from auction.study.result import StudyResult

SECTIONS: list[Callable[[StudyResult], Iterable[Section]]] = [
    finding.sections,
    learning.sections,
    depots.sections,
    rules.sections,
    daily.sections,
    parties.sections,
    assumptions.sections,
]
"""In the order of the page. Each yields nothing for a study that lacks its subject, or whose runs all failed."""


def study_report(result: StudyResult) -> str:
    footer = (
        "Every chart can be saved as SVG. results.csv holds each metric by day, differences.csv each comparison, "
        f"and summary.json every setting. Made with {made_with()}."
    )
    sections = [section for make in SECTIONS for section in make(result)]
    return render_page(result.study.name, sections, described(result.study), footer)
