"""Imports lists of regelleistung.net and loads the reserve market of the resulting case."""

import pandas as pd

from auction.case.reserve import ReserveSettings, load_reserve, with_preset
from auction.files import CaseFiles
from auction.importers.regelleistung import convert
from clearing.grid import TimeGrid, parse_minutes
from clearing.settings import SolverSettings

FCR_MONTH = [
    "RESULT_LIST_ANONYM_CAPACITY_MARKET_FCR_2022-01.xlsx",
    "LIST_OF_TENDERS_CAPACITY_MARKET_FCR_2022-01.xlsx",
    "RESULT_OVERVIEW_CAPACITY_MARKET_FCR_2022-01.xlsx",
]
AFRR_MONTH = [
    "RESULT_LIST_ANONYM_CAPACITY_MARKET_aFRR_2024-01-01_2024-01-31.xlsx.zip",
    "LIST_OF_TENDERS_CAPACITY_MARKET_aFRR_2024-01-01_2024-08-31.xlsx",
    "RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2024-01-01_2024-08-31.xlsx",
]


def imported_market(paths, folder, **rules):
    """The inputs of the case's only market, and the notes and warnings."""
    case = convert(paths)
    for name, table in case.tables.items():
        table.to_parquet(folder / name)  # the reader goes by content, and this is quicker than text
    ((market, table),) = case.settings["markets"].items()
    settings, time = ReserveSettings(**with_preset(market, table | rules)), case.settings["time"]
    start, end = (pd.Timestamp(time[edge], tz=time["timezone"]) for edge in ("start", "end"))
    span, files = (
        TimeGrid.by_clock(start, end, parse_minutes(settings.product)),
        CaseFiles(folder, time["timezone"]),
    )
    return load_reserve(market, settings, files, span, SolverSettings(), 0, {}), case.notes + files.warnings
