"""A sheet read as typed and checked columns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from auction.files.body import Body
from auction.files.columns import Column, best_header, match_headers, split_unit
from auction.files.faults import FaultLog, quoted
from auction.files.local_time import NO_TIME, Timezone, as_times
from auction.files.notes import is_total
from auction.files.numbers import NO_VALUE
from auction.files.options import how_to_set
from auction.files.sheet import Sheet, header_key
from auction.files.times import WrittenTimes
from clearing.arrays import Floats, Ints
from clearing.errors import InputError

Warn = Callable[[str], None]


class Table(FaultLog):
    """`frame` has every column asked for, and `given` names those that the file has."""

    def __init__(self, name: str, frame: pd.DataFrame, given: frozenset[str], lines: Ints) -> None:
        super().__init__(name, lines)
        self.frame, self.given = frame, given


class _PartlyRead(Table):
    """Holds the faults of its bad numbers. Their rows get no others, which might only follow from those."""

    def __init__(self, table: Table, body: Body) -> None:
        super().__init__(table.name, table.frame, table.given, table.lines)
        self.faults, self._sound = list(body.faults), ~np.isin(table.lines, np.concatenate(body.faulty_lines))

    def flag(self, bad_mask: ArrayLike, *arguments: Any, **keywords: Any) -> None:
        super().flag(np.asarray(bad_mask, dtype=bool) & self._sound, *arguments, **keywords)


class BadNumbers(InputError):
    """Nothing else is wrong with the cells, so the rows of `table` can still be checked against each other."""

    table: Table


def to_table(
    sheet: Sheet, columns: Sequence[Column], timezone: Timezone = "UTC", warn: Warn | None = None
) -> Table:
    """Read `columns`, or raise every fault. Without `warn`, other columns are expected and passed over."""
    body, positions = open_body(sheet, columns, warn)
    given = {column: positions[column.name] for column in columns if column.name in positions}
    texts = {
        column.name: read_names(body, column, at, warn)
        for column, at in given.items()
        if column.kind == "text"
    }
    before = len(body.faults)
    numbers = read_numbers(body, {column: at for column, at in given.items() if column.kind == "number"})
    of_numbers = len(body.faults) - before
    timed = {column: at for column, at in given.items() if column.kind == "time"}
    times = _read_times(body, timed, timezone, list(texts.values()))
    if len(body.faults) > of_numbers:
        body.raise_faults()
    values = texts | numbers | times
    frame = pd.DataFrame(
        {
            column.name: _with_default(values.get(column.name), column, len(body.lines), timezone)
            for column in columns
        }
    )
    table = Table(sheet.name, frame, frozenset(positions), body.lines)
    if body.faults:
        error = BadNumbers(*body.faults)
        error.table = _PartlyRead(table, body)
        raise error
    return table


def open_body(
    sheet: Sheet, columns: Sequence[Column], warn: Warn | None, may_be_blank: str = ""
) -> tuple[Body, dict[str, int]]:
    """The rows under the header, and each given column's position."""
    body = Body(sheet, best_header(sheet, columns)[0])
    positions = match_headers(body, columns, warn)
    if not positions:
        body.raise_faults()
    body.flag_overflow()
    if warn:
        _warn_of_leftovers(body, warn)
    for column in columns:
        if column.required and column.name in positions and column.name != may_be_blank:
            cells = body.cells[positions[column.name]]
            blank = cells.str.lower().isin(NO_VALUE) if column.kind == "number" else cells == ""
            body.flag(blank, lambda _: "the cell has no value. Fill it in, or remove the row.", column.name)
    return body, positions


def _warn_of_leftovers(body: Body, warn: Warn) -> None:
    sheet = body.sheet
    for at, header in enumerate(body.headers):
        if not header and (body.cells[at] != "").any():
            warn(f"{body.name}: ignored column {at + 1}, which has no header.")
    if 0 < len(marked := body.lines[np.asarray(body.cells[0].str.startswith("#"))]) < len(body.lines):
        warn(
            f"{body.name}, line {marked[0]}: begins with #, but was read as a row. Remove it to leave it out."
        )
    if len(body.lines) > 1 and is_total(name := body.cells.iat[-1, 0]):
        warn(
            f"{body.name}, line {body.lines[-1]}: {quoted(name)} was read as a row. If it is a sum, remove it."
        )
    for line in body.note_lines:
        text = sheet.cells.iloc[np.searchsorted(sheet.lines, line)]
        warn(f"{body.name}, line {line}: skipped {quoted(' '.join(filter(None, text)))} as a closing note.")


