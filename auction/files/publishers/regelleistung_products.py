"""The products of regelleistung.net. POS_04_08 names hours on the clock, and POS_017 counts quarter-hours."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from auction.files.body import Body
from auction.files.local_time import on_the_clock
from auction.files.publishers.layout import column, counted_periods
from auction.files.time_spellings import HOUR
from clearing.arrays import Flags, Floats, Ints

TIMEZONE = "Europe/Berlin"
DAY, PRODUCT = "date_from|delivery_date", "product_?name|product"
CAPACITY_PRICE = r"(.+?)_(?:settlement_?|marginal_)capacity_price.*"
_DIRECTIONS = {"POS": "up", "NEG": "down", "NEGPOS": "symmetric"}
_NAME = r"^(NEGPOS|POS|NEG)_(?:([0-2]\d)_([0-2]\d)|(\d{3}))$"


@dataclass(frozen=True)
class Products:
    """By row. `counted` marks the energy market's quarter-hours, whose `clock_hours` are 0."""

    starts: Ints
    ends: Ints
    clock_hours: Ints
    directions: pd.Series
    counted: Flags

    def per_hour(self, prices: Floats, key: str) -> Floats:
        """Under a header in EUR/MW, a price is for the whole product, whose length changes with the clocks."""
        return prices if re.search(r"/h\b|mwh", key) else prices / ((self.ends - self.starts) / HOUR)


def read_products(body: Body) -> Products:
    at = column(body, PRODUCT, "the product")
    code, names = pd.factorize(body.cells[at])
    parts = pd.Series(names).str.upper().str.extract(_NAME, flags=re.ASCII).take(code).reset_index(drop=True)
    body.flag_cells(parts[0].isna(), at, "is not a known product. Keep only those like POS_00_04 or NEG_001.")
    first_day = last_day = body.days(column(body, DAY, "the date"), None)
    if (until := body.find("date_to")) is not None:
        last_day = body.days(until, None)
    body.require_times(np.minimum(first_day, last_day))
    from_hour, to_hour, number = (parts[part].fillna("0").to_numpy(dtype=np.int64) for part in (1, 2, 3))
    counted, opens, closes = (
        parts[3].notna().to_numpy(),
        first_day + from_hour * HOUR,
        last_day + to_hour * HOUR,
    )
    starts, ends = on_the_clock(opens, TIMEZONE), on_the_clock(closes, TIMEZONE)
    broken = ((ends <= starts) & ~counted) | ((last_day != first_day) & (to_hour - from_hour != 24))
    body.flag_cells(broken, at, "is no unbroken stretch of time between DATE_FROM and DATE_TO. Correct it.")
    body.raise_faults()
    if counted.any():
        quarters = counted_periods(body, first_day, np.where(counted, number, 1), at, TIMEZONE)
        starts, ends = np.where(counted, quarters, (starts, ends))
    return Products(starts, ends, (closes - opens) // HOUR, parts[0].map(_DIRECTIONS), counted)
