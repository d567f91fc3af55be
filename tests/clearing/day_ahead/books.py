"""Small books for the day-ahead tests."""

import numpy as np
import pandas as pd

from clearing.audit.day_ahead import audit_day_ahead
from clearing.bids import Book, Orders, StorageBid, UnitOffer
from clearing.day_ahead import DayAheadMarket, DayAheadRules, clear_day_ahead
from clearing.grid import TimeGrid
from clearing.network import Network

START = pd.Timestamp("2025-04-01", tz="Europe/Rome")


def grid(periods=1, minutes=60, start=START):
    return TimeGrid.regular(start, start + pd.Timedelta(minutes=periods * minutes), minutes)


def market(periods=1, minutes=60, network=None, outside=None, start=START, **rules):
    prices = None if outside is None else {"system": np.array(outside, dtype=float)}
    return DayAheadMarket(
        grid(periods, minutes, start), DayAheadRules(**rules), network=network, outside_prices=prices
    )


def step(name, side, mw, price, period=0, **more):
    return [{"id": name, "bidder": name, "side": side, "mw": mw, "price": price, "period": period, **more}]


def block(name, side, profile, price, **more):
    more = {"type": "block", "scope": "test", **more}
    return [step(name, side, mw, price, period, **more)[0] for period, mw in enumerate(profile) if mw]


def book(*orders, storage=(), units=()):
    rows = [row for order in orders for row in order]
    columns = {
        name: [row.get(name, default) for row in rows] for name, (_, default) in Orders.COLUMNS.items()
    }
    return Book(Orders.of(**columns), tuple(storage), tuple(units))


def fleet(name, periods, need_mwh, charge_max_mwh, **more):
    given = {
        "extra_mwh": 0,
        "soc_start_mwh": 0,
        "trip_mwh": np.zeros(periods),
        "soc_min_mwh": np.zeros(periods),
    }
    most = np.full(periods, charge_max_mwh, dtype=float)
    return StorageBid(id=name, bidder=name, need_mwh=need_mwh, charge_max_mwh=most, **given | more)


def battery(name, periods, mwh, step_mwh, **more):
    sizes = {
        "soc_max_mwh": np.full(periods, float(mwh)),
        "discharge_max_mwh": np.full(periods, float(step_mwh)),
    }
    return fleet(name, periods, 0, step_mwh, **sizes | more)


def unit(name, max_mw, price, **more):
    return UnitOffer(id=name, bidder=name, step_ends_mw=(max_mw,), step_prices=(price,), **more)


def network(*branches, periods=1):
    """Each branch is from, to, limit in both directions, and for a line its reactance."""
    most = np.array([np.broadcast_to(branch[2], periods) for branch in branches], dtype=float)
    reactance = np.array([branch[3] if len(branch) > 3 else np.nan for branch in branches])
    return Network(tuple(b[0] for b in branches), tuple(b[1] for b in branches), -most, most, reactance)


def cleared(bids, where=None, revise=None):
    """Clear, and insist on a clean audit."""
    result = clear_day_ahead(bids, where or market(), revise)
    assert audit_day_ahead(result) == []
    return result


def awarded(result):
    return result.awards.groupby("id")["awarded_mw"].sum().to_dict()


def status(result):
    return result.awards.groupby("id")["status"].first().to_dict()


def by_bidder(result, column):
    return result.surplus.set_index("bidder")[column].to_dict()


def paid(result):
    return result.payments.set_index(["bidder", "item"])["amount"].to_dict()
