"""The report of a study."""

from collections.abc import Callable, Iterable

from auction.report.blocks import Section
from auction.report.page import render_page
from auction.report.study import assumptions, depots, finding, learning, parties, rules
from auction.report.study.wording import described
from auction.study.result import StudyResult

SECTIONS: list[Callable[[StudyResult], Iterable[Section]]] = [
    finding.sections,
    learning.sections,
    depots.sections,
    rules.sections,
    parties.sections,
    assumptions.sections,
]
"""In the order of the page. Each yields nothing for a study that lacks its subject, or whose runs all failed."""


def study_report(result: StudyResult) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in result.summary["versions"].items())
    footer = (
        "Every chart can be saved as SVG. results.csv holds each metric by day, differences.csv each comparison, "
        f"and summary.json every setting. Made with {versions}."
    )
    sections = [section for make in SECTIONS for section in make(result)]
    return render_page(result.study.name, sections, described(result.study), footer)
