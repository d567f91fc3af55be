"""Publishers' exports, recognised by their headers. A new one is a module with LAYOUTS, named here."""

from collections.abc import Sequence

from auction.files.body import Body
from auction.files.publishers import entsoe, ercot, pjm, regelleistung, rte, smard, tennet
from auction.files.readings import Readings, Request
from auction.files.sheet import Sheet
from clearing.errors import InputError

_LAYOUTS = [
    layout
    for publisher in (pjm, entsoe, ercot, smard, tennet, rte, regelleistung)
    for layout in publisher.LAYOUTS
]
_IMPORTED = {
    "a list of bids of regelleistung.net": (
        "regelleistung",
        ["product", "allocated_capacity_[mw]", "country"],
    ),
    "a list of tenders of regelleistung.net": ("regelleistung", ["product", "total_demand_[mw]"]),
    "part of a GTFS feed": ("gtfs", ["trip_id", "stop_id", "stop_sequence"]),
}


def read_published(sheets: Sequence[Sheet], request: Request) -> list[Readings]:
    """The readings of each sheet that holds the quantity; none if no sheet is a publisher's."""
    readings, known = [], []
    for sheet in sheets:
        found = [(layout, row) for layout in _LAYOUTS if (row := layout.header_row(sheet)) is not None]
        known += [layout for layout, _ in found]
        for layout, row in [match for match in found if request.quantity in match[0].quantities][:1]:
            request.warn_of_idle_settings(layout.takes, layout.title)
            body = Body(sheet, row)
            body.flag_overflow()
            if len(body.lines):
                readings.append(layout.read(body, request))
    if known and not readings:
        held = sorted({quantity for layout in known for quantity in layout.quantities})
        problem = f"holds {', '.join(held)} but no {request.quantity}"
        problem = "has no rows" if request.quantity in held else problem
        raise InputError(f"{request.ref.path}: this is {known[0].title}, and {problem}. Name another file.")
    return readings


def refuse_imports(sheet: Sheet) -> None:
    """Point a file that makes a whole case, not one table, to its importer."""
    for title, (importer, headers) in _IMPORTED.items():
        if sheet.find_header(*headers) is not None:
            raise InputError(
                f"{sheet.name}: this is {title}. Make a case of it first, with "
                f"`fleetclear import {importer} FILE... --out DIR`."
            )
