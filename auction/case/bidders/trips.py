"""A fleet's trips, from a table or from lines, checked and put on the span's minutes."""

from datetime import time

import numpy as np
import pandas as pd
from pydantic import Field

from auction.case.bidders.loaded import Source
from auction.case.bidders.spans import DAY, SPAN_COLUMNS, dated_spans
from auction.case.time_span import by_the_clock, local_midnights
from auction.files import Column, FileRef
from bidders.bus.lines import trips_of_lines
from clearing.errors import InputError
from clearing.grid import MINUTE
from clearing.settings import Settings

_BATTERY = Column("battery_kwh", "number", np.nan, minimum=0)
TRIP_COLUMNS = [
    *SPAN_COLUMNS,
    Column("kwh", "number", minimum=0),
    Column("trip_id", "text", ""),
    _BATTERY,
]
LINE_COLUMNS = [
    Column("line", "text"),
    Column("cycle_min", "number", minimum=1),
    Column("kwh", "number", minimum=0),
    Column("headway_min", "number", minimum=0),
    Column("buses", "number", minimum=1, maximum=100_000),
    Column("idle_min", "number", minimum=0),
    _BATTERY,
]


class Line(Settings):
    line: str = Field(
        min_length=1, description="Its name. Its buses are called `NAME 1`, `NAME 2` and so on."
    )
    cycle_min: float = Field(ge=1, description="Minutes of one cycle.")
    kwh: float = Field(ge=0, description="Energy of one cycle.")
    headway_min: float = Field(ge=0, description="Minutes between the first departures of its buses.")
    buses: int = Field(ge=1, le=100_000, description="How many serve it.")
    idle_min: float = Field(ge=0, description="Minutes at the chargers after each cycle.")
    battery_kwh: float | None = Field(None, gt=0, description="Its buses' batteries, if not the fleet's.")


def read_trips(ref: FileRef, source: Source) -> pd.DataFrame:
    """A table of clock times alone repeats every day."""
    table = source.files.table(ref, TRIP_COLUMNS)
    trips = table.frame
    own_kwh = trips.groupby("vehicle")["battery_kwh"].transform("first")
    differs = trips["battery_kwh"].notna() & (trips["battery_kwh"] != own_kwh)
    table.flag(
        differs, lambda row: f"an earlier row gives this bus {own_kwh[row]:g} kWh. Keep one.", "battery_kwh"
    )
    return dated_spans(table, source, "trip")


def trips_from_lines(
    lines: tuple[Line, ...] | FileRef, opens: time | None, closes: time | None, source: Source
) -> pd.DataFrame:
    """Lines run every day, between the span's own clock times unless others are given."""
    span = source.span
    if isinstance(lines, FileRef):
        table = source.files.table(lines, LINE_COLUMNS)
        frame = table.frame
        table.flag(frame["buses"] % 1 != 0, lambda _: "write a whole number.", "buses")
        table.flag(
            frame["line"].duplicated(), lambda _: "an earlier row has this name. Give each its own.", "line"
        )
        table.raise_faults()
    else:
        frame = pd.DataFrame([line.model_dump() for line in lines], columns=list(Line.model_fields))
        if frame["line"].duplicated().any():
            raise InputError(f"{source.key}.lines: two have the same name. Give each its own.")
    first, last = (
        pd.Timedelta(str(clock)) for clock in (opens or span.start.time(), closes or span.end.time())
    )
    midnights = local_midnights(span)
    ends = by_the_clock(midnights + last + DAY * int(last <= first), span)
    starts = by_the_clock(midnights + first, span)
    trips = pd.concat(
        [trips_of_lines(frame, *day) for day in zip(starts, ends, strict=True)], ignore_index=True
    )
    if not ((trips["arrival"] > span.start) & (trips["departure"] < span.end)).any():
        raise InputError(
            f"{source.key}.lines: no cycle fits into the simulated span. Lengthen it, or the service."
        )
    return trips.assign(battery_kwh=frame["battery_kwh"].to_numpy(dtype=float)[trips["line"]])


def on_minutes(trips: pd.DataFrame, source: Source) -> pd.DataFrame:
    """The trips that touch the span, as vehicle, start, end and kwh. A trip takes up every minute that it touches."""
    span = source.span
    start, end = (trips["departure"] - span.start) // MINUTE, -((span.start - trips["arrival"]) // MINUTE)
    minutes = pd.DataFrame(
        {"vehicle": trips["vehicle"], "start": start, "end": np.maximum(end, start + 1), "kwh": trips["kwh"]}
    )
    minutes = minutes.sort_values(["vehicle", "start", "end", "kwh"])
    minutes = minutes.groupby(["vehicle", "start"], as_index=False).agg(
        end=("end", "max"), kwh=("kwh", "sum")
    )
    next_start = minutes.groupby("vehicle")["start"].shift(-1)
    minutes["end"] = np.fmin(minutes["end"], next_start).astype(np.int64)
    return minutes[(minutes["end"] > 0) & (minutes["start"] < span.edge_minutes[-1])].reset_index(drop=True)
