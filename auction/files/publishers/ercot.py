"""ERCOT: settlement point prices and prices of regulation, as yearly workbooks or daily reports."""

import numpy as np
import pandas as pd

from auction.files.body import Body
from auction.files.local_time import NO_TIME, both_passes
from auction.files.publishers.layout import Layout, chosen_column, column, matching, value_column
from auction.files.readings import Readings, Request
from auction.files.time_spellings import HOUR, MINUTE
from clearing.arrays import Ints

_PLACE = "America/Chicago"
_DAY = "delivery_?date"
_HOUR = "hour_?ending|delivery_?hour"
_QUARTER = "delivery_?interval"
_PRICE = "settlement_?point_?price|lmp"
_SERVICES = {"regup": "up", "regdn": "down"}


def _periods(body: Body) -> tuple[Ints, Ints]:
    """Hours are named by their end, from 1 to 24, and a flag marks the second pass of the repeated one."""
    at = column(body, _HOUR, "the hour")
    hour = _whole(body, at, body.cells[at].str.replace("(:00)+$", "", regex=True), 24)
    days = body.days(column(body, _DAY, "the date"), "mdy")
    quarters = [_whole(body, quarter, body.cells[quarter], 4) for quarter in matching(body, _QUARTER)]
    body.require_times(days)
    first, second = both_passes(days + (hour - 1) * HOUR, _PLACE)
    # On the short day, the hour from 01:00 may be named by the 03:00 at which it ends.
    starts = np.where(first == NO_TIME, both_passes(days + (hour - 2) * HOUR, _PLACE)[0], first)
    for flag in matching(body, "repeated_?hour_?flag|dst_?flag"):
        repeated = body.cells[flag].str.lower().isin(["y", "true"]).to_numpy()
        starts = np.where(repeated & (second != NO_TIME), second, starts)
    if quarters:
        return starts + (quarters[0] - 1) * 15 * MINUTE, starts + quarters[0] * 15 * MINUTE
    return starts, starts + HOUR


def _whole(body: Body, at: int, texts: pd.Series, most: int) -> Ints:
    numbers = texts.str.lstrip("0").map({str(number): number for number in range(1, most + 1)})
    body.flag_cells(numbers.isna(), at, f"is out of range. Write a whole number from 1 to {most}.")
    return numbers.fillna(1).to_numpy(dtype=np.int64)


def _read_points(body: Body, request: Request) -> Readings:
    names = body.cells[column(body, "settlement_?point(_?name)?|bus_?name", "the settlement point")]
    for kind in matching(body, "settlement_?point_?type"):
        # A load zone is listed twice: as it is, and weighted by energy.
        names = names.mask(body.cells[kind].str.upper().str.endswith("EW"), names + "_EW")
    zones = request.keep_chosen(body, "zone", names)
    at = value_column(body, request, _PRICE)
    if request.quantity == "price" and matching(body, _QUARTER):
        request.warn(f"{request.ref.path}: holds real-time prices, which stand in for day-ahead prices here.")
    return Readings(_PLACE, "USD").add(body, *_periods(body), body.numbers([at], ".")[at], zones)


def _read_services_across(body: Body, request: Request) -> Readings:
    chosen = chosen_column(body, request)
    columns = matching(body, "|".join(_SERVICES)) if chosen is None else [chosen]
    periods, readings = _periods(body), Readings(_PLACE, "USD")
    for at, prices in body.numbers(columns, ".").items():
        readings.add(body, *periods, prices, direction=_SERVICES.get(body.keys[at], ""))
    return readings


def _read_services_down(body: Body, request: Request) -> Readings:
    kind, at = column(body, "ancillary_?type", "the service"), value_column(body, request, "mcpc")
    if request.ref.sequence:
        request.keep_chosen(body, "sequence", body.cells[kind])
    else:
        body.keep(body.cells[kind].str.lower().isin(list(_SERVICES)).to_numpy())
    directions = body.cells[kind].str.lower().map(_SERVICES).fillna("")
    return Readings(_PLACE, "USD").add(
        body, *_periods(body), body.numbers([at], ".")[at], direction=directions
    )


_PRICES, _REGULATION = "ERCOT's report of settlement point prices", "ERCOT's report of capacity prices"
LAYOUTS = [
    Layout(_PRICES, [_DAY, _HOUR, _PRICE], ["price"], _read_points),
    Layout(_PRICES, [_DAY, _HOUR, _QUARTER, _PRICE], ["imbalance_price"], _read_points),
    Layout(_REGULATION, [_DAY, _HOUR, "regup|regdn"], ["capacity_price"], _read_services_across),
    Layout(
        _REGULATION,
        [_DAY, _HOUR, "ancillary_?type", "mcpc"],
        ["capacity_price"],
        _read_services_down,
        ["column", "sequence"],
    ),
]
