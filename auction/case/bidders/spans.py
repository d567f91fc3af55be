"""What trips and sessions share: each row is a time that belongs to one vehicle, dated or daily."""

import numpy as np
import pandas as pd

from auction.case.bidders.loaded import Source
from auction.case.time_span import by_the_clock, local_midnights
from auction.files import Column, Table
from clearing.errors import InputError

SPAN_COLUMNS = [
    Column("vehicle", "text"),
    Column("departure", "time", clock=True),
    Column("arrival", "time", clock=True),
]
DAY = pd.Timedelta(days=1)
_ENDS = {"trip": ("departure", "arrival"), "session": ("arrival", "departure")}


def dated_spans(table: Table, source: Source, noun: str) -> pd.DataFrame:
    """The table's rows with dates, or every fault. A table of clock times alone repeats every day."""
    (first, last), span = _ENDS[noun], source.span
    rows = table.frame.assign(row=np.arange(len(table.frame)))
    if rows.empty:
        raise InputError(f"{table.name}: has no {noun}s. Add a row for each.")
    daily = [rows[name].dtype.kind == "m" for name in (first, last)]
    if daily[0] != daily[1]:
        raise InputError(f"{table.name}: give {first} and {last} both with dates, or both without.")
    if daily[0]:  # a trip of over twelve hours is more likely a slip; a session that long is not
        rows.loc[rows[first] - rows[last] > (DAY / 2 if noun == "trip" else DAY * 0), last] += DAY
    backwards = rows[last] < rows[first]
    table.flag(backwards, lambda _: f"the {noun} ends before it starts. Correct one of its times.", last)
    rows = _every_day(rows[~backwards], source) if daily[0] else rows[~backwards]
    _flag_overlaps(table, rows, noun)
    table.raise_faults()

    inside = rows["row"][(rows[last] > span.start) & (rows[first] < span.end)].nunique()
    if not inside:
        raise InputError(f"{table.name}: no {noun} lies in the simulated span. Change [time], or the dates.")
    if outside := len(table.frame) - inside:
        source.files.warn(f"{table.name}: left out {outside:,} of its {noun}s, outside the simulated span.")
    return rows


def _every_day(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Times count from twelve hours before noon, as in GTFS, so that a change of the clocks keeps every gap."""
    noon = by_the_clock(local_midnights(source.span) + DAY / 2, source.span)
    repeated = rows.iloc[np.tile(np.arange(len(rows)), len(noon))].reset_index(drop=True)
    origin = (noon - DAY / 2).repeat(len(rows))
    return repeated.assign(**{name: origin + repeated[name].array for name in ("departure", "arrival")})


def _flag_overlaps(table: Table, rows: pd.DataFrame, noun: str) -> None:
    first, last = _ENDS[noun]
    rows = rows.sort_values(["vehicle", first, last])
    before = rows.shift()
    clash = (rows["vehicle"] == before["vehicle"]) & (rows[first] < before[last])
    pairs = rows[clash].assign(until=before[last][clash], other=before["row"][clash])
    pairs = pairs.drop_duplicates("row").set_index("row")

    def describe(row: int) -> str:
        pair = pairs.loc[row]
        who, at, line = pair["vehicle"], f"{pair[first]:%H:%M}", table.lines[int(pair["other"])]
        told = (
            f"bus {who} leaves at {at}, before it is back from"
            if noun == "trip"
            else f"{who} arrives at {at}, before it leaves"
        )
        return f"{told} line {line}'s {noun} at {pair['until']:%H:%M}. Move one, or give it another vehicle."

    table.flag(np.isin(np.arange(len(table.frame)), pairs.index), describe)
