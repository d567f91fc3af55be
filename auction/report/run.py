"""The report of one run."""

from collections.abc import Callable, Iterable

from auction.report.blocks import Section, moment
from auction.report.page import render_page
from auction.report.sections import (
    day_ahead,
    depots,
    ev_bids,
    ev_pools,
    fleets,
    money,
    network,
    overview,
    portfolios,
    reserves,
    storage,
)
from auction.report.wording import made_with
from auction.results.result import Result

SECTIONS: list[Callable[[Result], Iterable[Section]]] = [
    overview.sections,
    day_ahead.sections,
    network.sections,
    reserves.sections,
    fleets.sections,
    ev_bids.sections,
    depots.sections,
    ev_pools.sections,
    portfolios.sections,
    storage.sections,
    money.sections,
]
"""In the order of the page. Each yields nothing for a case that lacks its subject."""


def run_sections(result: Result) -> list[Section]:
    return [section for make in SECTIONS for section in make(result)]


def run_report(result: Result) -> str:
    case = result.case
    subtitle = (
        f"{moment(case.span.start)} to {moment(case.span.end)}. All times are local: {case.span.start.tz}."
    )
    footer = (
        "Drag over a chart to zoom, and double-click to go back. The CSV files beside this page hold every row, "
        f"and summary.json every setting. Seed {case.settings.seed}; {made_with()}."
    )
    return render_page(case.name, run_sections(result), subtitle, footer)
