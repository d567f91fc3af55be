"""Chooses among the bids with a minimum volume, in the few auctions that the merit order cannot settle.

This is the model of `model.py` for one auction, written straight into the solver to save linopy's overhead.
"""

import numpy as np

from clearing.arrays import Floats, Ints, starts_run
from clearing.reserve.live_auction import LiveAuction
from clearing.reserve.merit_order import Bounds
from clearing.reserve.protection import Protection
from clearing.reserve.tender import Tender
from clearing.rounding import round_down
from clearing.units import CRUMB_MW

_DIVES = 20


def unsettled_auctions(tender: Tender, awarded_mw: Floats) -> Ints:
    return np.unique(tender.auction[_short_of_minimum(awarded_mw, tender.min_mw) > 0])


def choose(tender: Tender, auction: int, bounds: Bounds) -> float:
    """Narrow `bounds` to the best choice of bids in one auction, and return the gap in money."""
    live = LiveAuction(tender, auction)
    lower_mw, upper_mw = _settle_far_bids(live)
    lumpy = np.flatnonzero((live.min_mw > 0) & (upper_mw > 0))
    accepted = _add_minimum_volumes(live, lumpy)
    protection = None
    if not tender.market.rules.paradoxical_rejection:
        protection = Protection(live, lumpy, accepted, may_be_cut=lower_mw < live.mw)
    # The tolerances are tight so that the small charge on surplus decides between equal costs.
    solution = live.program.solve(
        mip_abs_gap=tender.market.solver.mip_gap_money * 1e-4,
        mip_feasibility_tolerance=1e-8,
        mip_heuristic_run_feasibility_jump=False,
    )
    chosen, winners = solution.values > 0.5, np.zeros(len(live.bids), dtype=bool)
    winners[lumpy] = chosen[accepted]
    bounds.lower_mw[live.bids] = live.min_mw * winners
    bounds.upper_mw[live.bids] = live.mw * (winners | (live.min_mw == 0))
    if protection is not None:
        protection.narrow(bounds, chosen)
    return solution.gap * float(tender.hours[auction])


def _short_of_minimum(awarded_mw: Floats, min_mw: Floats) -> Floats:
    return np.where((awarded_mw > CRUMB_MW) & (awarded_mw < min_mw - CRUMB_MW), min_mw - awarded_mw, 0)


def _settle_far_bids(live: LiveAuction) -> tuple[Floats, Floats]:
    """Bound each award by reduced costs: moving it further would cost more than an award already known."""
    relaxed = live.program.solve()
    margin = (relaxed.duals[live.balance_rows] + relaxed.duals[live.core_rows])[live.zone] - live.score
    room = _known_cost(live) - relaxed.objective + 1e-4
    reach_mw = round_down(room / np.maximum(np.abs(margin), 1e-9), live.tender.market.rules.award_step_mw)
    lower_mw = np.where(margin > 0, np.maximum(live.mw - reach_mw, 0), 0)
    upper_mw = np.where(margin < 0, np.minimum(live.mw, reach_mw), live.mw)
    upper_mw[upper_mw < live.min_mw - CRUMB_MW] = 0
    live.program.set_bounds(live.awarded, lower_mw, upper_mw)
    return lower_mw, upper_mw


def _known_cost(live: LiveAuction) -> float:
    """The cost of an award that keeps every rule: bids that fall short are dropped, or raised."""
    cost = np.inf
    for _ in range(_DIVES):
        solution = live.program.solve()
        short_mw = _short_of_minimum(solution.values[live.awarded], live.min_mw)
        cost = min(cost, solution.objective + short_mw @ (live.score + live.surplus_cost))
        if not short_mw.any():
            break
        live.program.set_bounds(live.awarded[short_mw > 0], 0, 0)
    return cost


def _add_minimum_volumes(live: LiveAuction, lumpy: Ints) -> Ints:
    program, rows, accepted = live.program, np.arange(len(lumpy)), live.add_binaries(len(lumpy))
    awarded = (rows, live.awarded[lumpy], 1)
    program.add_rows(len(rows), [awarded, (rows, accepted, -live.mw[lumpy])], upper=0)
    program.add_rows(len(rows), [awarded, (rows, accepted, -live.min_mw[lumpy])], lower=0)

    # Of bids that differ only in their id, the earlier wins.
    terms = [values[lumpy] for values in (live.zone, live.score, live.mw, live.min_mw)]
    order = np.lexsort(terms)
    later = np.flatnonzero(~starts_run(*(values[order] for values in terms)))
    rows = np.arange(len(later))
    program.add_rows(
        len(rows), [(rows, accepted[order[later - 1]], 1), (rows, accepted[order[later]], -1)], lower=0
    )
    return accepted
