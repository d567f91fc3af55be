"""Chooses among awards of equal welfare by the markets' rules, so that the solver does not."""

from dataclasses import replace

import numpy as np

from clearing.arrays import Floats, Ints
from clearing.day_ahead.live import Point
from clearing.day_ahead.ties import STORAGE, energy_offers, equally_good, pro_rata, share_orders
from clearing.joint.model import OWN_STEPS, JointModel
from clearing.joint.prices import Prices
from clearing.joint.quantities import Quantities
from clearing.solver import Arrays, Program, Term

_NO_COLUMNS = np.zeros(0, dtype=np.int64)


def share_ties(outcome: Quantities, prices: Prices) -> Floats:
    """Only what is indifferent at the prices moves, so welfare and prices stay. Stores keep their energy."""
    model, problem, values = outcome.model, outcome.model.problem, outcome.values
    lots = np.concatenate([_NO_COLUMNS, *(each.columns.get("lots", _NO_COLUMNS) for each in model.reserves)])
    kept = [problem.labels(name) for name in STORAGE]
    kept += [each.columns["surplus"] for each in model.reserves if each.outside_price is None]
    held = replace(problem, arrays=outcome.held).holding(values, problem.accepted(values))
    held = held.fixing(np.concatenate(kept), values[np.concatenate(kept)])
    held.lower[lots], held.upper[lots] = 0, np.inf
    point = Point(values, outcome.welfare, outcome.bound, prices.node_duals, prices.row_duals, values)
    best, level_mwh = equally_good(problem, held, point)

    best = _in_order_of_id(model, best)
    shared = _pro_rata(model, best, level_mwh)
    if (abs(shared[lots] - np.rint(shared[lots])) > 1e-9).any():
        whole = _nearest_whole(model, best, lots, shared[lots], np.rint(values[lots]))
        shared = _pro_rata(model, best.fixing(lots, whole), level_mwh)
    values = shared[: problem.width]
    if not problem.auction.market.network:
        return values
    # This also keeps flows from going in circles.
    settled = np.concatenate([problem.labels(OWN_STEPS), *(each.awarded for each in model.reserves)])
    return share_orders(problem, held.fixing(settled, values[settled]), replace(point, values=values), values)


def _in_order_of_id(model: JointModel, best: Arrays) -> Arrays:
    """Settle the awards of markets in which the earlier id wins a tie."""
    for reserve in model.reserves:
        if reserve.tender.market.rules.ties == "by_id":
            auction, cost = reserve.tender.auction, np.zeros(len(best.cost))
            cost[reserve.awarded] = np.arange(len(auction)) - np.searchsorted(auction, auction, side="right")
            whole = Program.from_arrays(replace(best, cost=cost), model.auction.market.solver)
            whole.set_integer(model.integers)
            found = whole.solve(mip_max_nodes=model.auction.market.rules.search_nodes)
            if len(model.integers):
                found = whole.solve_fixed(found)
            best = best.fixing(reserve.awarded, found.values[reserve.awarded])
    return best


def _pro_rata(model: JointModel, best: Arrays, level_mwh: Floats) -> Floats:
    """Reserve counts by its megawatt-hours, as energy does."""
    offers = [energy_offers(model.problem, best, level_mwh, OWN_STEPS)]
    offers += [(each.awarded, each.tender.mw * each.area_hours[each.tender.area]) for each in model.reserves]
    columns, offered = (np.concatenate(parts) for parts in zip(*offers, strict=True))
    return pro_rata(model.problem, best, columns, offered)


def _nearest_whole(model: JointModel, best: Arrays, lots: Ints, share: Floats, known: Floats) -> Floats:
    """The largest remainders get the odd steps, then the earlier ids. `known` is one way that fits."""
    program, row = Program.from_arrays(best, model.auction.market.solver), np.arange(len(lots))
    floor = np.floor(share + 1e-9)
    program.set_bounds(lots, np.minimum(floor, known), np.maximum(floor + 1, known))
    program.set_integer(lots)
    odd = program.add_columns(len(lots), 0, 1, 1 - 2 * (share - floor) + 1e-3 * row / len(lots))
    more, fewer = program.add_columns(2 * len(lots), cost=2).reshape(2, -1)
    terms: list[Term] = [(row, lots, 1), (row, odd, -1), (row, more, -1), (row, fewer, 1)]
    program.add_rows(len(lots), terms, floor, floor)
    found = program.solve(mip_max_nodes=model.auction.market.rules.search_nodes, mip_abs_gap=0)
    return np.rint(found.values[lots])
