"""The orders file: steps and blocks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from auction.case.day_ahead.periods import first_alike, flag_differences, periods_of, warn_outside
from auction.case.longer_rows import evident_rows, rows_on_the_clock
from auction.files import CaseFiles, Column, FileRef, Table
from clearing.arrays import Flags, Ints, spread
from clearing.bids import DEFAULT_ZONE, Orders
from clearing.errors import InputError
from clearing.grid import TimeGrid, parse_minutes
from clearing.units import MINUTES_PER_HOUR

MOST_NAMELESS_BIDDERS = 1000
COLUMNS = [
    Column("id", "text"),
    Column("side", "text", choices=("buy", "sell")),
    Column("start", "time"),
    Column("price", "number"),
    Column("mw", "number", minimum=0),
    Column("type", "text", "step", choices=("step", "block")),
    Column("bidder", "text", ""),
    Column("zone", "text", DEFAULT_ZONE),
    Column("min_ratio", "number", np.nan, minimum=0, maximum=1),
    Column("parent", "text", ""),
    Column("group", "text", ""),
]


def read_orders(
    ref: FileRef, files: CaseFiles, span: TimeGrid, days: Sequence[TimeGrid] | None
) -> tuple[Orders, Table]:
    """The orders within the span, in an order that does not depend on the file's."""
    table = files.table_to_check(ref.model_copy(update={"period": None}), COLUMNS)
    rows = _row_grid(table, ref.period, span, files)
    frame, period = table.frame, periods_of(table, rows)
    is_block = (frame["type"] == "block").to_numpy()
    _warn_of_likely_slips(table, is_block, period, rows, files)
    frame["min_ratio"] = frame["min_ratio"].where(is_block).fillna(1.0)
    twin = first_alike(frame, ["id", "start"])
    table.flag(
        twin != np.arange(len(twin)),
        lambda row: (
            f"{frame['id'].iloc[row]} already has a row for this start, on line {table.lines[twin[row]]}. "
            "Give each order its own id, or remove one."
        ),
        "id",
    )
    for column in ("parent", "group"):
        table.flag(
            ~is_block & (frame[column] != ""),
            lambda _: 'a step order cannot have one. Set its type to "block", or clear the cell.',
            column,
        )
    first = span.edges.searchsorted(rows.starts)
    if is_block.any():
        _check_blocks(table, is_block, np.where(period < 0, -1, _day_of_period(span, days)[first][period]))
    table.raise_faults()
    warn_outside(table, period < 0, span, files)
    kept = frame.assign(period=period, bidder=_bidders(table, is_block, files), scope="file")[period >= 0]
    if rows is not span:
        row, period = spread(first[kept["period"]], np.diff(first, append=span.size)[kept["period"]])
        kept = kept.iloc[row].assign(period=period)
    kept = kept.sort_values(["period", "id"])
    return Orders.of(**{name: kept[name] for name in Orders.COLUMNS}), table


def _row_grid(table: Table, length: str | None, span: TimeGrid, files: CaseFiles) -> TimeGrid:
    """The periods that the rows stand for: the market's, or longer ones that each cover several of them."""
    if length is None:
        remedy = 'If not, set orders = {path = "...", period = "..."}.'
        return evident_rows(table, span, ("30min", "1h"), files, remedy) or span
    rows = rows_on_the_clock(span, length)
    if parse_minutes(length) > MINUTES_PER_HOUR or not rows.edges[1:].isin(span.edges).all():
        raise InputError(
            f'{table.name}: period = "{length}" must be a multiple of markets.day_ahead.period, and at most an '
            "hour. Change one of the two."
        )
    return rows


def _day_of_period(span: TimeGrid, days: Sequence[TimeGrid] | None) -> Ints:
    if days is None:
        return pd.factorize(span.starts.tz_localize(None).normalize())[0]
    return pd.DatetimeIndex([day.start for day in days]).searchsorted(span.starts, side="right") - 1


