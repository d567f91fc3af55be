"""PJM Data Miner 2: locational prices."""

from auction.files.body import Body
from auction.files.publishers.layout import Layout, matching, value_column
from auction.files.readings import Readings, Request
from auction.files.time_spellings import HOUR

_PLACE = "America/New_York"
_DAY_AHEAD = ".*(lmp|price)_da"


def _read(body: Body, request: Request) -> Readings:
    if (current := body.find("row_is_current")) is not None:  # corrected prices keep their old rows
        body.keep(~body.cells[current].str.lower().isin(["false", "0"]).to_numpy())
    keys = []
    if (node := body.find("pnode_name", "pnode_id")) is not None:
        names, ids = (
            body.cells[node],
            body.cells[body.keys.index("pnode_id") if "pnode_id" in body.keys else node],
        )
        names = names.mask(ids.groupby(names).transform("nunique") > 1, names + " " + ids)
        id_of = ids.groupby(names).first()
        keys = [request.keep_chosen(body, "zone", names, lambda name: [id_of[name]])]
    in_utc = matching(body, "datetime_beginning_utc")
    at = (in_utc or matching(body, "datetime_beginning_ept"))[0]
    starts = body.instants(
        at, body.written_times({at: body.cells[at]}, "mdy")[at], "UTC" if in_utc else _PLACE, keys
    )
    day_ahead = request.quantity == "price" and bool(matching(body, _DAY_AHEAD))
    if request.quantity == "price" and not day_ahead:
        request.warn(f"{request.ref.path}: holds real-time prices, which stand in for day-ahead prices here.")
    price = value_column(body, request, "total_lmp_da" if day_ahead else "total_lmp_rt")
    zone = keys[0] if keys else ""
    values = body.numbers([price], ".")[price]
    return Readings(_PLACE, "USD").add(body, starts, starts + HOUR if day_ahead else None, values, zone)


_TIME = "datetime_beginning_(utc|ept)"
LAYOUTS = [
    Layout("PJM's export of day-ahead prices", [_TIME, _DAY_AHEAD], ["price"], _read),
    Layout(
        "PJM's export of real-time prices", [_TIME, ".*(lmp|price)_rt"], ["imbalance_price", "price"], _read
    ),
]
