"""The one reader of tables and time series, whatever their container, spelling or publisher."""

from auction.files.case_files import CaseFiles
from auction.files.columns import REQUIRED, Column
from auction.files.containers import read_sheets
from auction.files.options import FileRef, ReadOptions
from auction.files.series import TimeSeries
from auction.files.sheet import Sheet, header_key
from auction.files.table import Table, to_table
from auction.files.text import decode_text

__all__ = [
    "REQUIRED",
    "CaseFiles",
    "Column",
    "FileRef",
    "ReadOptions",
    "Sheet",
    "Table",
    "TimeSeries",
    "decode_text",
    "header_key",
    "read_sheets",
    "to_table",
]