def read_names(body: Body, column: Column, at: int, warn: Warn | None) -> pd.Series:
    cells = body.cells[at]
    if cells.str.fullmatch(
        r"((0|[1-9]\d*)\.0)?"
    ).all():  # pandas writes whole ids so, in a column with blanks
        cells = cells.str.removesuffix(".0")
    if cells.str.startswith("'").any():  # it keeps a name like =1+1 from running in a spreadsheet
        cells = cells.str.replace(r"^'([=+\-@])", r"\1", regex=True)
    if not (plain := cells.str.isascii()).all():
        cells = cells.str.normalize("NFC").str.replace("\u00a0", " ")  # names that look alike are alike
        if warn and body.sheet.assumed_encoding:
            warn(
                f"{body.name}: is not UTF-8, so it was read as Windows-1252. "
                f"If {quoted(cells[~plain].iloc[0])} "
                f"looks wrong, {how_to_set('encoding', 'cp1250')}."
            )
    if not column.choices:
        return cells
    choices = {header_key(choice): choice for choice in column.choices}
    codes, distinct = pd.factorize(cells)
    chosen = pd.array([choices.get(header_key(text), "") for text in distinct], dtype="str").take(codes)
    body.flag_cells(
        (chosen == "") & (cells != ""), at, f"is not known. Write one of: {', '.join(column.choices)}."
    )
    return pd.Series(chosen)


def read_numbers(body: Body, columns: dict[Column, int]) -> dict[str, Floats]:
    shares = [at for column, at in columns.items() if column.maximum == 1]
    values = body.numbers(list(columns.values()), shares=shares)
    for column, at in columns.items():
        if column.minimum is not None:
            complaint = "is negative" if column.minimum == 0 else "is too small"
            body.flag_cells(
                values[at] < column.minimum, at, f"{complaint}. Write {column.minimum:g} or more."
            )
        if column.maximum is not None:
            hint = " (80% is 0.8)" if at in shares else ""
            body.flag_cells(
                values[at] > column.maximum, at, f"is too large. Write {column.maximum:g} or less{hint}."
            )
    return {column.name: values[at] for column, at in columns.items()}


def zone_of_column(body: Body, at: int, timezone: Timezone) -> Timezone:
    """The time zone of the column's times that have no offset."""
    return (
        "UTC"
        if split_unit(body.keys[at])[1] == "utc"
        else getattr(body.options, "timezone", None) or timezone
    )


def _read_times(
    body: Body, columns: dict[Column, int], timezone: Timezone, keys: list[pd.Series]
) -> dict[str, pd.Index]:
    written = body.written_times({at: body.cells[at] for at in columns.values()})
    times = {}
    for column, at in columns.items():
        if column.clock and _is_clock_alone(written[at]):
            times[column.name] = pd.TimedeltaIndex(written[at].wall.view("timedelta64[us]"))
        else:
            zone = zone_of_column(body, at, timezone)
            times[column.name] = as_times(
                body.instants(at, written[at], zone, keys, ties=len(columns) == 1), timezone
            )
    return times


def _is_clock_alone(times: WrittenTimes) -> bool:
    return bool(times.dateless.any() and (times.dateless | (times.wall == NO_TIME)).all())


def _with_default(values: object, column: Column, rows: int, timezone: Timezone) -> pd.Series:
    default = None if column.required else column.default
    if column.kind == "text":
        texts = pd.Series("" if values is None else values, index=pd.RangeIndex(rows), dtype="str")
        if column.required or default == "":
            return texts
        return (texts if isinstance(default, str) else texts.astype(object)).where(texts != "", default)
    if values is None:
        values = (
            np.full(rows, np.nan) if column.kind == "number" else as_times(np.full(rows, NO_TIME), timezone)
        )
    return pd.Series(values) if pd.isna(default) else pd.Series(values).fillna(default)
