"""Reads and checks the tables of a reserve market: bids, free bids and the requirement."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from auction.case.reserve.times import place_rows
from auction.files import CaseFiles, Column, FileRef, Table
from clearing.arrays import spread
from clearing.bids import DEFAULT_ZONE, ReserveBids
from clearing.grid import TimeGrid
from clearing.parties import TSO
from clearing.reserve import FreeBids, Requirement, ReserveMarket
from clearing.reserve.market import EVERY_DIRECTION, EVERY_PERIOD

_MOST_USUAL_MW = 20_000
_DIRECTIONS = ("up", "down", "symmetric")
_END = Column("end", "time", default=None)
_ZONE = Column("zone", "text", default=DEFAULT_ZONE)
_ANY_DIRECTION = Column("direction", "text", default=EVERY_DIRECTION, choices=_DIRECTIONS)
_OFFER = [
    Column("id", "text"),
    Column("start", "time"),
    Column("price", "number"),
    Column("mw", "number", minimum=0),
    Column("bidder", "text", default=""),
    _END,
]
BID_COLUMNS = [
    *_OFFER,
    _ANY_DIRECTION,
    _ZONE,
    Column("min_mw", "number", default=0.0, minimum=0),
    Column("energy_price", "number", default=0.0),
]
FREE_BID_COLUMNS = [*_OFFER, Column("direction", "text", choices=("up", "down"))]
REQUIREMENT_COLUMNS = [
    Column("mw", "number", minimum=0),
    Column("start", "time", default=None),
    _END,
    _ANY_DIRECTION,
    _ZONE,
    Column("block", "text", default=""),
    Column("price", "number", default=np.inf, minimum=0),
    Column("core_mw", "number", default=0.0, minimum=0),
    Column("export_limit_mw", "number", default=np.inf, minimum=0),
]


def read_bids(
    ref: FileRef, files: CaseFiles, market: ReserveMarket, simulated: Collection[str], is_activated: bool
) -> ReserveBids:
    """Sorted by product. `is_activated` says whether their energy prices matter."""
    table = files.table_to_check(ref, BID_COLUMNS)
    frame = table.frame
    if market.directions == ("symmetric",):
        frame["direction"] = frame["direction"].replace(EVERY_DIRECTION, "symmetric")
    table.flag(
        frame["direction"] == EVERY_DIRECTION,
        lambda _: (
            f"the bid has no direction. Write up or down, or set markets.{market.name}.symmetric = true."
        ),
        "direction",
    )
    table.flag(
        (frame["zone"] == DEFAULT_ZONE) & (market.zone_for(DEFAULT_ZONE) is None),
        lambda _: f"the bid has no zone. Write one of {', '.join(market.zones)}.",
        "zone",
    )
    table.flag(
        frame["min_mw"] > frame["mw"],
        lambda row: (
            f"{frame['min_mw'][row]:g} exceeds the bid's {frame['mw'][row]:g} MW. Write that or less."
        ),
        "min_mw",
    )
    if is_activated and "energy_price" not in table.given:
        files.warn(f"{table.name}: has no column energy_price, so its bids are activated at a price of 0.")
    rows = _offers(table, files, market.grid, market.rules.product, simulated)
    return ReserveBids.of(**{name: rows[name] for name in ReserveBids.COLUMNS})


def read_free_bids(
    ref: FileRef, files: CaseFiles, quarters: TimeGrid, price_cap: float, simulated: Collection[str]
) -> FreeBids:
    """Sorted by quarter-hour."""
    table = files.table_to_check(ref, FREE_BID_COLUMNS)
    table.flag(
        table.frame["price"].abs() > price_cap,
        lambda _: f"the price is beyond plus or minus {price_cap:g}. Correct it, or raise energy_price_cap.",
        "price",
    )
    rows = _offers(table, files, quarters, "15min", simulated)
    return FreeBids.of(**{name: rows[name] for name in FreeBids.COLUMNS})


def read_requirement(ref: FileRef, files: CaseFiles, market: ReserveMarket) -> Requirement:
    table = files.table(ref, REQUIREMENT_COLUMNS)
    frame, grid = table.frame, market.grid
    if not len(frame):
        table.faults.append(
            f"{table.name}: has no rows. Add the requirement, with mw 0 if nothing is bought."
        )
    _check_requirement(table, market)
    dated = frame["start"].notna().to_numpy()
    row, period = place_rows(table, files, grid, market.rules.product, dated)
    always = np.flatnonzero(~dated)
    row, period = np.append(row, always), np.append(period, np.full(len(always), EVERY_PERIOD))
    rows = frame.iloc[row].assign(period=period, row=row)
    _flag_overlaps(table, rows, market)
    table.raise_faults()
    uncovered = np.setdiff1d(grid.periods, period)
    if len(uncovered) and not len(always):
        files.warn(
            f"{table.name}: has no row for {len(uncovered):,} of the {grid.size:,} products, the first at "
            f"{grid.label(uncovered[0])}, so nothing is bought there. A row with an end covers several."
        )
    return Requirement.of(**{name: rows[name] for name in Requirement.COLUMNS})


def _check_requirement(table: Table, market: ReserveMarket) -> None:
    frame = table.frame
    table.flag(
        ~frame["direction"].isin([EVERY_DIRECTION, *market.directions]),
        lambda _: (
            f"{market.name} has no such product. Write {' or '.join(market.directions)}, or leave it blank."
        ),
        "direction",
    )
    table.flag(
        frame["core_mw"] > frame["mw"].where(np.isinf(frame["price"]), 0),
        lambda _: (
            "a core share is part of a fixed requirement. Put it in a row without price, at most its mw."
        ),
        "core_mw",
    )
    unnamed = frame["zone"] == DEFAULT_ZONE
    table.flag(unnamed & ~unnamed.all(), lambda _: "other rows name a zone. Name this row's too.", "zone")
    table.flag(
        frame["start"].isna() & frame["end"].notna(),
        lambda _: "the row has an end. Give its start too.",
        "start",
    )


def _flag_overlaps(table: Table, rows: pd.DataFrame, market: ReserveMarket) -> None:
    """Two fixed rows for one product would silently add up."""
    fixed = rows[np.isinf(rows["price"])]
    always, both = (
        (fixed["period"] == EVERY_PERIOD).to_numpy(),
        (fixed["direction"] == EVERY_DIRECTION).to_numpy(),
    )
    at, period = spread(np.where(always, 0, fixed["period"]), np.where(always, market.grid.size, 1))
    cells = [
        fixed.iloc[at].assign(period=period, direction=direction)[
            (both | (fixed["direction"] == direction)).to_numpy()[at]
        ]
        for direction in market.directions
    ]
    _flag_repeats(
        table,
        pd.concat(cells),
        ["period", "direction", "zone"],
        "already sets this zone's requirement for the product. Keep one, or give further rows a price.",
    )


def _offers(
    table: Table, files: CaseFiles, grid: TimeGrid, length: str, simulated: Collection[str]
) -> pd.DataFrame:
    """A row for each bid and period, whatever the file's order. A bid without a bidder is its own."""
    frame = table.frame
    if frame.empty:
        files.warn(f"{table.name}: has no bids under its header.")
    if frame["mw"].max() > _MOST_USUAL_MW:
        files.warn(f"{table.name}: a bid exceeds {_MOST_USUAL_MW:,} MW. Volumes are in MW, not in kW.")
    frame["bidder"] = frame["bidder"].where(frame["bidder"] != "", frame["id"])
    table.flag(
        frame["bidder"].isin([TSO, *simulated]),
        lambda row: (
            f'"{frame["bidder"][row]}" is the TSO or a simulated bidder. Give this bid another bidder.'
        ),
        "bidder",
    )
    row, period = place_rows(table, files, grid, length, np.ones(len(frame), dtype=bool))
    rows = frame.iloc[row].assign(period=period, row=row)
    complaint = "has the same id for this product and direction. Give each bid its own."
    _flag_repeats(table, rows, ["period", "direction", "id", "bidder"], complaint)
    table.raise_faults()
    return rows.sort_values(["period", "id", "direction", "bidder"])


def _flag_repeats(table: Table, rows: pd.DataFrame, keys: list[str], complaint: str) -> None:
    if rows.duplicated(keys).any():
        first = rows.groupby(keys)["row"].transform("min").to_numpy()
        earlier = np.arange(len(table.frame))
        np.minimum.at(earlier, rows["row"].to_numpy(), first)
        table.flag(
            earlier < np.arange(len(earlier)), lambda row: f"line {table.lines[earlier[row]]} {complaint}"
        )
