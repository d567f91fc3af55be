"""Small reserve auctions, written briefly."""

import pandas as pd

from clearing.audit.reserve import audit_reserve
from clearing.bids import ReserveBids
from clearing.grid import TimeGrid
from clearing.reserve import Requirement, ReserveMarket, ReserveRules, clear_reserve

START = pd.Timestamp("2025-01-15 00:00", tz="Europe/Berlin")


def products(count=1, hours=1):
    return TimeGrid.by_clock(START, START + pd.Timedelta(hours=count * hours), 60 * hours)


def bids_of(price, mw, **columns):
    """Bids b0, b1, ... for the first product, each its own bidder."""
    names = [f"b{number}" for number in range(len(price))]
    return ReserveBids.of(**{"id": names, "bidder": names, "period": 0, "price": price, "mw": mw} | columns)


def market_of(requirement, name="fcr", grid=None, **rules):
    """`requirement` is a volume or the columns of one."""
    columns = requirement if isinstance(requirement, dict) else {"mw": requirement}
    rules = ReserveRules(**{"price_cap": 100} | rules)
    return ReserveMarket(name, grid or products(), rules, requirement=Requirement.of(**columns))


def cleared(bids, market):
    result = clear_reserve(bids, market)
    violations = audit_reserve(result)
    assert not violations, violations
    return result


def awarded(result):
    return result.awards["awarded_mw"].tolist()


def zone_prices(result):
    return dict(zip(result.prices["zone"], result.prices["price"], strict=True))


def quarters():
    return TimeGrid.regular(START, START + pd.Timedelta(hours=1), 15)


def afrr_result(**rules):
    """Up: 4 MW at 50, then 2 and 6 MW at 80. Down: 5 MW that pay 30, then 5 MW that ask 10."""
    direction = ["up", "up", "up", "down", "down"]
    bids = bids_of([1] * 5, [4, 2, 6, 5, 5], direction=direction, energy_price=[50, 80, 80, 30, -10])
    return cleared(bids, market_of({"mw": [12, 10], "direction": ["up", "down"]}, "afrr", **rules))
