"""RTE: the grid's frequency."""

from auction.files.body import Body
from auction.files.publishers.layout import Layout, column, value_column
from auction.files.readings import Readings, Request

_PLACE = "Europe/Paris"
_FREQUENCY = "fr[eé]quence.*"


def _read(body: Body, request: Request) -> Readings:
    time, at = column(body, "date", "the time"), value_column(body, request, _FREQUENCY)
    written = body.written_times({time: body.cells[time]}, "dmy")[time]
    starts = body.instants(time, written, request.ref.timezone or _PLACE)
    return Readings(_PLACE).add(body, starts, None, body.numbers([at], ",")[at])


LAYOUTS = [
    Layout("RTE's export of frequency", ["date", _FREQUENCY], ["frequency_hz"], _read, ["column", "timezone"])
]
