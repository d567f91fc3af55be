"""What every layout of time series is read into, and the way from there to a TimeSeries."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from auction.files.body import Body
from auction.files.faults import FaultLog, listed, quoted
from auction.files.local_time import NO_TIME, Timezone
from auction.files.options import FileRef, how_to_set
from auction.files.row_lengths import ends_of_period, infer_ends
from auction.files.series import TimeSeries, Track
from auction.files.time_spellings import MINUTE
from clearing.arrays import Floats, Ints
from clearing.errors import InputError
from clearing.grid import parse_minutes

EVERY_ZONE = "all"


@dataclass(frozen=True)
class Request:
    """What the case wants of a file."""

    ref: FileRef
    quantity: str
    timezone: Timezone
    warn: Callable[[str], None]

    def choose(
        self, setting: str, held: Iterable[str], also: Callable[[str], Iterable[str]] = lambda _: ()
    ) -> list[str]:
        """The zone, sequence or column that the case chose, or the only one. `also` gives other names."""
        names, wanted = sorted(set(held)), getattr(self.ref, setting)
        if (wanted is None and len(names) <= 1) or (setting == "zone" and wanted == EVERY_ZONE):
            return names
        if wanted is not None:
            found = [name for name in names if name == wanted]
            found = found or [name for name in names if _bare(wanted) == _bare(name)]
            found = found or [name for name in names if _bare(wanted) in map(_bare, also(name))]
            if len(found) == 1 or not any(names):
                return found or names
        problem = (
            f"holds several {setting}s:" if wanted is None else f"has no {setting} {quoted(wanted)}, only"
        )
        raise InputError(
            f"{self.ref.path}: {problem} {listed(names)}. To choose, {how_to_set(setting, names[0])}."
        )

    def keep_chosen(
        self, body: Body, setting: str, names: pd.Series, also: Callable[[str], Iterable[str]] = lambda _: ()
    ) -> pd.Series:
        """Drop the rows of the zones or sequences not chosen, and return the names of those that stay."""
        rows = names.isin(self.choose(setting, names.unique(), also)).to_numpy()
        body.keep(rows)
        return names[rows].reset_index(drop=True)


def _bare(name: str) -> str:
    return re.sub(r"[\s_/-]+", "", name.casefold())


@dataclass
class Readings:
    """Rows of start, end, value, zone, direction and line. `timezone` is the clock that long rows follow."""

    timezone: Timezone
    currency: str | None = None
    parts: list[pd.DataFrame] = field(default_factory=list)

    def add(
        self,
        body: Body,
        starts: Ints,
        ends: Ints | None,
        values: Floats,
        zone: str | pd.Series = "",
        direction: str | pd.Series = "",
    ) -> "Readings":
        body.flag(
            (starts == NO_TIME) & (not body.faults),
            lambda _: "the row has no time. Fill it in, or remove the row.",
        )
        if ends is not None:
            body.flag(
                (ends <= starts) & (ends != NO_TIME),
                lambda _: "the row ends before it starts. Correct its end.",
            )
        body.raise_faults()
        columns = {
            "start": starts,
            "end": NO_TIME if ends is None else ends,
            "value": values,
            "line": body.lines,
        }
        self.parts.append(pd.DataFrame(columns | {"zone": zone, "direction": direction, "sheet": body.name}))
        return self


def to_series(readings: Sequence[Readings], request: Request) -> TimeSeries:
    ref = request.ref
    parts = [part for reading in readings for part in reading.parts if len(part)]
    if not parts:
        raise InputError(f"{ref.path}: has no rows of {request.quantity} under its header. Add them.")
    rows = pd.concat(parts, ignore_index=True)
    if ref.zone != EVERY_ZONE and ref.zone is not None and rows["zone"].nunique() == 1:
        rows["zone"] = ""
    if ref.direction:
        rows = rows[rows["direction"].isin(request.choose("direction", rows["direction"].unique()))].assign(
            direction=""
        )
    tracks, faults = {}, []
    for key, group in rows.groupby(["zone", "direction"]):
        try:
            tracks[key] = _track(group.sort_values("start", kind="stable"), ref, readings[0].timezone)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*list(dict.fromkeys(faults))[:50])
    currency = readings[0].currency if "price" in request.quantity else None
    return TimeSeries(ref.path, request.quantity, tracks, currency)


def _track(rows: pd.DataFrame, ref: FileRef, timezone: Timezone) -> Track:
    rows = rows[~rows.duplicated(["start", "end", "value"])] if (np.diff(rows["start"]) == 0).any() else rows
    starts, ends, lines = (rows[name].to_numpy() for name in ("start", "end", "line"))
    log = FaultLog(ref.path, lines)
    log.flag(
        np.append(False, np.diff(starts) == 0),
        lambda row: f"this start is also on line {lines[row - 1]}, with another value. Keep one of the two.",
    )
    log.raise_faults()
    if (ends == NO_TIME).any():
        length = parse_minutes(ref.period) * MINUTE if ref.period else None
        found = ends_of_period(starts, length, timezone) if length else infer_ends(starts, timezone)
        ends = np.where(ends == NO_TIME, found, ends)
    log.flag(
        np.append(False, starts[1:] < ends[:-1]),
        lambda row: (
            f"the row starts before the one on line {lines[row - 1]} ends. Correct the start or the length."
        ),
    )
    log.raise_faults()
    return Track(starts, ends, rows["value"].to_numpy(), lines)
