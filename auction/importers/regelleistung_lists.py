"""Reads the bid lists, tender lists and result overviews of regelleistung.net into long tables."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from auction.files import Sheet, read_sheets
from auction.files.body import Body
from auction.files.local_time import as_times, on_the_clock
from auction.files.publishers.zones import zone_code
from auction.files.time_spellings import HOUR
from clearing.arrays import Floats
from clearing.errors import InputError

TIMEZONE = "Europe/Berlin"
AUCTION = ["start", "direction"]
_DIRECTIONS = {"POS": "up", "NEG": "down", "NEGPOS": "symmetric"}
_LIMITS = r"(.+)_(block|country)_(demand|export_limit|core_portion)_\[mw\]"
_RESULTS = {
    "price": r"(.+?)_(?:settlement_?|marginal_)capacity_price_\[.*",
    "demand": r"(.+?)_demand_\[mw\]",
}


@dataclass(frozen=True, eq=False)
class Listing:
    """One sheet. Its rows have market, start, end, clock_hours, direction, round and zone, and more by kind.

    Prices are per MW and hour.
    """

    kind: str
    source: str
    rows: pd.DataFrame


def read_listings(path: Path) -> list[Listing]:
    listings = [listing for sheet in read_sheets(path) if (listing := _read_sheet(sheet, path)) is not None]
    if not listings:
        raise InputError(
            f"{path.name}: is no bid list, tender list or result overview of a capacity market, "
            "or has no rows. Download those from the data centre of regelleistung.net."
        )
    return listings


def _read_sheet(sheet: Sheet, path: Path) -> Listing | None:
    header = sheet.find_header("date_from")
    if header is None or not len((body := Body(sheet, header)).lines):
        return None
    if sheet.delimiter:
        body.flag_overflow()
    if body.find("offered_capacity_[mw]") is not None:
        kind, read = "bids", _bids
    elif _matching(body, _LIMITS):
        kind, read = "tenders", _tenders
    elif _matching(body, _RESULTS["price"]):
        kind, read = "results", _results
    else:
        return None
    rows = read(body, _products(body))
    body.raise_faults()
    return Listing(kind, f"{path}/{sheet.member}" if sheet.member else str(path), rows)


def _matching(body: Body, pattern: str) -> dict[int, re.Match[str]]:
    return {at: found for at, key in enumerate(body.keys) if (found := re.fullmatch(pattern, key))}


def _column(body: Body, pattern: str, title: str) -> int:
    for at in _matching(body, pattern):
        return at
    raise InputError(
        f"{body.name}, line {body.header_line}: has no column {title}. Use the file as downloaded."
    )


def _products(body: Body) -> pd.DataFrame:
    kind = _column(body, "type_of_reserves|product_type", "TYPE_OF_RESERVES")
    market = body.cells[kind].str.lower()
    body.flag_cells(~market.isin(["fcr", "afrr"]), kind, "is not simulated. Import FCR or aFRR.", shown=1)
    name = _column(body, "product_?(name)?", "PRODUCT")
    code, names = pd.factorize(body.cells[name])
    parts = pd.Series(names).str.upper().str.extract(r"^(NEGPOS|POS|NEG)_([0-2]\d)_([0-2]\d)$")
    complaint = "is no capacity product like POS_00_04. Import the lists of the capacity market."
    body.flag_cells(parts[0].isna().to_numpy()[code], name, complaint, shown=1)
    first_day = body.days(_column(body, "date_from", "DATE_FROM"), "dmy")
    last_day = first_day if (until := body.find("date_to")) is None else body.days(until, "dmy")
    body.require_times(np.minimum(first_day, last_day))
    opens, closes = (parts[part].to_numpy(dtype=np.int64)[code] * HOUR for part in (1, 2))
    opens, closes = first_day + opens, last_day + closes
    broken = (closes <= opens) | ((last_day != first_day) & ((closes - opens) % (24 * HOUR) != 0))
    body.flag_cells(broken, name, "is no unbroken stretch of time between DATE_FROM and DATE_TO. Correct it.")
    tender = body.find("round", "tender_number")
    return pd.DataFrame(
        {
            "market": market,
            "start": as_times(on_the_clock(opens, TIMEZONE), TIMEZONE),
            "end": as_times(on_the_clock(closes, TIMEZONE), TIMEZONE),
            "clock_hours": (closes - opens) // HOUR,
            "direction": parts[0].map(_DIRECTIONS).array.take(code),
            "round": 1.0 if tender is None else np.nan_to_num(_numbers(body, tender), nan=1),
        }
    )


def _numbers(body: Body, at: int) -> Floats:
    return body.numbers([at], ".")[at]


def _hourly(body: Body, at: int, products: pd.DataFrame) -> Floats:
    """A price in EUR/MW is for the whole product, whose length changes with the clocks."""
    hours = ((products["end"] - products["start"]) / pd.Timedelta(hours=1)).to_numpy()
    return _numbers(body, at) / (1 if re.search(r"/h\b|mwh", body.keys[at]) else hours)


def _zone(body: Body, name: str) -> str:
    code = zone_code(name.upper())
    if not re.fullmatch("[A-Z]{2}", code):
        body.faults.append(f'{body.name}: "{name.upper()}" is no known country. Write its two-letter code.')
    return code


def _bids(body: Body, products: pd.DataFrame) -> pd.DataFrame:
    """Adds price, mw, min_mw, allocated_mw and settlement_price; the last two may be NaN."""
    price = _column(body, r"(offered_)?capacity_price_\[.*", "CAPACITY_PRICE")
    offered, country = _column(body, r"offered_capacity_\[mw\]", ""), _column(body, "country", "COUNTRY")
    rows = products.assign(price=_hourly(body, price, products), mw=_numbers(body, offered))
    body.flag_cells(rows["price"].isna() & (not body.faults), price, "is no price. Fill it in.")
    body.flag_cells(~(rows["mw"] >= 0) & (not body.faults), offered, "is no volume. Write 0 or more.")
    body.flag_cells(body.cells[country] == "", country, "is no country. Fill it in.")
    code, names = pd.factorize(body.cells[country])
    rows["zone"] = pd.array([name and _zone(body, name) for name in names], dtype="str").take(code)
    note, allocated = body.find("note"), body.find("allocated_capacity_[mw]")
    rows["min_mw"] = (
        0.0
        if note is None
        else rows["mw"] * body.cells[note].str.contains("INDIVISIBLE|UNTEILBAR", case=False)
    )
    rows["allocated_mw"] = np.nan if allocated is None else _numbers(body, allocated)
    settlement = next(iter(_matching(body, r"settlement_?capacity_price_\[.*")), None)
    rows["settlement_price"] = np.nan if settlement is None else _hourly(body, settlement, products)
    return rows


def _tenders(body: Body, products: pd.DataFrame) -> pd.DataFrame:
    """Adds level (block or country), demand, export_limit and core_portion."""
    columns: dict[tuple[str, str], dict[str, Floats]] = {}
    for at, found in _matching(body, _LIMITS).items():
        values = columns.setdefault((_zone(body, found[1]), found[2]), {})[found[3]] = _numbers(body, at)
        body.flag_cells(values < 0, at, "is negative. Write 0 or more.")
    blank = dict.fromkeys(("demand", "export_limit", "core_portion"), np.nan)
    parts = [
        products.assign(zone=zone, level=level, **blank | values) for (zone, level), values in columns.items()
    ]
    return pd.concat(parts, ignore_index=True).dropna(subset="demand")


def _results(body: Body, products: pd.DataFrame) -> pd.DataFrame:
    """Adds price, demand and common_price, any of which may be NaN."""
    columns: dict[str, dict[str, Floats]] = {}
    for name, pattern in _RESULTS.items():
        for at, found in _matching(body, pattern).items():
            values = _hourly(body, at, products) if name == "price" else _numbers(body, at)
            columns.setdefault(found[1], {})[name] = values
    columns.pop("total", None)
    common = {
        "common_price": columns.pop("crossborder", {}).get("price", np.nan),
        "demand": np.nan,
        "price": np.nan,
    }
    parts = [products.assign(zone=_zone(body, name), **common | values) for name, values in columns.items()]
    return pd.concat(parts or [products[:0].assign(zone="", **common)], ignore_index=True)
