"""The files of one case."""

from collections.abc import Sequence
from pathlib import Path

from auction.files.columns import Column, best_header
from auction.files.containers import read_sheets
from auction.files.faults import listed, quoted
from auction.files.local_time import Timezone
from auction.files.options import FileRef, ReadOptions, how_to_set
from auction.files.plain_series import plain_columns, read_plain
from auction.files.publishers import read_published, refuse_imports
from auction.files.readings import Request, to_series
from auction.files.series import TimeSeries
from auction.files.sheet import Sheet, header_key
from auction.files.table import BadNumbers, Table, to_table
from clearing.errors import InputError

_SERIES_SETTINGS = ("zone", "direction", "sequence", "column", "period", "price_per")


class CaseFiles:
    """Reads tables and time series relative to `folder`, and keeps the warnings that this gives."""

    def __init__(self, folder: Path | str, timezone: Timezone, options: ReadOptions | None = None) -> None:
        self.folder = Path(folder)
        self.timezone = timezone
        self.options = options or ReadOptions()
        self.warnings: list[str] = []
        self._series: dict[tuple[FileRef, str], TimeSeries] = {}

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def table(self, ref: FileRef | str, columns: Sequence[Column]) -> Table:
        ref = FileRef.model_validate(ref).with_defaults(self.options)
        if unused := [key for key in _SERIES_SETTINGS if getattr(ref, key) is not None]:
            raise InputError(
                f"{ref.path}: {' and '.join(unused)} can be set only for a time series. Remove it."
            )
        return to_table(_only_match(self.sheets(ref), columns, ref), columns, self.timezone, self.warn)

    def table_to_check(self, ref: FileRef | str, columns: Sequence[Column]) -> Table:
        """Bad numbers wait among the table's faults, to be told with the caller's. It must `raise_faults`."""
        try:
            return self.table(ref, columns)
        except BadNumbers as error:
            return error.table

    def series(self, ref: FileRef | str, quantity: str) -> TimeSeries:
        ref = FileRef.model_validate(ref).with_defaults(self.options)
        if (ref, quantity) not in self._series:
            request = Request(ref, quantity, self.timezone, self.warn)
            sheets = self.sheets(ref)
            published = read_published(sheets, request)
            readings = published or [read_plain(_only_match(sheets, plain_columns(request), ref), request)]
            self._series[ref, quantity] = to_series(readings, request, bool(published))
        return self._series[ref, quantity]

    def sheets(self, ref: FileRef | str) -> list[Sheet]:
        """The raw cells of the file, or of its chosen member and sheet."""
        ref = FileRef.model_validate(ref).with_defaults(self.options)
        path = self.folder / ref.path
        if "\\" in ref.path:  # a case written on Windows
            path = self.folder / ref.path.replace("\\", "/")
        sheets = read_sheets(path, ref, name=ref.path, members=[ref.member] if ref.member else None)
        if not sheets and ref.member:
            members = listed(sorted({sheet.member for sheet in read_sheets(path, ref, name=ref.path)}))
            raise InputError(
                f"{ref.path}: has no member {quoted(ref.member)} with a table. Choose from: {members}."
            )
        if not sheets:
            raise InputError(f"{ref.path}: the file is empty. It needs a header and rows.")
        chosen = [
            sheet for sheet in sheets if ref.sheet is None or header_key(sheet.tab) == header_key(ref.sheet)
        ]
        if not chosen:
            tabs = listed(sheet.tab for sheet in sheets if sheet.tab)
            remedy = f"Choose from: {tabs}." if tabs else "It is no workbook, so remove the setting."
            raise InputError(f"{ref.path}: has no sheet {quoted(ref.sheet or '')}. {remedy}")
        return chosen


def _only_match(sheets: list[Sheet], columns: Sequence[Column], ref: FileRef) -> Sheet:
    """The one sheet with all required columns; failing that, the nearest, whose faults will be named."""
    found = [sum(column.required for column in best_header(sheet, columns)[1]) for sheet in sheets]
    complete = max(found) == sum(column.required for column in columns)
    for sheet in [] if complete else sheets:
        refuse_imports(sheet)
    best = [sheet for sheet, count in zip(sheets, found, strict=True) if count == max(found)]
    if best[1:] and complete:
        members = sorted({sheet.member for sheet in best})
        setting, names = ("member", members) if members[1:] else ("sheet", [sheet.tab for sheet in best])
        raise InputError(
            f"{ref.path}: holds several such tables: {listed(names)}. "
            f"To choose, {how_to_set(setting, names[0])}."
        )
    return best[0]
