"""The `[time]` table, and the delivery days that it makes."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from auction.files import TimezoneName
from clearing.arrays import Floats, Ints
from clearing.errors import InputError
from clearing.grid import MINUTE, MINUTES_PER_DAY, TimeGrid
from clearing.settings import Settings

MOST_DAYS = 3660


class TimeSettings(Settings):
    start: str = Field(description="Like `2025-01-15 07:00`; local, unless it has an offset.")
    end: str = Field(description="A span of over a day is cleared day by day, from midnight to midnight.")
    timezone: TimezoneName = Field("UTC", description="Like `Europe/Berlin`.")

    @field_validator("start", "end", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return value.isoformat() if isinstance(value, date) else value

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.closes <= self.opens:
            raise ValueError(f"the end ({self.end}) must be after the start ({self.start})")
        if (self.closes - self.opens).days > MOST_DAYS:
            raise ValueError(f"the span is over {MOST_DAYS:,} days. Shorten it")
        return self

    @property
    def opens(self) -> pd.Timestamp:
        return local_instant(self.start, self.timezone)

    @property
    def closes(self) -> pd.Timestamp:
        return local_instant(self.end, self.timezone)


def local_instant(text: str, timezone: str) -> pd.Timestamp:
    spelled, ends_day = re.subn(r"(?<=[ T])24:00", "00:00", text.strip())
    try:
        written = pd.Timestamp(datetime.fromisoformat(re.sub(r"(?<=[ T])(\d:)", r"0\1", spelled)))
    except ValueError:
        raise ValueError(f'"{text}" is not a time; write it like "2025-01-15 07:00"') from None
    if written.second or written.microsecond or not 1900 <= written.year <= 2200:
        raise ValueError(f'"{text}" must be a whole minute between the years 1900 and 2200')
    written += pd.Timedelta(days=ends_day)
    if written.tz is not None:
        return written.tz_convert(timezone)
    local = written.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(local):
        raise ValueError(
            f'"{text}" is skipped or repeated when the clocks change; add an offset, like +01:00'
        )
    return local


def make_span(time: TimeSettings, period_minutes: int | None) -> tuple[TimeGrid, list[TimeGrid]]:
    """The span in day-ahead periods (hours, without that market), and its days."""
    start, end = time.opens, time.closes
    span = (
        TimeGrid.regular(start, end, period_minutes) if period_minutes else TimeGrid.by_clock(start, end, 60)
    )
    if period_minutes and (end - start) // MINUTE % period_minutes:
        raise InputError(
            f"time: the span is no whole number of {period_minutes}-minute periods. "
            "Move time.end, or change markets.day_ahead.period."
        )
    if end.tz_localize(None) - start.tz_localize(None) <= pd.Timedelta(days=1):
        return span, [span]
    cuts = span.edges.get_indexer(TimeGrid.by_clock(start, end, MINUTES_PER_DAY).edges)
    if (cuts < 0).any():
        raise InputError(
            "time: a span of several days is cut at midnight, which falls inside a period. "
            "Move time.start, or change markets.day_ahead.period."
        )
    return span, [TimeGrid(span.edges[first : last + 1]) for first, last in pairwise(cuts)]


def clock_minutes(grid: TimeGrid) -> Ints:
    """For each minute of the grid: the minute of the day that the clock shows."""
    minutes = pd.date_range(grid.start, grid.end, freq="min", inclusive="left")
    return np.asarray(minutes.hour * 60 + minutes.minute, dtype=np.int64)


def daily_pattern(values: Sequence[float], grid: TimeGrid, key: str) -> Floats:
    """By period: the mean of values that divide every day evenly by the clock."""
    if not values or MINUTES_PER_DAY % len(values):
        raise InputError(f"{key}: {len(values)} values do not divide a day. Give 24, 48 or 96.")
    return grid.mean_of_minutes(np.array(values)[clock_minutes(grid) * len(values) // MINUTES_PER_DAY]).round(
        10
    )


def local_midnights(span: TimeGrid) -> pd.DatetimeIndex:
    """Without a time zone: every date that the span touches, and the one before."""
    first, last = (instant.tz_localize(None).normalize() for instant in (span.start, span.end))
    return pd.date_range(first - pd.Timedelta(days=1), last)


def by_the_clock(naive: pd.DatetimeIndex, span: TimeGrid) -> pd.DatetimeIndex:
    """Clock times as instants: the first of a repeated hour, and an hour later in a skipped one."""
    first_pass = [True] * len(naive)
    return naive.tz_localize(span.start.tz, ambiguous=first_pass, nonexistent=pd.Timedelta(hours=1))
