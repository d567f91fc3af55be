"""Names and units as a reader sees them."""

import re
from collections.abc import Sequence

import pandas as pd

from auction.report.blocks import moment
from auction.results.result import Result
from auction.results.summary import versions
from auction.results.terminal import MARKET_NAMES
from clearing.grid import TimeGrid
from clearing.parties import OTHER_PARTIES

_NAMES = MARKET_NAMES | {"tso": "TSO", "ip": "IP"}
_KINDS = {
    "ev_fleet": "EV fleet",
    "vpp": "Virtual power plant",
    "file_buyers": "Buyers in the bid files",
    "file_sellers": "Sellers in the bid files",
    "file_traders": "Traders in the bid files",
}


def money(result: Result) -> str:
    return result.case.settings.currency or "money"


def price_unit(result: Result, market: str) -> str:
    return f"{money(result)}/MW/h" if market in result.case.reserves else f"{money(result)}/MWh"


def words(key: str) -> str:
    """One of our own keys, such as a market or a status, as the start of a sentence."""
    return _NAMES.get(key, key.replace("_", " ").capitalize())


def kind_name(kind: str) -> str:
    return _KINDS.get(kind, kind if ":" in kind else words(kind))


def party_name(name: str) -> str:
    """A user's name stays as it is written."""
    return words(name) if name in OTHER_PARTIES else name


def made_with() -> str:
    return ", ".join(f"{name} {version}" for name, version in versions().items())


def first_lines(lines: Sequence[str], most: int = 12) -> list[str]:
    more = len(lines) - most
    return [*lines[:most], *[f"And {more:,} more, in the files beside this page."] * (more > 0)]


def count(how_many: int, thing: str, things: str = "") -> str:
    return f"{how_many:,} {thing if how_many == 1 else things or thing + 's'}"


def period_name(grid: TimeGrid, period: int) -> str:
    start, end = grid.edges[period], grid.edges[period + 1]
    return f"{moment(start)} to {moment(end)[11:] if end - start < pd.Timedelta(days=1) else moment(end)}"


def shown_of(shown: int, total: int, things: str, which: str) -> str:
    """For a caption: what was chosen, where not everything is shown."""
    return f" Shown: {shown:,} of {total:,} {things}, {which}." if shown < total else ""


def in_counting_order(names: pd.Series) -> list[str]:
    """Bus 2 comes before bus 10."""
    return sorted(names.unique(), key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))
