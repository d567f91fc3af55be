"""Our own layout of a time series: `start, VALUE [, zone] [, direction] [, end]`."""

import re

import numpy as np
import pandas as pd

from auction.files.body import Body
from auction.files.columns import Column, split_unit
from auction.files.local_time import NO_TIME, Timezone, ends_after
from auction.files.readings import Readings, Request
from auction.files.sheet import Sheet
from auction.files.table import open_body, read_names, read_numbers, zone_of_column
from auction.files.times import WrittenTimes
from clearing.arrays import Ints

QUANTITIES = {
    "price": Column("price", "number"),
    "capacity_price": Column("capacity_price", "number", aliases=("price",)),
    "energy_price": Column("energy_price", "number", aliases=("price",)),
    "imbalance_price": Column("imbalance_price", "number", aliases=("price",)),
    "imbalance_mw": Column("imbalance_mw", "number", aliases=("mw", "imbalance")),
    "share": Column("share", "number", minimum=0, maximum=1, aliases=("availability",)),
    "profile": Column("profile", "number", minimum=0, aliases=("share", "mw")),
    "frequency_hz": Column("frequency_hz", "number", minimum=40, maximum=70, aliases=("frequency", "hz")),
}
_START = Column("start", "time", aliases=("time", "timestamp", "datetime"))
_END = Column("end", "time", default=None)
_ZONE = Column("zone", "text", default="")
_DIRECTION = Column("direction", "text", default="", choices=("up", "down", "symmetric"))
_CURRENCIES = {"€": "EUR", "$": "USD", "£": "GBP", "euro": "EUR"}


def plain_columns(request: Request) -> list[Column]:
    usual = QUANTITIES[request.quantity]
    name, aliases = (
        (request.ref.column, ()) if request.ref.column else (usual.name, (*usual.aliases, "value"))
    )
    value = Column(name, "number", minimum=usual.minimum, maximum=usual.maximum, aliases=aliases)
    return [_START, value, _ZONE, _DIRECTION, _END]


def currency_in(header: str) -> str | None:
    found = re.search(r"([€$£]|\b[a-z]{3}|euro)\)?/mw", header.casefold())
    return _CURRENCIES.get(found[1], found[1].upper()) if found else None


def read_plain(sheet: Sheet, request: Request) -> Readings:
    columns = plain_columns(request)
    value = columns[1]
    warn = (lambda _: None) if request.ref.column else request.warn  # a chosen column is one of many
    body, positions = open_body(sheet, columns, warn, may_be_blank=value.name)
    if not {"start", value.name} <= set(positions):
        body.raise_faults()
    if "zone" in positions and request.ref.zone:
        request.keep_chosen(body, "zone", body.cells[positions["zone"]])
    keys = {
        column.name: read_names(body, column, positions[column.name], request.warn)
        for column in (_ZONE, _DIRECTION)
        if column.name in positions
    }
    at = positions[value.name]
    body.cells[at] = body.cells[at].mask(body.cells[at].isin(["nan", "NaN", "#N/A"]), "")
    values = read_numbers(body, {value: at})[value.name]
    capacity = request.quantity == "capacity_price"
    request.warn_of_idle_settings(["column", "timezone", *["price_per"] * capacity], "a plain time series")
    values = request.per_hour(values) if capacity else values
    if "price" in request.quantity and not capacity and 0 < np.abs(np.nan_to_num(values)).max(initial=0) < 1:
        request.warn(
            f"{body.name}: every price is below 1. Prices are per MWh: multiply those per kWh by 1000."
        )
    timezone = zone_of_column(body, positions["start"], request.timezone)
    written = body.written_times(
        {positions[name]: body.cells[positions[name]] for name in ("start", "end") if name in positions}
    )
    begins = written[positions["start"]]
    starts = body.instants(positions["start"], begins, timezone, list(keys.values()))
    ends = None
    if "end" in positions:
        ends = period_ends(body, positions["end"], starts, begins, written[positions["end"]], timezone)
    readings = Readings(request.timezone, currency_in(split_unit(body.keys[at])[1]))
    none = pd.Series("", index=body.cells.index, dtype="str")
    return readings.add(body, starts, ends, values, keys.get("zone", none), keys.get("direction", none))


def period_ends(
    body: Body, at: int, starts: Ints, begins: WrittenTimes, ends: WrittenTimes, timezone: Timezone
) -> Ints:
    body.flag_cells(ends.dateless, at, "has no date. Write it like 2025-01-15 07:00.")
    local = ends_after(starts, begins.wall, np.where(ends.dateless, NO_TIME, ends.wall), timezone)
    return np.where((ends.offset == NO_TIME) | (ends.wall == NO_TIME), local, ends.wall - ends.offset)
