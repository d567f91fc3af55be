"""What every layout of time series is read into, and the way from there to a TimeSeries."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from auction.files.body import Body
from auction.files.faults import SHOWN_OF_A_KIND, listed, quoted
from auction.files.local_time import NO_TIME, Timezone
from auction.files.options import FileRef, how_to_set
from auction.files.row_lengths import ends_of_period, infer_ends
from auction.files.series import TimeSeries, Track
from auction.files.time_spellings import MINUTE
from clearing.arrays import Flags, Floats, Ints
from clearing.errors import InputError
from clearing.grid import parse_minutes

EVERY_ZONE = "all"
_FAULTS_SHOWN = 50
_LONGEST_ROW_MINUTES = 100 * 366 * 1440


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

    def warn_of_idle_settings(self, taken: Sequence[str], title: str) -> None:
        for key in ("column", "sequence", "timezone", "price_per"):
            if getattr(self.ref, key) is not None and key not in taken:
                self.warn(f"{self.ref.path}: {key} has no effect on the {self.quantity} of {title}.")

    def per_hour(self, prices: Floats) -> Floats:
        """Capacity prices that are for the time `price_per`, or else for an hour already."""
        return prices * (60 / parse_minutes(self.ref.price_per or "1h"))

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
    parts: list[tuple[str, pd.DataFrame]] = field(default_factory=list)

    def add(
        self,
        body: Body,
        starts: Ints,
        ends: Ints | None,
        values: Floats,
        zone: str | pd.Series = "",
        direction: str | pd.Series = "",
    ) -> "Readings":
        body.require_times(starts)
        if ends is not None:
            body.flag(
                (ends <= starts) & (ends != NO_TIME),
                lambda _: "the row ends before it starts. Correct its end.",
            )
        body.raise_faults()
        end = NO_TIME if ends is None else ends
        columns = {"start": starts, "end": end, "value": values, "line": body.lines}
        self.parts.append((body.name, pd.DataFrame(columns | {"zone": zone, "direction": direction})))
        return self


def to_series(readings: Sequence[Readings], request: Request, published: bool) -> TimeSeries:
    ref = request.ref
    parts = [(name, part) for reading in readings for name, part in reading.parts if len(part)]
    if not parts:
        raise InputError(f"{ref.path}: has no rows of {request.quantity} under its header. Add them.")
    sheets = [name for name, _ in parts]
    rows = pd.concat([part.assign(sheet=at) for at, (_, part) in enumerate(parts)], ignore_index=True)
    if ref.zone != EVERY_ZONE and (published or ref.zone):
        # The one zone that is left answers for whatever the case calls its own.
        if len(zones := rows["zone"].unique()) > 1:
            rows = rows[rows["zone"].isin(request.choose("zone", zones))]
        rows["zone"] = ""
    if ref.direction:
        chosen = request.choose("direction", rows["direction"].unique())
        rows = rows[rows["direction"].isin(chosen)].assign(direction="")
    tracks = {}
    faults: list[str] = []
    for key, group in rows.groupby(["zone", "direction"]):
        try:
            tracks[key] = _track(group, sheets, request, readings[0].timezone)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*list(dict.fromkeys(faults))[:_FAULTS_SHOWN])
    currency = readings[0].currency if "price" in request.quantity else None
    return TimeSeries(ref.path, request.quantity, tracks, currency)


def _track(rows: pd.DataFrame, sheets: list[str], request: Request, timezone: Timezone) -> Track:
    ref = request.ref
    rows = rows.sort_values("start", kind="stable")
    if (np.diff(rows["start"]) == 0).any() and (copies := rows.duplicated(["start", "end", "value"])).any():
        request.warn(f"{ref.path}: rows that repeat another's time and value count once.")
        rows = rows[~copies]
    starts, ends, values = (rows[name].to_numpy() for name in ("start", "end", "value"))
    track = Track(starts, ends, values, rows["line"].to_numpy(), rows["sheet"].to_numpy(), sheets)
    _refuse_clashes(track, np.diff(starts) == 0, "has the same start as {}. Keep one of the two.")
    if (ends == NO_TIME).any():
        length = min(parse_minutes(ref.period), _LONGEST_ROW_MINUTES) * MINUTE if ref.period else None
        found = ends_of_period(starts, length, timezone) if length else infer_ends(starts, timezone)
        track = replace(track, ends=np.where(ends == NO_TIME, found, ends))
    _refuse_clashes(
        track, starts[1:] < track.ends[:-1], "starts before {} ends. Correct the start or the length."
    )
    return track


def _refuse_clashes(track: Track, with_next: Flags, complaint: str) -> None:
    faults = [
        f"{track.place(row + 1)}, column start: the row {complaint.format(f'the one in {track.place(row)}')}"
        for row in np.flatnonzero(with_next)[:SHOWN_OF_A_KIND]
    ]
    if faults:
        raise InputError(*faults)
