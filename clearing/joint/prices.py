"""One set of prices out of all that support the quantities, chosen as each market does on its own."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clearing.arrays import Floats, highest_by
from clearing.day_ahead.polytope import Polytope
from clearing.day_ahead.pricing.supporting import middle_prices
from clearing.joint.duals import supporting_duals
from clearing.joint.quantities import Quantities
from clearing.joint.reserves import Reserve
from clearing.solver import Arrays, Term, matrix_of
from clearing.units import CRUMB_MW


@dataclass(frozen=True, eq=False)
class Prices:
    energy: Floats  # by node
    reserves: list[Floats]  # by market, then area
    node_duals: Floats  # the energy prices before the floor is applied
    row_duals: Floats


def choose_prices(outcome: Quantities) -> Prices:
    """Energy takes the middle of its interval. Then reserve takes the lowest prices, by least squares."""
    model, duals = outcome.model, supporting_duals(outcome)
    nodes, width = model.auction.nodes, len(duals.cost)
    energy = middle_prices(model.problem, duals)
    duals = duals.fixing(np.arange(nodes), energy)
    floors = [_floor(reserve) for reserve in model.reserves]
    for reserve, floor in zip(model.reserves, floors, strict=True):
        duals = _with_price_columns(duals, reserve, floor, nodes)
    columns, floor = np.arange(width, len(duals.cost)), duals.lower[width:]
    point = Polytope(duals, model.auction.market.solver).nearest(columns, floor, np.ones(len(columns)))
    by_market = np.split(point[columns], np.cumsum([len(each) for each in floors]))
    reserves = [
        _published(reserve, price, outcome.values[reserve.awarded])
        for reserve, price in zip(model.reserves, by_market, strict=False)
    ]
    return Prices(
        _floored(outcome, energy), reserves, energy, point[nodes : nodes + len(outcome.held.row_lower)]
    )


def _floored(outcome: Quantities, prices: Floats) -> Floats:
    """Where downward reserve waits for a buyer of energy, the dual can lie far below every bid."""
    model = outcome.model
    for reserve in model.reserves:
        forces_output = reserve.goes("down") & np.isin(reserve.bidder, model.sharing)
        if (outcome.values[reserve.awarded[forces_output]] > CRUMB_MW).any():
            return np.maximum(prices, np.fmin(model.auction.market.price_floor, model.auction.outside_price))
    return prices


def _floor(reserve: Reserve) -> Floats:
    """By area: zero, or the lowest bid in its auction where that is negative."""
    tender = reserve.tender
    lowest = -highest_by(tender.auction, -tender.score, tender.needs.auction_count)
    return np.minimum(lowest, 0)[tender.needs.auction]


def _with_price_columns(duals: Arrays, reserve: Reserve, floor: Floats, nodes: int) -> Arrays:
    """An area's price is the welfare lost to one more MW that it must hold itself, for each hour."""
    area, width, terms = np.arange(len(floor)), len(duals.cost), reserve.terms
    wider = duals.with_columns(sparse.csr_array((len(duals.row_lower), len(area))), floor, np.inf)
    price: list[Term] = [(area, nodes + rows, 1) for rows in (terms.balance_rows, terms.core_rows)]
    price.append((area, width + area, reserve.area_hours))
    return wider.with_rows(matrix_of(price, (len(area), len(wider.cost))), 0, np.inf)


def _published(reserve: Reserve, price: Floats, awarded_mw: Floats) -> Floats:
    if reserve.outside_price is not None:
        return reserve.outside_price
    needs = reserve.tender.needs
    bought = needs.by_auction(reserve.tender.by_area(awarded_mw))[needs.auction] > CRUMB_MW
    return np.round(price, 7).clip(np.where(bought, -np.inf, 0), reserve.tender.market.rules.price_cap) + 0.0
