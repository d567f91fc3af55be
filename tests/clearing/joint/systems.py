"""Small systems for the tests of joint clearing."""

import numpy as np

from clearing.audit.joint import audit_joint
from clearing.bids import ReserveBids
from clearing.bids.headroom import Headroom
from clearing.grid import TimeGrid
from clearing.joint import ReserveCall, clear_jointly
from clearing.reserve import Requirement, ReserveMarket, ReserveRules
from tests.clearing.day_ahead.books import book, market, step


def offer(name, mw, price=0.0, direction="up", **more):
    return {"id": name, "bidder": name, "mw": mw, "price": price, "direction": direction, "period": 0, **more}


def call(where, offers, requirement, name="afrr", minutes=None, held_mw=None, outside=None, **rules):
    """`requirement` is upward MW, or columns. A product lasts the whole day unless `minutes` is given."""
    day = where.grid
    grid = TimeGrid.regular(day.start, day.end, minutes or int(day.edge_minutes[-1]))
    columns = {
        key: [row.get(key, value) for row in offers] for key, (_, value) in ReserveBids.COLUMNS.items()
    }
    if requirement is not None:
        given = requirement if isinstance(requirement, dict) else {"mw": requirement, "direction": "up"}
        requirement = Requirement.of(**given)
    reserve = ReserveMarket(name, grid, ReserveRules(**rules), where.solver, requirement, outside)
    return ReserveCall(ReserveBids.of(**columns), reserve, held_mw)


def plant(name, mw, periods=1, min_mw=0.0):
    return Headroom(name, np.full(periods, min_mw), np.full(periods, float(mw)))


def two_plants(demand_mw=120, periods=1):
    """100 MW at 20, and 100 MW at 50."""
    demand_mw = np.broadcast_to(demand_mw, periods)
    rows = [("cheap", "sell", [100] * periods, 20), ("dear", "sell", [100] * periods, 50)]
    rows.append(("town", "buy", demand_mw, 1000))
    return [step(name, side, mw[t], price, t) for name, side, mw, price in rows for t in range(periods)]


def cleared(bids, where, calls, headrooms, revise=None):
    """Clear, and insist on a clean audit."""
    result = clear_jointly(bids, where, calls, headrooms, revise)
    assert audit_joint(result) == []
    return result


def with_two_plants(offers, requirement, demand_mw=120, **more):
    where = market()
    calls = [call(where, offers, requirement, **more)]
    return cleared(book(*two_plants(demand_mw)), where, calls, [plant("cheap", 100), plant("dear", 100)])


def reserve_mw(result, name="afrr"):
    return result.reserves[name].awards.groupby("id")["awarded_mw"].sum().to_dict()


def prices(result, direction="up", name="afrr"):
    """The energy prices, then the reserve prices."""
    return [*result.day_ahead.price_in("system"), *result.reserves[name].price_in("system", direction)]
