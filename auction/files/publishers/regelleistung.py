"""regelleistung.net: the RESULT_OVERVIEW workbooks of the capacity and energy markets."""

import re

import pandas as pd

from auction.files.body import Body
from auction.files.publishers.layout import Layout, chosen_column, column, matching
from auction.files.publishers.regelleistung_products import (
    CAPACITY_PRICE,
    DAY,
    PRODUCT,
    TIMEZONE,
    read_products,
)
from auction.files.publishers.zones import other_names, zone_code
from auction.files.readings import Readings, Request

_ENERGY_PRICE = r"(.+?)_min_energy_price.*"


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
    days = body.cells[column(body, DAY, "the date")]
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
        pattern = CAPACITY_PRICE if capacity else _ENERGY_PRICE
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
    products = read_products(body)
    prices = body.numbers(list(columns.values()), ".")
    readings = Readings(TIMEZONE, "EUR")
    for zone, at in columns.items():
        values = products.per_hour(prices[at], body.keys[at]) if capacity else prices[at]
        readings.add(body, products.starts, products.ends, values, zone, products.directions)
    return readings


_TITLE = "a result overview of regelleistung.net"
LAYOUTS = [
    Layout(_TITLE, [DAY, PRODUCT, CAPACITY_PRICE], ["capacity_price"], _read, ["column", "sequence"]),
    Layout(_TITLE, [DAY, PRODUCT, _ENERGY_PRICE], ["energy_price"], _read, ["column", "sequence"]),
]
