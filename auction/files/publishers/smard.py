"""SMARD (Bundesnetzagentur), in German and English: wholesale prices, reserves and imbalance."""

from dataclasses import dataclass

import numpy as np

from auction.files.body import Body
from auction.files.local_time import NO_TIME
from auction.files.options import how_to_set
from auction.files.plain_series import period_ends
from auction.files.publishers.layout import Layout, chosen_column, column, matching, value_column
from auction.files.publishers.zones import other_names, zone_code
from auction.files.readings import Readings, Request
from auction.files.row_lengths import infer_ends
from auction.files.time_spellings import HOUR, MINUTE
from clearing.arrays import Floats, Ints
from clearing.errors import InputError

_PLACE = "Europe/Berlin"
_DATE = "date|datum|start_date|datum_von"
_CLOCK = "time_of_day|uhrzeit|start|anfang"
_END = "end_date|datum_bis"
_PER_MWH = r"_?\[(€|euro?)/mwh\].*"
_ZONE_PRICE = r"(?!.*(price|preis)).*" + _PER_MWH
# In a header's key, "(-)" has become "(_)".
_VOLUME = r"(volume_activated|abgerufene_menge|volume|volumen)_?\([+_]\)_?\[mwh\].*"
_ENERGY_PRICE = r"(activation_price|arbeitspreis)_?\([+_]\)" + _PER_MWH
_CAPACITY_PRICE = r"(procurement_price|leistungspreis)_?(\([+_]\))?_?\[(€|euro?)/mw\].*"
_IMBALANCE_PRICE = "(price|preis)" + _PER_MWH


@dataclass(frozen=True)
class _Rows:
    body: Body
    starts: Ints
    ends: Ints | None

    @classmethod
    def of(cls, body: Body, request: Request) -> "_Rows":
        place, at = request.ref.timezone or _PLACE, column(body, _DATE, "the date")
        texts = {at: body.cells[at]}
        for clock in matching(body, _CLOCK)[:1]:
            texts[at] = body.cells[at].str.removesuffix(" 00:00:00") + " " + body.cells[clock]
        ends = matching(body, _END)[:1]
        written = body.written_times(texts | {end: body.cells[end] for end in ends})
        starts = body.instants(at, written[at], place)
        if not ends:
            return cls(body, starts, None)
        return cls(body, starts, period_ends(body, ends[0], starts, written[at], written[ends[0]], place))

    @property
    def hours(self) -> Floats:
        self.body.require_times(self.starts)
        distinct, row = np.unique(self.starts, return_inverse=True)
        ends = infer_ends(distinct, _PLACE)[row] if self.ends is None else self.ends
        return np.where(ends == NO_TIME, 15 * MINUTE, ends - self.starts) / HOUR

    def numbers(self, columns: list[int]) -> dict[int, Floats]:
        german = self.body.keys[column(self.body, _DATE, "the date")].startswith("datum")
        return self.body.numbers(columns, "," if german else ".")

    def by_direction(self, pattern: str) -> dict[str, Floats]:
        values = self.numbers(matching(self.body, pattern))
        marks = {"(+)": "up", "(_)": "down"}
        return {
            next((way for mark, way in marks.items() if mark in self.body.keys[at]), "symmetric"): value
            for at, value in values.items()
        }

    def readings(self, values: dict[str, Floats]) -> Readings:
        readings = Readings(_PLACE, "EUR")
        for direction, value in values.items():
            readings.add(self.body, self.starts, self.ends, value, direction=direction)
        return readings


def _read_wholesale(body: Body, request: Request) -> Readings:
    if (chosen := chosen_column(body, request)) is not None:
        columns = {"": chosen}
    else:
        held = {zone_code(body.headers[at].split("[")[0]): at for at in matching(body, _ZONE_PRICE)}
        columns = {zone: held[zone] for zone in request.choose("zone", held, other_names)}
    rows, readings = _Rows.of(body, request), Readings(_PLACE, "EUR")
    prices = rows.numbers(list(columns.values()))
    for zone, at in columns.items():
        readings.add(body, rows.starts, rows.ends, prices[at], zone)
    return readings


def _read_volumes(body: Body, request: Request) -> Readings:
    rows = _Rows.of(body, request)
    mwh = rows.by_direction(_VOLUME)
    return rows.readings({"": (mwh.get("up", np.nan) - np.abs(mwh.get("down", np.nan))) / rows.hours})


def _read_energy_prices(body: Body, request: Request) -> Readings:
    rows = _Rows.of(body, request)
    request.warn(
        f"{body.name}: SMARD's activation prices are read as what the TSO pays, so the downward price "
        "changes sign: here it is what the provider pays."
    )
    prices = rows.by_direction(_ENERGY_PRICE)
    return rows.readings({way: 0.0 - price if way == "down" else price for way, price in prices.items()})


def _read_capacity_prices(body: Body, request: Request) -> Readings:
    if request.ref.price_per is None:
        raise InputError(
            f"{body.name}: SMARD gives capacity prices per MW, and does not say for how long. Compare one product "
            f"with regelleistung.net, which does, and {how_to_set('price_per', '15min', '1h', '4h')}. "
            "Or name regelleistung.net's result overview in place of this file."
        )
    rows = _Rows.of(body, request)
    prices = rows.by_direction(_CAPACITY_PRICE)
    return rows.readings({way: request.per_hour(price) for way, price in prices.items()})


def _read_imbalance_price(body: Body, request: Request) -> Readings:
    rows, at = _Rows.of(body, request), value_column(body, request, _IMBALANCE_PRICE)
    return rows.readings({"": rows.numbers([at])[at]})


_TITLE = "a SMARD export"
_TIME = [_DATE, f"{_CLOCK}|{_END}"]
_ONE_COLUMN = ("column", "timezone")
LAYOUTS = [
    Layout(_TITLE, [*_TIME, _ZONE_PRICE], ["price"], _read_wholesale, _ONE_COLUMN),
    Layout(_TITLE, [*_TIME, _VOLUME], ["imbalance_mw"], _read_volumes, ["timezone"]),
    Layout(_TITLE, [*_TIME, _ENERGY_PRICE], ["energy_price"], _read_energy_prices, ["timezone"]),
    Layout(
        _TITLE,
        [*_TIME, _CAPACITY_PRICE],
        ["capacity_price"],
        _read_capacity_prices,
        ["timezone", "price_per"],
    ),
    Layout(
        _TITLE, [*_TIME, _VOLUME, _IMBALANCE_PRICE], ["imbalance_price"], _read_imbalance_price, _ONE_COLUMN
    ),
]
