"""The files of a feed, in a zip archive or a folder, at any depth."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from auction.files import Column, ReadOptions, Sheet, Table, listed, quoted, read_sheets, to_table
from clearing.errors import InputError

_CLOCK = r"^(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?$"


class Feed:
    """Reads tables on demand, and keeps the notes on what was assumed or left out."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        self.path, self.name, self._options = path, path.resolve().name, options
        self.notes: list[str] = []
        if path.is_dir():
            found = [each.relative_to(path).as_posix() for each in path.rglob("*") if _is_trips(each.name)]
        else:
            found = [
                sheet.member for sheet in read_sheets(path, options, members=["trips.txt"]) if sheet.member
            ]
        self._folder = self._only_folder([PurePosixPath(each).parent for each in found])

    def _only_folder(self, folders: list[PurePosixPath]) -> PurePosixPath:
        if not folders:
            raise InputError(
                f"{self.path}: holds no trips.txt, so it is no GTFS feed. Name the feed's zip archive or folder; "
                "if it is an archive within an archive, unpack the outer one."
            )
        if PurePosixPath() in folders:
            return PurePosixPath()
        if folders[1:]:
            names = listed(sorted(map(str, folders)))
            raise InputError(
                f"{self.path}: holds several feeds: {names}. Unpack it, and name one of these folders."
            )
        return folders[0]

    def _sheet(self, file: str) -> Sheet | None:
        if self.path.is_dir():
            paths = sorted(
                each for each in (self.path / self._folder).iterdir() if each.name.casefold() == file
            )
            sheets = (
                read_sheets(paths[0], self._options, name=f"{self.name}/{self._folder / file}")
                if paths
                else []
            )
        else:
            sheets = read_sheets(self.path, self._options, members=[str(self._folder / file)])
            sheets = [sheet for sheet in sheets if PurePosixPath(sheet.member).parent == self._folder]
        return sheets[0] if sheets else None

    def table(self, file: str, columns: Sequence[Column], required: bool = False) -> Table:
        """An optional file that is absent or has no rows gives an empty table."""
        sheet = self._sheet(file)
        if sheet is None or len(sheet.lines) < 2:
            if required:
                raise InputError(
                    f"{self.name}: {file} is missing or has no rows. Download the whole feed again."
                )
            kinds = {
                column.name: pd.Series(dtype="str" if column.kind == "text" else float) for column in columns
            }
            return Table(f"{self.name}/{file}", pd.DataFrame(kinds), frozenset(), np.empty(0, dtype=np.int64))
        table = _every_row(sheet, columns)
        if sheet.assumed_encoding:
            self.notes.append(
                f"{table.name}: is not UTF-8, so it was read as Windows-1252. "
                "If names look wrong, import with --set files.encoding=NAME."
            )
        if len(skipped := np.setdiff1d(sheet.lines, table.lines)[1:]):
            self.notes.append(
                f"{table.name}: passed over as headers or comments: line {some(map(str, skipped))}."
            )
        return table


def _every_row(sheet: Sheet, columns: Sequence[Column]) -> Table:
    """A last row like `Dial a Ride,,3` passes for a closing note, but not once it begins with a number."""
    table = to_table(sheet, columns)
    closing = sheet.cells[sheet.lines > table.lines.max(initial=sheet.lines[0])]
    if closing.empty or ((closing != "").sum(axis=1) < 2).any():
        return table
    numbered = pd.concat(
        [pd.Series("0", sheet.cells.index, dtype="str"), sheet.cells], axis=1, ignore_index=True
    )
    return to_table(replace(sheet, cells=numbered), columns)


def _is_trips(name: str) -> bool:
    return name.casefold() == "trips.txt"


def rows_of(table: Table, chosen: pd.Series) -> Table:
    """Faults are looked for only in the rows that the day uses."""
    return Table(table.name, table.frame[chosen].reset_index(drop=True), table.given, table.lines[chosen])


def seconds(table: Table, column: str) -> pd.Series:
    """A column of times like 25:10:00, as seconds into the service day; NaN where blank or flagged."""
    cells = table.frame[column]
    codes, distinct = pd.factorize(cells)
    parts = pd.Series(distinct, dtype="str").str.extract(_CLOCK).astype(float)
    values = pd.Series((3600 * parts[0] + 60 * parts[1] + parts[2].fillna(0)).to_numpy()[codes])
    bad = values.isna() & (cells != "")
    table.flag(bad, lambda row: f"{quoted(cells[row])} is not a time. Write it like 25:10:00.", column)
    return values


def some(names: Iterable[str], most: int = 12) -> str:
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if every[most:] else "")
