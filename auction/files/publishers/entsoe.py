"""The ENTSO-E Transparency Platform: day-ahead prices, prices of activated reserve, and imbalance prices."""

import re

import numpy as np
import pandas as pd

from auction.files.body import Body
from auction.files.local_time import NO_TIME, both_passes
from auction.files.numbers import NO_VALUE
from auction.files.options import how_to_set
from auction.files.plain_series import currency_in, period_ends
from auction.files.publishers.layout import Layout, chosen_column, column, matching, value_column
from auction.files.publishers.zones import other_names
from auction.files.readings import Readings, Request
from clearing.arrays import Flags, Floats, Ints
from clearing.errors import InputError

_PERIOD = r"(mtu|isp|time_interval|(im)?balanc\w+_(settlement_period|time_unit))(_?\(.*\)|_[a-z/]{3,8})?"
_DAY_AHEAD = r"day_ahead(_price.*|_?\(.*/mwh\))"
_ACTIVATED = {way: f"((.*_)?{way}_price|price_{way}).*" for way in ("up", "down")}
_IMBALANCE = r"(generation_?/_?)?(\+|positive|negative)?_?imbalance_price.*"
_PLACES = {"utc": "UTC", "cet": "Europe/Brussels", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}
_DASH = "[-\u2013]"
_AREA = r"\b(?:BZN|SCA|MBA|CTA|IPA|IBA|LFA|CTY)\|"


def _place(body: Body, request: Request) -> str:
    label = re.search(r"[(_](utc|cet|eet|wet)(/[a-z]+)?\)?$", body.keys[column(body, _PERIOD, "the period")])
    if place := request.ref.timezone or (label and _PLACES[label[1]]):
        return place
    raise InputError(
        f"{body.name}: its header names no known time zone; {how_to_set('timezone', 'Europe/Berlin')}."
    )


def _filled(body: Body, columns: list[int]) -> Flags:
    return np.any([~body.cells[at].str.lower().isin(NO_VALUE) for at in columns], axis=0)


def _zones(body: Body, request: Request) -> pd.Series:
    """Keep the chosen area, which the older layout names in a header and the newer in a column."""
    if (area := body.find("area")) is not None:
        names = body.cells[area].str.replace(_AREA, "", regex=True)
    else:
        headed = [re.split(_AREA, header)[-1] for header in body.headers if re.search(_AREA, header)]
        if len(set(headed)) > 1 and not request.ref.column:
            raise InputError(
                f"{body.name}: holds several areas side by side; {how_to_set('column', body.headers[-1])}."
            )
        names = pd.Series(headed[0] if len(set(headed)) == 1 else "", index=body.cells.index, dtype="str")
    return request.keep_chosen(body, "zone", names, lambda name: [f"BZN|{name}", *other_names(name)])


def _periods(
    body: Body, request: Request, values: list[int], zones: pd.Series
) -> tuple[Ints, Ints, pd.Series]:
    """Starts, ends and zones, once the blank rows that stand for the skipped spring hour are dropped."""
    at, place = column(body, _PERIOD, "the period"), _place(body, request)
    spans = body.cells[at].str.replace(
        r" *\([A-Z]{3}/[A-Z]{4}\)$", "", regex=True
    )  # says no more than the header
    halves = [spans.str.replace(cut, "", regex=True) for cut in (f" +{_DASH} .*", f"^.* {_DASH} +")]
    begins = body.written_times({at: halves[0]}, "dmy")[at]
    body.raise_faults()
    skipped = (
        (both_passes(begins.wall, place)[0] == NO_TIME) & (begins.offset == NO_TIME) & ~_filled(body, values)
    )
    body.keep(~skipped)
    zones = zones[~skipped].reset_index(drop=True)
    begins, ends = (body.written_times({at: half[~skipped]}, "dmy")[at] for half in halves)
    starts = body.instants(at, begins, place, [zones])
    return starts, period_ends(body, at, starts, begins, ends, place), zones


def _keep_sequence(body: Body, request: Request, names: pd.Series) -> None:
    """Rows without a sequence belong to the one auction of their day."""
    named = names[names != ""].unique()
    if len(named):
        body.keep(
            names.isin([*request.choose("sequence", named, lambda name: [f"Sequence {name}"]), ""]).to_numpy()
        )


