"""Finds the days of a study that lie before or after a dated table. They would count as days without trade."""

from collections.abc import Iterator, Mapping

import pandas as pd

from auction.files import Table
from auction.study.document import file_refs, value_at
from auction.study.plan import Variant
from clearing.grid import MINUTE, parse_minutes

_DATED = ("requirement", "orders", "bids", "free_bids", "trips", "sessions")
_INSTANTS = ("start", "departure", "arrival")


def days_beyond_tables(variant: Variant, tables: Mapping[str, Table]) -> Iterator[str]:
    """A fault for each such table. `tables` are by the path that the variant's jobs give them.

    Bids and timetables may leave out days of the case's own span, as in a run, and the ends of a longer one.
    """
    calendar, time = variant.calendar, variant.settings.time
    starts, ends = (
        pd.to_datetime([getattr(day, edge) for day in calendar.days], utc=True) for edge in ("start", "end")
    )
    added = ((starts >= time.closes) | (ends <= time.opens)) & (pd.Index(calendar.weights) == 1)
    for key, _ in file_refs(variant.settings, variant.bidders):
        kind = key.rpartition(".")[2]
        table = tables.get(value_at(variant.content, f"{key}.path")) if kind in _DATED else None
        if table is None or not (reach := _reach(table.frame, _row_minutes(variant, key))):
            continue
        beyond = ((ends <= reach[0]) | (starts >= reach[1])) & (added | (kind == "requirement"))
        if beyond.any():
            rows = "add rows, with mw 0 where nothing is bought" if kind == "requirement" else "add rows"
            yield (
                f"{table.name}: runs from {reach[0]:%Y-%m-%d} to {reach[1] - MINUTE:%Y-%m-%d}, and has nothing for "
                f"{beyond.sum():,} of the study's days, the first {calendar.dates[beyond.argmax()]}. They would "
                f"count in every mean. Change study.days or study.first_day, or {rows}."
            )


def _reach(frame: pd.DataFrame, row_minutes: int) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """None if some row has no date, and so holds on every day."""
    columns = [frame[name] for name in _INSTANTS if name in frame]
    if frame.empty or not columns or any(each.dtype.kind != "M" or each.hasnans for each in columns):
        return None
    instants = pd.concat(columns)
    # By the clock, so that a product which holds a change of the clocks ends at midnight all the same.
    naive_end = instants.max().tz_localize(None) + row_minutes * MINUTE
    last = naive_end.tz_localize(instants.dt.tz, ambiguous=False, nonexistent="shift_forward")
    if "end" in frame and frame["end"].notna().any():
        last = max(last, frame["end"].max())
    return instants.min(), last


def _row_minutes(variant: Variant, key: str) -> int:
    """How long the last row lasts, as far as that can reach into another day."""
    for name, market in variant.settings.markets.reserves.items():
        if key in (f"markets.{name}.requirement", f"markets.{name}.bids"):
            return parse_minutes(market.product)
    return 1
