"""Time as an integer index over UTC instants, so that days of 23 and 25 hours are ordinary."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from clearing.arrays import Floats, Ints

MINUTE = pd.Timedelta(minutes=1)
MINUTES_PER_DAY = 1440
QUARTER_MINUTES = 15
_UNIT_MINUTES = {"m": 1, "min": 1, "minute": 1, "h": 60, "hour": 60, "d": 1440, "day": 1440}
_UNIT_MINUTES |= {"w": 10080, "week": 10080}


def parse_minutes(duration: str) -> int:
    """The minutes in a duration such as `15min`, `4h`, `1d` or `1w`."""
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]+?)s?\s*", duration.lower())
    minutes = float(match[1]) * _UNIT_MINUTES.get(match[2], 0) if match else 0.0
    if minutes < 1 or not minutes.is_integer():
        raise ValueError(
            f'"{duration}" is not a length in whole minutes; write it like "15min", "4h" or "1w"'
        )
    return int(minutes)


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Consecutive periods between `edges`, which are instants in the case's time zone."""

    edges: pd.DatetimeIndex

    @classmethod
    def regular(cls, start: pd.Timestamp, end: pd.Timestamp, minutes: int) -> "TimeGrid":
        """Periods of equal elapsed length from `start`; the last is cut at `end`."""
        offsets = np.append(np.arange(0, (end - start) // MINUTE, minutes), (end - start) // MINUTE)
        return cls(start + pd.to_timedelta(offsets, unit="min"))

    @classmethod
    def by_clock(cls, start: pd.Timestamp, end: pd.Timestamp, minutes: int) -> "TimeGrid":
        """Products that follow the local clock from midnight, cut to the span.

        The product 00-04 lasts three hours when the clocks go forward, and five when they go back.
        Products that divide the hour keep their length, so the repeated hour has its own.
        """
        midnight = start.tz_localize(None).normalize()
        if 60 % minutes == 0:
            first = start - (start.tz_localize(None) - midnight) % (minutes * MINUTE)
            marks = cls.regular(first, end, minutes).edges
        else:
            clock = pd.date_range(midnight, end.tz_localize(None), freq=minutes * MINUTE)
            earlier = np.ones(len(clock), dtype=bool)
            marks = clock.tz_localize(start.tz, ambiguous=earlier, nonexistent="shift_forward").unique()
        return cls(marks[(marks > start) & (marks < end)].insert(0, start).append(pd.DatetimeIndex([end])))

    @property
    def start(self) -> pd.Timestamp:
        return self.edges[0]

    @property
    def end(self) -> pd.Timestamp:
        return self.edges[-1]

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        return self.edges[:-1]

    @cached_property
    def periods(self) -> pd.RangeIndex:
        return pd.RangeIndex(self.size, name="period")

    @cached_property
    def edge_minutes(self) -> Ints:
        """Each edge in minutes since the first."""
        return np.asarray((self.edges - self.start) // MINUTE, dtype=np.int64)

    @cached_property
    def hours(self) -> Floats:
        """The length of each period."""
        return np.diff(self.edge_minutes) / 60

    @cached_property
    def period_of_minute(self) -> Ints:
        return np.repeat(np.arange(self.size), np.diff(self.edge_minutes))

    def locate(self, instants: pd.DatetimeIndex | pd.Series) -> Ints:
        """The period that holds each instant, or -1 outside the grid."""
        times = pd.DatetimeIndex(instants).as_unit("us").asi8
        period = np.searchsorted(self.edges.as_unit("us").asi8, times, side="right") - 1
        return np.where(period < self.size, period, -1)

    def mean_of_minutes(self, by_minute: Floats) -> Floats:
        """Each period's mean of a series that has one value a minute along its last axis."""
        return np.add.reduceat(by_minute, self.edge_minutes[:-1], axis=-1) / np.diff(self.edge_minutes)

    def least_of_minutes(self, by_minute: Floats) -> Floats:
        """Each period's smallest value of such a series."""
        return np.minimum.reduceat(by_minute, self.edge_minutes[:-1], axis=-1)

    def label(self, period: int) -> str:
        """A period's local start, for messages."""
        return f"{self.edges[period]:%Y-%m-%d %H:%M}"
