"""Puts the rows of a table on the products of a reserve market."""

from typing import TypeVar

import numpy as np
import pandas as pd

from auction.case.longer_rows import evident_rows, rows_on_the_clock
from auction.files import CaseFiles, Table
from clearing.arrays import Flags, Ints, spread
from clearing.bids.columnar import ColumnarBids
from clearing.grid import TimeGrid

Bids = TypeVar("Bids", bound=ColumnarBids)
_USUAL_PRODUCTS = ("30min", "1h", "2h", "4h", "8h", "12h", "1d")


def place_rows(
    table: Table, files: CaseFiles, grid: TimeGrid, length: str, dated: Flags
) -> tuple[Ints, Ints]:
    """Each dated row with its periods: the one that it starts, or all up to its `end`."""
    if table.frame["end"].isna().all():
        _fill_evident_ends(table, files, grid)
    start, end = (_instants(table.frame[name]) for name in ("start", "end"))
    has_end, edges, opening = (
        table.frame["end"].notna().to_numpy(),
        _instants(grid.edges),
        _instants(rows_on_the_clock(grid, length).edges)[0],
    )
    inside = dated & (start < edges[-1]) & np.where(has_end, end > edges[0], start >= opening)
    remedy = f"Products last {length}, counted from midnight: move it, or change that length."
    table.flag(dated & has_end & (end <= start), lambda _: "the row must end after it starts.", "end")
    bad_start = inside & (start > opening) & ~np.isin(start, edges)
    table.flag(bad_start, lambda _: f"no product starts then. {remedy}", "start")
    bad_end = inside & has_end & (end < edges[-1]) & ~np.isin(end, edges)
    table.flag(bad_end, lambda _: f"no product ends then. {remedy}", "end")
    if outside := int((dated & ~inside).sum()):
        files.warn(f"{table.name}: left out {outside:,} of {len(inside):,} rows, outside the simulated span.")
    first = np.maximum(np.searchsorted(edges, start, "right") - 1, 0)
    last = np.where(has_end, np.minimum(np.searchsorted(edges, end), grid.size), first + 1)
    return spread(first, np.where(inside & ~bad_start & ~bad_end, np.maximum(last - first, 0), 0))


def _fill_evident_ends(table: Table, files: CaseFiles, grid: TimeGrid) -> None:
    if rows := evident_rows(table, grid, _USUAL_PRODUCTS, files, "If not, give the rows an end."):
        at = rows.locate(table.frame["start"])
        table.frame["end"] = pd.Series(rows.edges[at + 1], table.frame.index).where(at >= 0)


def _instants(times: pd.Series | pd.DatetimeIndex) -> Ints:
    return pd.DatetimeIndex(times).as_unit("us").asi8


def within(bids: Bids, span: TimeGrid, grid: TimeGrid) -> Bids:
    """Of bids sorted by their period in `span`, those for `grid`, a run of its periods."""
    first = first_period(span, grid)
    table = bids.table.iloc[slice(*bids.table["period"].searchsorted([first, first + grid.size]))]
    return type(bids)(table.assign(period=table["period"] - first).reset_index(drop=True))


def first_period(span: TimeGrid, grid: TimeGrid) -> int:
    first = int(span.locate(grid.edges[:1])[0])
    if first < 0 or not np.array_equal(span.locate(grid.starts), first + np.arange(grid.size)):
        raise ValueError("the grid is not a run of the span's periods")
    return first
