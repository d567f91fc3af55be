"""The columns that a table should have, and which of a file's headers they are."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any, Literal

from auction.files.body import Body
from auction.files.faults import listed, quoted
from auction.files.sheet import Sheet, header_key

REQUIRED: Any = object()
_WITH_UNIT = re.compile(r"(.+?)_?[(\[]_?(?:in_)?(.+?)_?[)\]]")
_MONEY = r"([a-z]{3}|[€$£])"


@dataclass(frozen=True, eq=False)
class Column:
    """With `clock`, a column of clock times alone (07:23, 25:10) is read as the time since local midnight."""

    name: str
    kind: Literal["text", "number", "time"]
    default: Any = REQUIRED
    choices: Sequence[str] = ()
    minimum: float | None = None
    maximum: float | None = None
    clock: bool = False
    aliases: Sequence[str] = ()

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    def is_called(self, key: str) -> bool:
        """Whether a header names this column, alone or with the unit that the column has anyway."""
        names = [header_key(name) for name in (self.name, *self.aliases)]
        if key in names:
            return True
        stem, unit = split_unit(key)
        return bool(unit) and (f"{stem}_{unit}" in names or (stem in names and self._has_unit(unit)))

    def _has_unit(self, unit: str) -> bool:
        if self.kind == "time":
            return unit in ("utc", "local", "local_time")
        if "price" in self.name:
            return bool(re.fullmatch(_MONEY + "(/mwh|/mw/h)", unit))
        return unit == self.name.rsplit("_")[-1]


def split_unit(key: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(key)
    return (found[1], found[2]) if found else (key, "")


def best_header(sheet: Sheet, columns: Sequence[Column]) -> tuple[int, list[Column]]:
    """The row that names the most columns, and those columns. Failing any, the first of the fullest rows."""
    names = {header_key(name) for column in columns for name in (column.name, *column.aliases)}
    candidates = [
        [key for key in keys if key in names or key.endswith((")", "]"))] for keys in sheet.top_keys
    ]
    found = [[column for column in columns if any(map(column.is_called, keys))] for keys in candidates]
    row = max(
        range(len(found)),
        key=lambda row: (len(found[row]), sum(map(bool, sheet.top[row])) * (not any(found))),
    )
    return row, found[row]


def match_headers(
    body: Body, columns: Sequence[Column], warn: Callable[[str], None] | None
) -> dict[str, int]:
    """Each given column's position. With `warn`, others are reported, as faults if they look misspelt."""
    place = f"{body.name}, line {body.header_line}"
    positions = {}
    for column in columns:
        found = [at for at, key in enumerate(body.keys) if column.is_called(key)]
        found = [at for at in found if body.keys[at] == header_key(column.name)] or found
        if found[1:]:
            headers = listed(body.headers[at] for at in found)
            body.faults.append(
                f"{place}: the column {column.name} is there more than once ({headers}). Keep one."
            )
        if found:
            positions[column.name] = found[0]
    absent = [column for column in columns if column.name not in positions]
    others = [at for at, key in enumerate(body.keys) if key and at not in positions.values()]
    for at in others[:] if warn else []:
        if meant := next((column for column in absent if _resembles(body.keys[at], column.name)), None):
            body.faults.append(
                f"{place}, column {body.headers[at]}: unknown column. Did you mean {meant.name}? "
                "Rename it, and convert its values if their unit differs; "
                "if it is something else, give it a name less alike."
            )
            absent.remove(meant)
            others.remove(at)
    for column in absent:
        if column.required:
            body.faults.append(
                f"{place}: the column {column.name} is missing. "
                f"The header has {listed(filter(None, body.headers))}; "
                f"it needs {', '.join(column.name for column in columns if column.required)}."
            )
    if warn and others:
        warn(
            f"{place}: ignored the unknown column{'s' * (len(others) > 1)} "
            f"{', '.join(quoted(body.headers[at]) for at in others[:20])}. "
            f"The known ones are {', '.join(column.name for column in columns)}."
        )
    return positions


def _resembles(key: str, name: str) -> bool:
    name, stem = header_key(name), split_unit(key)[0]
    one_slip = len(key) == len(name) > 3 and sum(a != b for a, b in zip(key, name, strict=True)) == 1
    without_unit = re.sub(r"_[km]wh?$", "", stem) == re.sub(r"_[km]wh?$", "", name)
    return (
        one_slip
        or without_unit
        or sorted(key) == sorted(name)
        or SequenceMatcher(None, stem, name).ratio() >= 0.8
    )
