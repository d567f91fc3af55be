"""Reads the bid lists, tender lists and result overviews of regelleistung.net into long tables."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from auction.files.body import Body
from auction.files.containers import read_sheets
from auction.files.local_time import as_times
from auction.files.publishers.layout import column, matching
from auction.files.publishers.regelleistung_products import (
    CAPACITY_PRICE,
    PRODUCT,
    TIMEZONE,
    Products,
    read_products,
)
from auction.files.publishers.zones import zone_code
from auction.files.sheet import Sheet
from clearing.arrays import Floats
from clearing.errors import InputError

_LIMITS = r"(.+)_(block|country)_(demand|export_limit|core_portion)_\[mw\]"
_RESULTS = {"price": CAPACITY_PRICE, "demand": r"(.+?)_demand_\[mw\]"}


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
    body.flag_overflow()
    if body.find("offered_capacity_[mw]") is not None:
        kind, read = "bids", _bids
    elif matching(body, _LIMITS):
        kind, read = "tenders", _tenders
    elif matching(body, _RESULTS["price"]):
        kind, read = "results", _results
    else:
        return None
    markets, products = _markets(body), read_products(body)
    rows = read(body, products, _auctions(body, markets, products))
    body.raise_faults()
    return Listing(kind, f"{path}/{sheet.member}" if sheet.member else str(path), rows)


def _parts(body: Body, pattern: str) -> dict[int, re.Match[str]]:
    return {at: found for at, key in enumerate(body.keys) if (found := re.fullmatch(pattern, key))}


def _markets(body: Body) -> pd.Series:
    kind = column(body, "type_of_reserves|product_type", "TYPE_OF_RESERVES")
    markets = body.cells[kind].str.lower()
    body.flag_cells(~markets.isin(["fcr", "afrr"]), kind, "is not simulated. Import FCR or aFRR.", shown=1)
    return markets


def _auctions(body: Body, markets: pd.Series, products: Products) -> pd.DataFrame:
    complaint = "is no capacity product like POS_00_04. Import the lists of the capacity market."
    body.flag_cells(products.counted, column(body, PRODUCT, "PRODUCT"), complaint, shown=1)
    body.raise_faults()
    tender = body.find("round", "tender_number")
    return pd.DataFrame(
        {
            "market": markets,
            "start": as_times(products.starts, TIMEZONE),
            "end": as_times(products.ends, TIMEZONE),
            "clock_hours": products.clock_hours,
            "direction": products.directions,
            "round": 1.0 if tender is None else np.nan_to_num(_numbers(body, tender), nan=1),
        }
    )


def _numbers(body: Body, at: int) -> Floats:
    return body.numbers([at], ".")[at]


def _hourly(body: Body, at: int, products: Products) -> Floats:
    return products.per_hour(_numbers(body, at), body.keys[at])


def _zone(body: Body, name: str) -> str:
    code = zone_code(name.upper())
    if not re.fullmatch("[A-Z]{2}", code):
        body.faults.append(f'{body.name}: "{name.upper()}" is no known country. Write its two-letter code.')
    return code


def _bids(body: Body, products: Products, auctions: pd.DataFrame) -> pd.DataFrame:
    """Adds price, mw, min_mw, allocated_mw and settlement_price; the last two may be NaN."""
    price = column(body, r"(offered_)?capacity_price_\[.*", "CAPACITY_PRICE")
    offered, country = column(body, r"offered_capacity_\[mw\]", ""), column(body, "country", "COUNTRY")
    rows = auctions.assign(price=_hourly(body, price, products), mw=_numbers(body, offered))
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
    settlement = next(iter(matching(body, r"settlement_?capacity_price_\[.*")), None)
    rows["settlement_price"] = np.nan if settlement is None else _hourly(body, settlement, products)
    return rows


def _tenders(body: Body, products: Products, auctions: pd.DataFrame) -> pd.DataFrame:
    """Adds level (block or country), demand, export_limit and core_portion."""
    columns: dict[tuple[str, str], dict[str, Floats]] = {}
    for at, found in _parts(body, _LIMITS).items():
        values = columns.setdefault((_zone(body, found[1]), found[2]), {})[found[3]] = _numbers(body, at)
        body.flag_cells(values < 0, at, "is negative. Write 0 or more.")
    blank = dict.fromkeys(("demand", "export_limit", "core_portion"), np.nan)
    parts = [
        auctions.assign(zone=zone, level=level, **blank | values) for (zone, level), values in columns.items()
    ]
    return pd.concat(parts, ignore_index=True).dropna(subset="demand")


def _results(body: Body, products: Products, auctions: pd.DataFrame) -> pd.DataFrame:
    """Adds price, demand and common_price, any of which may be NaN."""
    columns: dict[str, dict[str, Floats]] = {}
    for name, pattern in _RESULTS.items():
        for at, found in _parts(body, pattern).items():
            values = _hourly(body, at, products) if name == "price" else _numbers(body, at)
            columns.setdefault(found[1], {})[name] = values
    columns.pop("total", None)
    common = {
        "common_price": columns.pop("crossborder", {}).get("price", np.nan),
        "demand": np.nan,
        "price": np.nan,
    }
    parts = [auctions.assign(zone=_zone(body, name), **common | values) for name, values in columns.items()]
    return pd.concat(parts or [auctions[:0].assign(zone="", **common)], ignore_index=True)
