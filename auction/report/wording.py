"""Names and units as a reader sees them."""

import pandas as pd

from auction.report.blocks import moment
from auction.results.result import Result
from clearing.grid import TimeGrid

_NAMES = {"day_ahead": "Day-ahead", "fcr": "FCR", "afrr": "aFRR", "tso": "TSO", "ip": "IP"}


def money(result: Result) -> str:
    return result.case.settings.currency or "money"


def price_unit(result: Result, market: str) -> str:
    return f"{money(result)}/MW/h" if market in result.case.reserves else f"{money(result)}/MWh"


def words(key: str) -> str:
    """One of our own keys, such as a market or a status, as the start of a sentence."""
    return _NAMES.get(key, key.replace("_", " ").capitalize())


def count(how_many: int, thing: str, things: str = "") -> str:
    return f"{how_many:,} {thing if how_many == 1 else things or thing + 's'}"


def period_name(grid: TimeGrid, period: int) -> str:
    start, end = grid.edges[period], grid.edges[period + 1]
    return f"{moment(start)} to {moment(end)[11:] if end - start < pd.Timedelta(days=1) else moment(end)}"


def shown_of(shown: int, total: int, things: str, which: str) -> str:
    """For a caption: what was chosen, where not everything is shown."""
    return f" Shown: {shown:,} of {total:,} {things}, {which}." if shown < total else ""
