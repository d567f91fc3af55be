"""The one reader of tables and time series, whatever their container, spelling or publisher.

Other packages import from here alone.
"""

from auction.files.case_files import CaseFiles
from auction.files.columns import REQUIRED, Column
from auction.files.containers import read_sheets, read_text
from auction.files.faults import listed, quoted
from auction.files.limits import refuse_above
from auction.files.options import FileRef, ReadOptions, TimezoneName, known_timezone
from auction.files.publishers.regelleistung_lists import Listing, read_listings
from auction.files.series import TimeSeries
from auction.files.sheet import Sheet, header_key
from auction.files.table import Table, to_table

__all__ = [
    "REQUIRED",
    "CaseFiles",
    "Column",
    "FileRef",
    "Listing",
    "ReadOptions",
    "Sheet",
    "Table",
    "TimeSeries",
    "TimezoneName",
    "header_key",
    "known_timezone",
    "listed",
    "quoted",
    "read_listings",
    "read_sheets",
    "read_text",
    "refuse_above",
    "to_table",
]
