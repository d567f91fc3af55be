"""The rows under a header, and the reading of their cells as numbers and times."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from auction.files.faults import FaultLog, quoted
from auction.files.local_time import NO_TIME, Timezone, both_passes, decide_by_order
from auction.files.notes import sort_rows
from auction.files.numbers import LARGEST, NumberCells, marks_shown
from auction.files.options import how_to_set
from auction.files.sheet import NO_DELIMITER, Sheet, header_key
from auction.files.time_spellings import DAY
from auction.files.times import TimeCells, WrittenTimes, possible_orders
from clearing.arrays import Flags, Floats, Ints


class Body(FaultLog):
    """Columns go by position. What cannot be read is flagged, and reads as NaN or NO_TIME."""

    def __init__(self, sheet: Sheet, header_row: int) -> None:
        self._rows, notes = sort_rows(sheet, header_row)
        super().__init__(sheet.name, sheet.lines[self._rows])
        self.sheet, self.options = sheet, sheet.options
        self.headers, self.keys = sheet.top[header_row], sheet.top_keys[header_row]
        self.header_line = int(sheet.lines[header_row])
        self.cells = sheet.cells[self._rows].reset_index(drop=True)
        self.note_lines = sheet.lines[notes]

    def find(self, *names: str) -> int | None:
        """The position of the first of these headers that is there."""
        return next((self.keys.index(key) for key in map(header_key, names) if key in self.keys), None)

    def keep(self, rows: Flags) -> None:
        self._rows[self._rows] = rows
        self.cells, self.lines = self.cells[rows].reset_index(drop=True), self.lines[rows]

    def flag_cells(self, bad: Flags, at: int, complaint: str, shown: int = 10) -> None:
        self.flag(bad, lambda row: f"{quoted(self.cells.iat[row, at])} {complaint}", self.headers[at], shown)

    def flag_overflow(self) -> None:
        """Cells beyond the header mean that a row has slipped, so none of its values can be trusted."""
        if not self.sheet.delimiter:
            return
        width = max(at for at, header in enumerate(self.headers) if header) + 1
        mark = quoted(self.sheet.delimiter.replace(NO_DELIMITER, ","))
        remedy = f"Quote a cell that holds {mark}, or name the further column."
        self.flag(
            (self.cells.iloc[:, width:] != "").any(axis=1),
            lambda _: f"the row has more cells than the header's {width}. {remedy}",
        )

    def numbers(
        self, columns: Sequence[int], usual: str | None = None, shares: Sequence[int] = ()
    ) -> dict[int, Floats]:
        """`usual` is the publisher's decimal mark; `shares` are the columns that may be in per cent."""
        cells = {at: self._number_cells(at, at in shares) for at in columns}
        shown = marks_shown(cells.values())
        values = {}
        for at, column in cells.items():
            decimal = self._decimal(at, column.marks_shown() or shown, usual)
            value, ambiguous = column.values(decimal)
            remedy = how_to_set("decimal", ".", ",")
            self.flag_cells(
                ambiguous, at, f"is ambiguous: its mark may set off decimals or thousands; {remedy}.", 1
            )
            example = "1234,5" if decimal == "," else "1234.5"
            self.flag_cells(
                np.isnan(value) & ~column.blank & ~ambiguous,
                at,
                f"is not a number. Write it like {example}, with no unit.",
            )
            self.flag_cells(np.abs(value) > LARGEST, at, f"is too large. Write a number below {LARGEST:g}.")
            values[at] = np.where(np.abs(value) > LARGEST, np.nan, value) + 0.0
        return values

    def _number_cells(self, at: int, percent: bool = False) -> NumberCells:
        typed = self.sheet.typed.get(at)
        return NumberCells(self.cells[at], None if typed is None else typed[self._rows], percent)

    def _decimal(self, at: int, shown: set[str], usual: str | None) -> str | None:
        """The column's decimal mark; None reads each cell in the one way that it allows."""
        if binding := self.options.binding("decimal"):
            return binding
        if shown:
            return min(shown) if len(shown) == 1 else self.options.decimal
        # Where commas part the cells, 1.234 is what programs write for a fraction.
        by_commas = self.sheet.delimiter == "," or (
            self.sheet.delimiter == NO_DELIMITER and not self.options.decimal
        )
        if by_commas and not self.cells[at].str.contains(",", regex=False).any():
            return "."
        return usual or self.options.decimal

    def written_times(
        self, texts: Mapping[int, pd.Series], usual: str | None = None
    ) -> dict[int, WrittenTimes]:
        """The times as written. `usual` is the publisher's date order, which outranks the case's."""
        cells = {at: TimeCells(column) for at, column in texts.items()}
        orders = possible_orders(list(cells.values()))
        preferred = usual or self.options.date_order
        if order := self.options.binding("date_order") or (preferred in (*orders, "ymd") and preferred):
            orders = [order]
        written = {at: column.written(orders) for at, column in cells.items()}
        for at, times in written.items():
            remedy = how_to_set("date_order", "dmy", "mdy")
            self.flag_cells(
                times.ambiguous, at, f"is ambiguous: the day or the month may come first; {remedy}.", 1
            )
            unread = (times.wall == NO_TIME) & ~times.ambiguous & np.asarray(texts[at] != "")
            order = (
                f' (dates are read in the order "{orders[0]}")'
                if possible_orders([cells[at]]) != orders
                else ""
            )
            self.flag_cells(unread, at, f"is not a date and time{order}. Write it like 2025-01-15 07:00.")
        return written

    def days(self, at: int, usual: str | None) -> Ints:
        """Midnight on the wall clock of each row's date."""
        times = self.written_times({at: self.cells[at]}, usual)[at]
        return np.where(times.dateless | (times.wall == NO_TIME), NO_TIME, times.wall // DAY * DAY)

    def require_times(self, times: Ints) -> None:
        """Raise the faults so far; failing any, name the rows that have no time."""
        self.raise_faults()
        self.flag(times == NO_TIME, lambda _: "the row has no date or time. Fill it in, or remove the row.")
        self.raise_faults()

    def instants(
        self,
        at: int,
        times: WrittenTimes,
        timezone: Timezone,
        keys: Sequence[pd.Series] = (),
        ties: bool = False,
    ) -> Ints:
        """Microseconds since 1970. Rows with the same `keys` differ in time, unless `ties` allows it."""
        self.flag_cells(times.dateless, at, "has no date. Write it like 2025-01-15 07:00.")
        known = (times.wall != NO_TIME) & ~times.dateless
        local = known & (times.offset == NO_TIME)
        first, second = both_passes(np.where(local, times.wall, NO_TIME), timezone)
        self.flag_cells(
            local & (first == NO_TIME),
            at,
            f"does not exist in {timezone}: the clocks skip it. Correct it, add its UTC offset, "
            f"or {how_to_set('timezone', 'UTC')}.",
        )
        fixed = known & ~local
        first[fixed] = second[fixed] = times.wall[fixed] - times.offset[fixed]
        instants = decide_by_order(first, second, keys)
        if ties:
            instants = np.where(instants == NO_TIME, decide_by_order(first, second, (), ties=True), instants)
        undecided = (instants == NO_TIME) & (first != NO_TIME)
        if self.options.repeated_hour:
            return np.where(undecided, first if self.options.repeated_hour == "first" else second, instants)
        self.flag_cells(
            undecided,
            at,
            f"is ambiguous: it comes twice in {timezone}, when the clocks go back, and the order of "
            "the rows does not say which is meant. Add its UTC offset, "
            f"or {how_to_set('repeated_hour', 'first', 'second')}.",
            3,
        )
        return instants
