"""regelleistung.net: the RESULT_OVERVIEW workbooks of the capacity and energy markets."""

import re

import numpy as np
import pandas as pd

from auction.files.body import Body
from auction.files.local_time import on_the_clock
from auction.files.publishers.layout import Layout, chosen_column, column, counted_periods, matching
from auction.files.publishers.zones import other_names, zone_code
from auction.files.readings import Readings, Request
from auction.files.time_spellings import HOUR
from clearing.arrays import Ints

_PLACE = "Europe/Berlin"
_DAY = "date_from|delivery_date"
_PRODUCT = "product_?name|product"
_DIRECTIONS = {"POS": "up", "NEG": "down", "NEGPOS": "symmetric"}
_CAPACITY_PRICE = r"(.+?)_(settlement_?|marginal_)capacity_price.*"
_ENERGY_PRICE = r"(.+?)_min_energy_price.*"


def _products(body: Body) -> tuple[Ints, Ints, pd.Series]:
    """Starts, ends and directions. POS_04_08 names hours on the clock, and POS_017 counts quarter-hours."""
    at = column(body, _PRODUCT, "the product")
    parts = (
        body.cells[at]
        .str.upper()
        .str.extract(r"^(NEGPOS|POS|NEG)_(?:([0-2]\d)_([0-2]\d)|(\d{3}))$", flags=re.ASCII)
    )
    body.flag_cells(parts[0].isna(), at, "is not a known product. Keep only those like POS_00_04 or NEG_001.")
    first_day = last_day = body.days(column(body, _DAY, "the date"), "dmy")
    if (until := body.find("date_to")) is not None:
        last_day = body.days(until, "dmy")
    from_hour, to_hour, number = (parts[part].astype(float).to_numpy() for part in (1, 2, 3))
    body.flag_cells(
        (last_day != first_day) & (to_hour - from_hour != 24),
        at,
        "spans several days. Give each day its own row.",
    )
    counted = ~np.isnan(number)
    starts, ends = counted_periods(body, first_day, np.where(counted, number, 1), at, _PLACE)
    starts[~counted] = on_the_clock(first_day[~counted] + from_hour[~counted].astype(np.int64) * HOUR, _PLACE)
    ends[~counted] = on_the_clock(last_day[~counted] + to_hour[~counted].astype(np.int64) * HOUR, _PLACE)
    return starts, ends, parts[0].map(_DIRECTIONS)


def _keep_one_tender(body: Body, request: Request) -> None:
    if (kind := body.find("type_of_reserves", "product_type")) is not None:
        kinds = body.cells[kind]
        body.flag_cells(
            kinds != kinds[0], kind, f"differs from {kinds[0]}. Keep one kind of reserve.", shown=1
        )
    if (at := body.find("tender_number", "round")) is None:
        return
    rounds = body.cells[at]
    if request.ref.sequence is not None:
        request.keep_chosen(body, "sequence", rounds)
        return
    # A later round only tops up the countries left short, unless the day's first round failed altogether.
    days = body.cells[column(body, _DAY, "the date")]
    number = pd.factorize(rounds, sort=True)[0]
    earliest = number == pd.Series(number).groupby(days).transform("min").to_numpy()
    if not earliest.all():
        request.warn(f'{body.name}: took each day\'s earliest tender. For the second, set sequence = "2".')
        body.keep(earliest)


def _read(body: Body, request: Request) -> Readings:
    capacity = request.quantity == "capacity_price"
    if (chosen := chosen_column(body, request)) is not None:
        columns = {"": chosen}
    else:
        pattern = _CAPACITY_PRICE if capacity else _ENERGY_PRICE
        held = {
            zone_code(re.sub(pattern, r"\1", body.keys[at]).upper()): at for at in matching(body, pattern)
        }
        columns = {zone: held[zone] for zone in request.choose("zone", held, other_names)}
        if not capacity:
            request.warn(
                f"{body.name}: holds prices offered, not prices paid. Took the first bid of the merit order "
                "(MIN_ENERGY_PRICE); set column to take another."
            )
    _keep_one_tender(body, request)
    starts, ends, directions = _products(body)
    prices = body.numbers(list(columns.values()), ".")
    readings = Readings(_PLACE, "EUR")
    for zone, at in columns.items():
        per_product = capacity and not re.search(r"/h\b|mwh", body.keys[at])
        hours = np.maximum(ends - starts, 1) / HOUR if per_product else 1
        readings.add(body, starts, ends, prices[at] / hours, zone, directions)
    return readings


_TITLE = "a result overview of regelleistung.net"
LAYOUTS = [
    Layout(_TITLE, [_DAY, _PRODUCT, _CAPACITY_PRICE], ["capacity_price"], _read),
    Layout(_TITLE, [_DAY, _PRODUCT, _ENERGY_PRICE], ["energy_price"], _read),
]
