"""The spans that a study runs: one continuous span, or one for each independent day."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from auction.case.time_span import TimeSettings, by_the_clock, make_span
from auction.study.settings import StudySettings
from clearing.errors import InputError


@dataclass(frozen=True, slots=True)
class Span:
    """`start` and `end` are in ISO 8601 with their offsets."""

    start: str
    end: str
    days: int = 1


@dataclass(frozen=True)
class Calendar:
    """`spans` are run, and `days` are measured. `window` is the case's own, where days repeat it."""

    spans: tuple[Span, ...]
    days: tuple[Span, ...]
    window: str = ""

    @property
    def carries_over(self) -> bool:
        return self.spans[0].days > 1

    @cached_property
    def dates(self) -> tuple[str, ...]:
        """They name the days by their local starts."""
        return tuple(day.start[:10] for day in self.days)

    @cached_property
    def weights(self) -> tuple[float, ...]:
        """1 for each day. But midnight cuts three days from 04:00 into four, whose first and last are one."""
        opens, closes = (pd.Timedelta(text[11:19]) for text in (self.days[0].start, self.days[-1].end))
        if self.window or len(self.days) == 1 or not pd.Timedelta(0) < closes <= opens:
            return (1.0,) * len(self.days)
        last = closes / (pd.Timedelta(days=1) - opens + closes)
        return (1 - last, *[1.0] * (len(self.days) - 2), last)


def make_calendar(time: TimeSettings, study: StudySettings) -> Calendar:
    grid, own_days = make_span(time, None)
    start, end = (instant.tz_localize(None) for instant in (grid.start, grid.end))
    first = (pd.Timestamp(study.first_day) - start.normalize()).days if study.first_day else 0
    is_window = len(own_days) == 1

    def moved(instant: pd.Timestamp, days: range) -> list[str]:
        clock = pd.DatetimeIndex(instant.tz_localize(None) + pd.to_timedelta(days, unit="D"))
        # An instant that stays where it is keeps its pass of a repeated hour.
        moved_to = zip(days, by_the_clock(clock, grid), strict=True)
        return [(each if shift else instant).isoformat() for shift, each in moved_to]

    if is_window:
        shifts = range(first, first + (study.days or 1))
        windows = [
            Span(*ends) for ends in zip(moved(grid.start, shifts), moved(grid.end, shifts), strict=True)
        ]
        if not study.carry_over:
            return _checked(Calendar(tuple(windows), tuple(windows), _window(start, end)), study)
        opens, closes = windows[0].start, windows[-1].end
    else:
        last = first + (study.days or 0)
        (opens,) = moved(grid.start, range(first, first + 1))
        (closes,) = moved(grid.start if study.days else grid.end, range(last, last + 1))
    _, days = make_span(time.model_copy(update={"start": opens, "end": closes}), None)
    each_day = [Span(day.start.isoformat(), day.end.isoformat()) for day in days]
    spans = each_day if study.carry_over is False else [Span(opens, closes, len(days))]
    return _checked(Calendar(tuple(spans), tuple(each_day)), study)


def _window(start: pd.Timestamp, end: pd.Timestamp) -> str:
    if end.date() == start.date():
        return f"{start:%H:%M} to {end:%H:%M}"
    return f"{start:%H:%M} to " + ("24:00" if end == end.normalize() else f"{end:%H:%M} on the next")


def _checked(calendar: Calendar, study: StudySettings) -> Calendar:
    if study.warm_up_days >= len(calendar.days):
        raise InputError(
            f"study.warm_up_days: leaves none of the {len(calendar.days)} days to compare. Raise study.days."
        )
    if study.warm_up_days and not calendar.carries_over:
        raise InputError(
            "study.warm_up_days: independent days have nothing to warm up. Set study.carry_over = true."
        )
    return calendar
