"""A column of times as written: dates and clock times are split, so that each distinct one is read once."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from auction.files.local_time import NO_TIME, wall_clock
from auction.files.time_spellings import DAY, Clock, read_clock, read_date, split_time
from clearing.arrays import Flags, Ints

_FIXED_WIDTH = r"(\d{4}-\d\d-\d\d|\d\d[./]\d\d[./]\d{4})[T ]\d\d:.*"
_LONGEST_CLOCK = 2 * DAY  # beside a date; timetables write the night's trips as 25:10


@dataclass(frozen=True)
class WrittenTimes:
    """Microseconds on the wall clock since 1970, or since midnight where `dateless`, and offsets from UTC."""

    wall: Ints
    offset: Ints
    dateless: Flags
    ambiguous: Flags


class TimeCells:
    def __init__(self, cells: pd.Series) -> None:
        codes, distinct = pd.factorize(cells)
        texts = pd.Series(distinct, dtype="str")
        dates, clocks = texts.str.slice(0, 10), texts.str.slice(11)
        other = ~texts.str.fullmatch(_FIXED_WIDTH)
        if other.any():
            halves = [split_time(text) for text in texts[other].tolist()]
            dates[other], clocks[other] = [date for date, _ in halves], [clock for _, clock in halves]
        date_codes, distinct_dates = pd.factorize(dates)
        clock_codes, distinct_clocks = pd.factorize(clocks)
        self.dates: list[str] = distinct_dates.tolist()
        self._clocks = [read_clock(text) or Clock(NO_TIME) for text in distinct_clocks.tolist()]
        self._date_of_row, self._clock_of_row = date_codes[codes], clock_codes[codes]
        self._blank = np.asarray(cells == "")

    def written(self, orders: Sequence[str]) -> WrittenTimes:
        """The times, given the date orders that the file may have."""
        readings = [{read_date(text, order) for order in orders} - {None} for text in self.dates]
        midnight = np.array([next(iter(days)) if len(days) == 1 else NO_TIME for days in readings], np.int64)
        midnight = midnight[self._date_of_row]
        ambiguous = np.array([len(days) > 1 for days in readings], dtype=bool)[self._date_of_row]
        dateless = np.array([not text for text in self.dates], dtype=bool)[self._date_of_row] & ~self._blank
        time = np.array([clock.since_midnight for clock in self._clocks], np.int64)[self._clock_of_row]
        offsets = [NO_TIME if clock.offset is None else clock.offset for clock in self._clocks]
        offset = np.array(offsets, np.int64)[self._clock_of_row]
        dated = (midnight != NO_TIME) & (time != NO_TIME) & (time < _LONGEST_CLOCK)
        wall = np.where(dated, midnight + time, np.where(dateless & (offset == NO_TIME), time, NO_TIME))
        for place in {clock.place for clock in self._clocks} - {""}:
            # "CET" in July may mean winter time or, loosely, summer time.
            rows = np.array([clock.place == place for clock in self._clocks])[self._clock_of_row] & dated
            wall[rows] = np.where(
                wall_clock(wall[rows] - offset[rows], place) == wall[rows], wall[rows], NO_TIME
            )
        return WrittenTimes(wall, offset, dateless & (wall != NO_TIME), ambiguous)


def possible_orders(columns: Sequence[TimeCells]) -> list[str]:
    """The orders of day and month that the file's dates allow. Dates with dots have the day first."""
    dates = {text for column in columns for text in column.dates if re.match(r"\D*\d\d?[-/. ]+\d", text)}
    readable = {order: {text for text in dates if read_date(text, order)} for order in ("dmy", "mdy")}
    only_dmy, only_mdy = readable["dmy"] - readable["mdy"], readable["mdy"] - readable["dmy"]
    if only_dmy and only_mdy:
        return ["dmy" if len(only_dmy) >= len(only_mdy) else "mdy"]  # the others are reported as faults
    if only_dmy or (not only_mdy and all("." in text for text in dates)):
        return ["dmy"]
    return ["mdy"] if only_mdy else ["dmy", "mdy"]
