"""Which bus trips run on a date, and the time zone that their times count in."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from auction.files import Column, Table, known_timezone, quoted
from auction.importers.gtfs.assumptions import BUS_ROUTE_TYPES, Assumptions
from auction.importers.gtfs.feed import Feed, rows_of, some
from clearing.arrays import Ints
from clearing.errors import InputError

_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_SERVICE = Column("service_id", "text")
_CALENDAR = [
    _SERVICE,
    *(Column(day, "number", 0, minimum=0, maximum=1) for day in _WEEKDAYS),
    Column("start_date", "text"),
    Column("end_date", "text"),
]
_EXCEPTIONS = [_SERVICE, Column("date", "text"), Column("exception_type", "text", choices=("1", "2"))]
_ROUTES = [Column("route_id", "text"), Column("route_type", "number"), Column("agency_id", "text", "")]
_TRIPS = [
    Column("route_id", "text"),
    _SERVICE,
    Column("trip_id", "text"),
    Column("block_id", "text", ""),
    Column("shape_id", "text", ""),
]
_EARLIEST, _LATEST = date(1901, 1, 1).toordinal(), date(2199, 12, 31).toordinal()
_RANGES_SHOWN = 20


class Calendar:
    """Days are ordinals, as in `date.toordinal`."""

    def __init__(self, feed: Feed) -> None:
        weekly, exceptions = (
            feed.table("calendar.txt", _CALENDAR),
            feed.table("calendar_dates.txt", _EXCEPTIONS),
        )
        if weekly.frame.empty and exceptions.frame.empty:
            raise InputError(
                f"{feed.name}: has neither calendar.txt nor calendar_dates.txt. It needs one of them."
            )
        if missing := [day for day in _WEEKDAYS if weekly.given and day not in weekly.given]:
            raise InputError(f"{weekly.name}: the column {missing[0]} is missing. It needs all seven days.")
        self._weekly = weekly.frame.assign(first=_days(weekly, "start_date"), last=_days(weekly, "end_date"))
        self._exceptions = exceptions.frame.assign(day=_days(exceptions, "date"))
        if faults := weekly.faults + exceptions.faults:
            raise InputError(*faults)

    def days_of(self, services: pd.Series, first: int, last: int) -> Iterator[tuple[str, Ints]]:
        """Pieces of each service's days from `first` to `last`. A service may come more than once."""
        exceptions = self._exceptions[self._exceptions["day"].between(first, last)]
        days_by = {
            key: days.to_numpy() for key, days in exceptions.groupby(["service_id", "exception_type"])["day"]
        }
        wanted = set(services)
        yield from ((name, days) for (name, kind), days in days_by.items() if kind == "1" and name in wanted)
        weekly = self._weekly[self._weekly["service_id"].isin(wanted)]
        for row, runs in zip(weekly.itertuples(), weekly[_WEEKDAYS].to_numpy() > 0, strict=True):
            days = np.arange(max(row.first, first), min(row.last, last) + 1)
            days = days[runs[(days - 1) % 7] & ~np.isin(days, days_by.get((row.service_id, "2"), []))]
            if len(days):
                yield row.service_id, days

    def describe(self, services: pd.Series, near: date | None) -> str:
        """The dates on which any of `services` runs: all ranges, or those nearest to the date asked for."""
        runs = np.zeros(_LATEST + 1, dtype=bool)
        for _, days in self.days_of(services, _EARLIEST, _LATEST):
            runs[days] = True
        if not len(days := np.flatnonzero(runs)):
            return "Its calendars give its buses no day at all; check their service_id."
        ranges = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
        nearest = sorted(ranges, key=lambda each: np.abs(each - (near.toordinal() if near else 0)).min())
        shown = ", ".join(_range(each) for each in sorted(nearest[:_RANGES_SHOWN], key=min))
        if len(ranges) > _RANGES_SHOWN:
            return f"Buses run on {len(days):,} dates from {_range(days)}, among them {shown}."
        return f"Buses run on: {shown}."


def _range(days: Ints) -> str:
    return " to ".join(str(date.fromordinal(day)) for day in sorted({days[0], days[-1]}))


def _days(table: Table, column: str) -> Ints:
    def ordinal(text: str) -> int:
        try:
            return date.fromisoformat(text).toordinal()
        except ValueError:
            return 0

    cells = table.frame[column]
    days = cells.map({text: ordinal(text) for text in cells.unique()}).to_numpy(dtype=np.int64)
    table.flag(days == 0, lambda row: f"{quoted(cells[row])} is not a date. Write it like 20250115.", column)
    return days


def trips_on(feed: Feed, day: date | None, assumed: Assumptions) -> pd.DataFrame:
    """By trip_id: route_id, service_id, block_id, shape_id and agency_id of the day's bus trips."""
    routes = feed.table("routes.txt", _ROUTES, required=True).frame.drop_duplicates("route_id")
    table, calendar = feed.table("trips.txt", _TRIPS, required=True), Calendar(feed)
    table.frame = trips = table.frame.join(routes.set_index("route_id"), on="route_id")
    is_bus = trips["route_type"].isin(assumed.route_types or BUS_ROUTE_TYPES)
    if not is_bus.any() and trips["route_type"].notna().all():
        raise InputError(
            f"{feed.name}: has no bus trips, only {_by_type(trips)}. To take those, add --set route_types=[TYPE]."
        )
    buses = trips["service_id"][is_bus | trips["route_type"].isna()]
    if day is None:
        raise InputError(
            f"{feed.name}: choose a day with --date YYYY-MM-DD. {calendar.describe(buses, None)}"
        )
    first, last = max(day.toordinal(), _EARLIEST), min(day.toordinal(), _LATEST)
    today = trips["service_id"].isin({name for name, _ in calendar.days_of(trips["service_id"], first, last)})
    _check(rows_of(table, today & ~trips.duplicated()))
    if not (today & is_bus).any():
        raise InputError(
            f"{feed.name}: no bus runs on {day}. Choose another --date. {calendar.describe(buses, day)}"
        )
    if (today & ~is_bus).any():
        feed.notes.append(f"Left out, as other modes: {_by_type(trips[today & ~is_bus])}.")
    return trips[today & is_bus].drop_duplicates().set_index("trip_id").sort_index()


def _by_type(trips: pd.DataFrame) -> str:
    counts = trips["route_type"].value_counts().sort_index()
    return some(f"{count:,} of route_type {kind:g}" for kind, count in counts.items())


def _check(table: Table) -> None:
    trips = table.frame
    table.flag(
        trips["route_type"].isna(),
        lambda row: (
            f"{quoted(trips['route_id'][row])} is not in routes.txt, so its mode is unknown. Add it there."
        ),
        "route_id",
    )
    table.flag(trips["trip_id"].duplicated(), lambda _: "an earlier row has this id. Keep one.", "trip_id")
    table.raise_faults()


def time_zone(feed: Feed) -> str:
    table = feed.table("agency.txt", [Column("agency_timezone", "text", "")])
    zones = table.frame["agency_timezone"]
    if not (names := sorted(set(zones) - {""})):
        feed.notes.append("The feed names no agency_timezone, so its times are taken as UTC.")
        return "UTC"
    name = zones[zones != ""].mode().iloc[0]
    try:
        known_timezone(name)
    except ValueError:
        table.flag(
            zones == name, lambda _: f'{quoted(name)} is not a time zone. Write it like "Europe/Berlin".'
        )
        table.raise_faults()
    if names[1:]:
        feed.notes.append(f"The agencies differ in time zone ({some(names)}); all times are taken in {name}.")
    return name
