"""Synthetic files, and short ways to read them."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from auction.files import CaseFiles, Column, FileRef
from clearing.errors import InputError
from clearing.grid import TimeGrid

BERLIN = "Europe/Berlin"
ORDERS = [
    Column("id", "text"),
    Column("side", "text", choices=("buy", "sell")),
    Column("start", "time"),
    Column("price", "number"),
    Column("mw", "number", minimum=0),
    Column("zone", "text", default="main"),
    Column("min_ratio", "number", default=1.0, minimum=0, maximum=1),
]
TRIPS = [
    Column("vehicle", "text"),
    Column("departure", "time", clock=True),
    Column("arrival", "time", clock=True),
    Column("kwh", "number"),
]


class Folder:
    """Writes a file and reads it back."""

    def __init__(self, path):
        self.path, self.warnings = path, []

    def _open(self, content, timezone):
        (self.path / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        files = CaseFiles(self.path, timezone)
        self.warnings = files.warnings
        return files

    def table(self, content, columns=ORDERS, timezone=BERLIN, **settings):
        return self._open(content, timezone).table(FileRef(path="f.csv", **settings), columns)

    def series(self, content, quantity="price", timezone=BERLIN, **settings):
        return self._open(content, BERLIN).series(
            FileRef(path="f.csv", **settings, timezone=None if timezone == BERLIN else timezone), quantity
        )


def refusal(read, *arguments, **settings):
    with pytest.raises(InputError) as error:
        read(*arguments, **settings)
    return str(error.value)


def grid(start, hours, minutes=60, timezone=BERLIN):
    first = pd.Timestamp(start, tz=timezone)
    return TimeGrid.regular(first, first + pd.Timedelta(hours=hours), minutes)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(raw := io.BytesIO())
    return raw.getvalue()


def zipped(members):
    with zipfile.ZipFile(raw := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return raw.getvalue()
