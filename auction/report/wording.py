"""Names and units as a reader sees them."""

from auction.results.result import Result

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
