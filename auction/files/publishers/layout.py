"""What the readers of publishers' files share."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from auction.files.body import Body
from auction.files.faults import listed
from auction.files.local_time import on_the_clock
from auction.files.readings import Readings, Request
from auction.files.sheet import Sheet
from auction.files.time_spellings import DAY, MINUTE
from clearing.arrays import Floats, Ints
from clearing.errors import InputError


@dataclass(frozen=True)
class Layout:
    """`signs` are patterns that each match a whole header key of the layout. `read` heeds the settings `takes`."""

    title: str
    signs: Sequence[str]
    quantities: Sequence[str]
    read: Callable[[Body, Request], Readings]
    takes: Sequence[str] = ("column",)

    def header_row(self, sheet: Sheet) -> int | None:
        patterns = [re.compile(sign) for sign in self.signs]
        for row, keys in enumerate(sheet.top_keys):
            if all(any(map(pattern.fullmatch, keys)) for pattern in patterns):
                return row
        return None


def matching(body: Body, pattern: str) -> list[int]:
    return [at for at, key in enumerate(body.keys) if re.fullmatch(pattern, key)]


def column(body: Body, pattern: str, what: str) -> int:
    """The first column whose header key matches."""
    if found := matching(body, pattern):
        return found[0]
    raise InputError(
        f"{body.name}, line {body.header_line}: no column holds {what}; the header has "
        f"{listed(filter(None, body.headers))}. Download the file again with that column."
    )


def chosen_column(body: Body, request: Request) -> int | None:
    """The column that the case names, with or without its unit."""
    if request.ref.column is None:
        return None
    names = request.choose(
        "column", filter(None, body.headers), lambda header: re.split(r"[(\[]", header)[:1]
    )
    return body.headers.index(names[0])


def value_column(body: Body, request: Request, pattern: str) -> int:
    chosen = chosen_column(body, request)
    return column(body, pattern, request.quantity) if chosen is None else chosen


def counted_periods(body: Body, days: Ints, numbers: Floats, at: int, place: str) -> tuple[Ints, Ints]:
    """Starts and ends of quarter-hours that are counted from midnight: up to 92, 96 or 100 a day."""
    body.require_times(days)
    midnight, quarter = on_the_clock(days, place), 15 * MINUTE
    in_day = (on_the_clock(days + DAY, place) - midnight) // quarter
    valid = (numbers >= 1) & (numbers <= in_day) & (numbers == np.round(numbers))
    body.flag_cells(~valid, at, "is not the number of a quarter-hour of that day. Correct it.")
    body.raise_faults()
    ends = midnight + numbers.astype(np.int64) * quarter
    return ends - quarter, ends