def _check_blocks(table: Table, is_block: Flags, day: Ints) -> None:
    """`day` is each row's delivery day, or -1 outside the span."""
    frame, row = table.frame, np.arange(len(day))
    name, first = frame["id"], first_alike(frame, ["id"])
    flag_differences(table, first, is_block | is_block[first], ["type"], "order")
    among = is_block & is_block[first]
    flag_differences(table, first, among, ["side", "zone", "bidder", "min_ratio", "parent", "group"], "block")
    table.flag(
        among & (day != day[first]),
        lambda at: (
            f"block {name.iloc[at]} also has a row on line {table.lines[first[at]]}, on another "
            "delivery day or across an end of the span. Each day is its own auction: "
            "give each day's part its own id."
        ),
        "start",
    )
    heads = np.flatnonzero(is_block & (first == row))
    found = pd.Index(name.take(heads)).get_indexer(frame["parent"].take(heads))
    parent, has_parent = np.full(len(row), -1), is_block & (first == row) & (frame["parent"] != "").to_numpy()
    parent[heads] = np.where(found < 0, -1, heads[found])
    table.flag(
        has_parent & (parent < 0),
        lambda at: (
            f"no block has the id {frame['parent'].iloc[at]}. Name a block of this file, or clear the cell."
        ),
        "parent",
    )
    table.flag(
        (parent >= 0) & (day != day[parent]),
        lambda at: f"block {name.iloc[at]} and its parent are on different delivery days. Remove the link.",
        "parent",
    )
    ancestor = np.append(parent, -1)
    for _ in range(len(heads).bit_length()):
        ancestor = ancestor[ancestor]
    table.flag(
        np.isin(row, ancestor),  # after as many steps as there are blocks, only a cycle is still going
        lambda at: f"block {name.iloc[at]} is its own ancestor. Remove one link of the cycle.",
        "parent",
    )


def _bidders(table: Table, is_block: Flags, files: CaseFiles) -> pd.Series:
    """An order without a bidder is its own. In a large book such steps share one name for each side."""
    frame = table.frame
    nameless, own = frame["bidder"] == "", frame["id"]
    if own[nameless & ~is_block].nunique() > MOST_NAMELESS_BIDDERS:
        own = own.where(is_block, frame["side"] + "ers")
        files.warn(
            f"{table.name}: over {MOST_NAMELESS_BIDDERS:,} step orders name no bidder, so they are settled "
            'together as "buyers" and "sellers". Fill in the column bidder to keep them apart.'
        )
    return frame["bidder"].where(~nameless, own)


def _warn_of_likely_slips(
    table: Table, is_block: Flags, period: Ints, span: TimeGrid, files: CaseFiles
) -> None:
    frame, blocks = table.frame, table.frame[is_block]
    used = np.unique(period[period >= 0])
    grouped = blocks[(blocks["group"] != "") & (blocks["bidder"] != "")]
    slips = {
        "every price is below 1. Prices are per MWh, not per kWh.": 0 < frame["price"].abs().max() < 1,
        "an order exceeds 1,000,000 MW. Volumes are in MW, not in kW.": frame["mw"].max() > 1e6,
        'min_ratio has no effect on a step order. Set type to "block" where it should.': (
            frame["min_ratio"][~is_block] > 0
        ).any(),
        "a block's rows differ in price; it is judged on their mean, weighted by volume.": (
            blocks.groupby("id")["price"].nunique() > 1
        ).any(),
        "a group holds blocks of several bidders, which then exclude each other.": (
            grouped.groupby("group")["bidder"].nunique() > 1
        ).any(),
        f"only {len(used)} of the {span.size} periods have orders. A row holds for one period; check "
        "markets.day_ahead.period and the span, or set period beside the path.": 0 < len(used) < span.size,
    }
    for slip in (slip for slip, found in slips.items() if found):
        files.warn(f"{table.name}: {slip}")
