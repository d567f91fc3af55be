"""Publishers' exports, recognised by their headers. A new one is a module with LAYOUTS, named here."""

from collections.abc import Sequence

from auction.files.body import Body
from auction.files.publishers import entsoe, pjm
from auction.files.readings import Readings, Request
from auction.files.sheet import Sheet
from clearing.errors import InputError

_LAYOUTS = [layout for publisher in (pjm, entsoe) for layout in publisher.LAYOUTS]


def read_published(sheets: Sequence[Sheet], request: Request) -> list[Readings]:
    """The readings of each sheet that holds the quantity; none if no sheet is a publisher's."""
    known = [
        (sheet, layout, row)
        for sheet in sheets
        for layout in _LAYOUTS
        if (row := layout.header_row(sheet)) is not None
    ]
    readings = []
    for sheet, layout, row in known:
        if request.quantity in layout.quantities:
            body = Body(sheet, row)
            if sheet.delimiter:
                body.flag_overflow()
            if len(body.lines):
                readings.append(layout.read(body, request))
    if known and not readings:
        held = sorted({quantity for _, layout, _ in known for quantity in layout.quantities})
        holds = "has no rows" if request.quantity in held else f"holds {' and '.join(held)}"
        raise InputError(
            f"{request.ref.path}: this is {known[0][1].title}, which {holds}, but the case needs "
            f"{request.quantity} here. Name another file."
        )
    return readings
