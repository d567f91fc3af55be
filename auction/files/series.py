"""Values over time, by zone and direction, that can be put on any grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from auction.files.faults import listed, quoted
from auction.files.local_time import NO_TIME, as_times
from auction.files.options import how_to_set
from auction.files.time_spellings import HOUR
from clearing.arrays import Floats, Ints, ends_run, starts_run, total_by
from clearing.errors import InputError
from clearing.grid import TimeGrid

_GAPS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Track:
    """Rows that rise in time and do not overlap, in microseconds since 1970. A blank value is NaN."""

    starts: Ints
    ends: Ints
    values: Floats
    lines: Ints
    sheet_of_row: Ints
    sheets: Sequence[str]

    def place(self, row: int | np.integer) -> str:
        return f"{self.sheets[self.sheet_of_row[row]]}, line {self.lines[row]}"

    def cut(self, edges: Ints) -> tuple[Ints, Ints]:
        """Cut the span at each edge and each row's bounds; return the cuts and each piece's row, or -1."""
        if self.ends[0] == NO_TIME:  # a lone row lasts for the period that it begins
            period = np.flatnonzero(edges[:-1] == self.starts[0])
            return replace(self, ends=edges[period + 1] if len(period) else self.starts + HOUR).cut(edges)
        near = slice(np.searchsorted(self.ends, edges[0], "right"), np.searchsorted(self.starts, edges[-1]))
        cuts = np.unique(
            np.concatenate([edges, self.starts[near], self.ends[near]]).clip(edges[0], edges[-1])
        )
        row = np.searchsorted(self.starts, cuts[:-1], "right") - 1
        return cuts, np.where(cuts[:-1] < self.ends[row], row, -1)

    def values_of(self, rows: Ints) -> Floats:
        return np.where(rows < 0, np.nan, self.values[rows])


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """`tracks` are keyed by zone and direction; an empty name answers for any."""

    name: str
    quantity: str
    tracks: Mapping[tuple[str, str], Track]
    currency: str | None = None

    @property
    def zones(self) -> tuple[str, ...]:
        return tuple(sorted({zone for zone, _ in self.tracks} - {""}))

    @property
    def directions(self) -> tuple[str, ...]:
        return tuple(sorted({direction for _, direction in self.tracks} - {""}))

    def on(self, grid: TimeGrid, zone: str | None = None, direction: str | None = None) -> Floats:
        """Each period's mean, weighted by time, so that no period length changes an energy total."""
        key = self._key(zone, direction)
        edges = grid.edges.as_unit("us").asi8
        cuts, rows = self.tracks[key].cut(edges)
        values = self.tracks[key].values_of(rows)
        if np.isnan(values).any():
            raise InputError(*self._gaps(key, cuts, rows, grid))
        period = np.searchsorted(edges, cuts[:-1], "right") - 1
        # Summed as departures from the period's first value, so that a constant comes back exactly.
        first = values[np.searchsorted(cuts, edges[:-1])]
        departure = np.bincount(period, (values - first[period]) * np.diff(cuts), minlength=grid.size)
        return first + departure / np.diff(edges)

    def where_given(self, grid: TimeGrid, zone: str | None = None, direction: str | None = None) -> Floats:
        """Each period's mean over the time that has a value; NaN where none has."""
        track, edges = self.tracks[self._key(zone, direction)], grid.edges.as_unit("us").asi8
        cuts, rows = track.cut(edges)
        values = track.values_of(rows)
        given = ~np.isnan(values)
        period, length = np.searchsorted(edges, cuts[:-1][given], "right") - 1, np.diff(cuts)[given]
        weight = length / total_by(period, length, grid.size)[period]
        mean = total_by(period, values[given] * weight, grid.size)
        return np.where(np.bincount(period, minlength=grid.size), mean, np.nan)

    def require_rows(self, grid: TimeGrid, direction: str | None = None) -> None:
        """Raise the gaps that `on` would, but for those of blank values."""
        filled = {key: replace(each, values=np.nan_to_num(each.values)) for key, each in self.tracks.items()}
        replace(self, tracks=filled).on(grid, direction=direction)

    def covers(self, start: pd.Timestamp, end: pd.Timestamp) -> bool:
        """Whether every zone and direction has a value throughout the span."""
        first, last = _instant(start), _instant(end)
        edges = np.unique([first, min(first + HOUR, last), last])  # so a lone row vouches for an hour at most
        return not any(np.isnan(track.values_of(track.cut(edges)[1])).any() for track in self.tracks.values())

    def samples(
        self, start: pd.Timestamp, end: pd.Timestamp, zone: str | None = None, direction: str | None = None
    ) -> pd.Series:
        """The values whose rows begin in the span, by their start. Gaps are left out: see `covers`."""
        track = self.tracks[self._key(zone, direction)]
        rows = slice(*np.searchsorted(track.starts, [_instant(start), _instant(end)]))
        return pd.Series(
            track.values[rows], as_times(track.starts[rows], start.tz), name=self.quantity
        ).dropna()

    def _key(self, zone: str | None, direction: str | None) -> tuple[str, str]:
        zone = self._pick("zone", zone, {name for name, _ in self.tracks})
        return zone, self._pick("direction", direction, {way for name, way in self.tracks if name == zone})

    def _pick(self, setting: str, wanted: str | None, held: set[str]) -> str:
        if wanted in held:
            return str(wanted)
        alike = [name for name in held if not wanted or name.casefold() == wanted.casefold()]
        if len(alike) == 1 or "" in held:
            return alike[0] if len(alike) == 1 else ""
        names = sorted(held)
        problem = f"has no {setting} {quoted(wanted)}, only" if wanted else f"holds several {setting}s:"
        raise InputError(
            f"{self.name}: {problem} {listed(names)}. To use one, {how_to_set(setting, names[0])}."
        )

    def _gaps(self, key: tuple[str, str], cuts: Ints, rows: Ints, grid: TimeGrid) -> list[str]:
        track = self.tracks[key]
        missing = np.isnan(track.values_of(rows))
        firsts, lasts = (
            np.flatnonzero(missing & starts_run(missing)),
            np.flatnonzero(missing & ends_run(missing)),
        )
        what = " ".join(filter(None, [self.quantity, key[0] and f"for {key[0]}", key[1] and f"({key[1]})"]))

        def local(instant: int) -> str:
            time = pd.Timestamp(instant, unit="us", tz="UTC").tz_convert(grid.start.tz)
            return f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00")

        faults = []
        for first, last in zip(firsts[:_GAPS_SHOWN], lasts, strict=False):
            gap = f"no {what} from {local(cuts[first])} to {local(cuts[last + 1])}"
            before = np.searchsorted(track.starts, cuts[first], "right") - 1
            if rows[first] >= 0:
                place, cause = track.place(before), "the value is blank. Fill it in"
            elif track.ends[0] == NO_TIME:
                place, cause = (
                    "",
                    f"its only row starts at {local(track.starts[0])}. Add rows or a column end",
                )
            elif 0 <= before < len(track.starts) - 1:
                place, cause = (
                    track.place(before),
                    "rows are missing after this one. Add them or a column end",
                )
            else:
                place, cause = (
                    "",
                    f"it runs from {local(track.starts[0])} to {local(track.ends[-1])}. Add rows",
                )
            faults.append(f"{place or self.name}: {gap}: {cause}, or simulate another span.")
        if len(firsts) > _GAPS_SHOWN:
            faults.append(
                f"{self.name}: {len(firsts) - _GAPS_SHOWN:,} more gaps, up to {local(cuts[lasts[-1] + 1])}."
            )
        return faults


def _instant(time: pd.Timestamp) -> int:
    return time.value // 1000