def _currency(body: Body, at: int) -> str | None:
    named = body.find("currency")
    found = set() if named is None else set(body.cells[named][_filled(body, [named])].unique())
    return found.pop().upper() if len(found) == 1 else currency_in(body.headers[at])


def _read_day_ahead(body: Body, request: Request) -> Readings:
    price = value_column(body, request, _DAY_AHEAD)
    _zones(body, request)
    if (sequence := body.find("sequence")) is not None:
        _keep_sequence(
            body, request, body.cells[sequence].str.replace(r"(?i)without|sequence|\s", "", regex=True)
        )
    starts, ends, zones = _periods(body, request, [price], _zones(body, request))
    # The oldest exports write "41.88 EUR".
    body.cells[price] = body.cells[price].str.replace(r" [A-Z]{3}$", "", regex=True)
    values = body.numbers([price], ".")[price]
    return Readings(_place(body, request), _currency(body, price)).add(body, starts, ends, values, zones)


def _one_of(body: Body, columns: list[int]) -> Floats:
    """The price from whichever of the columns for load, generation or neither has one."""
    prices = np.array(list(body.numbers(columns, ".").values()))
    highest = np.fmax.reduce(prices)
    remedy = how_to_set("column", body.headers[columns[-1]])
    body.flag(
        highest > np.fmin.reduce(prices), lambda _: f"load and generation differ in price; {remedy}.", shown=1
    )
    return highest


def _without_zeros(prices: Floats, body: Body, request: Request) -> Floats:
    """Half of the Dutch prices of a year are 0.00. Taken as prices, they would give downward energy away."""
    if (prices == 0).any():
        request.warn(
            f"{body.name}: a price of exactly 0 is read as blank, as TSOs write it for a direction that they "
            "did not activate."
        )
    return np.where(prices == 0, np.nan, prices)


def _read_by_direction(body: Body, request: Request, columns: dict[str, list[int]]) -> Readings:
    if (chosen := chosen_column(body, request)) is not None:
        columns = {next((way for way, some in columns.items() if chosen in some), ""): [chosen]}
    every = [at for some in columns.values() for at in some]
    starts, ends, zones = _periods(body, request, every, _zones(body, request))
    readings = Readings(_place(body, request), _currency(body, every[0]))
    for direction, some in columns.items():
        if some:
            prices = _one_of(body, some)
            prices = _without_zeros(prices, body, request) if request.quantity == "energy_price" else prices
            readings.add(body, starts, ends, prices, zones, direction)
    return readings


def _read_activated(body: Body, request: Request) -> Readings:
    if (kind := body.find("reserve_type")) is not None:
        _keep_sequence(body, request, body.cells[kind])
    return _read_by_direction(body, request, {way: matching(body, sign) for way, sign in _ACTIVATED.items()})


def _read_imbalance(body: Body, request: Request) -> Readings:
    """A negative imbalance is a shortage, which upward reserve makes good."""
    signs = {"up": r"(?i)(generation */ *)?(-|negative)", "down": r"(?i)(generation */ *)?(\+|positive)"}
    prices = matching(body, _IMBALANCE)
    columns = {way: [at for at in prices if re.match(sign, body.headers[at])] for way, sign in signs.items()}
    return _read_by_direction(body, request, columns if any(columns.values()) else {"": prices})


_TITLE, _TAKES = "ENTSO-E's export of", ("column", "timezone", "sequence")
LAYOUTS = [
    Layout(f"{_TITLE} day-ahead prices", [_PERIOD, _DAY_AHEAD], ["price"], _read_day_ahead, _TAKES),
    Layout(
        f"{_TITLE} activated reserve",
        [_PERIOD, "|".join(_ACTIVATED.values())],
        ["energy_price"],
        _read_activated,
        _TAKES,
    ),
    Layout(
        f"{_TITLE} imbalance prices", [_PERIOD, _IMBALANCE], ["imbalance_price"], _read_imbalance, _TAKES[:2]
    ),
]
