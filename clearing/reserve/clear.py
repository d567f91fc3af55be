"""Clears the capacity auctions of one gate."""

from clearing.bids import ReserveBids
from clearing.reserve.indivisible import choose, unsettled_auctions
from clearing.reserve.market import ReserveMarket
from clearing.reserve.merit_order import Bounds, merit_order
from clearing.reserve.outcome import make_result
from clearing.reserve.result import ReserveResult
from clearing.reserve.tender import screen


def clear_reserve(bids: ReserveBids, market: ReserveMarket) -> ReserveResult:
    """Meet the requirement at least cost or, at outside prices, accept every bid that asks no more."""
    tender = screen(bids, market)
    if tender.outside_price is not None:
        return make_result(tender, tender.mw * (tender.price <= tender.outside_price[tender.area] + 1e-9))
    bounds = Bounds.widest(tender)
    awarded_mw = merit_order(tender, bounds)
    gaps = [choose(tender, auction, bounds) for auction in unsettled_auctions(tender, awarded_mw)]
    if gaps:
        awarded_mw = merit_order(tender, bounds)
    return make_result(tender, awarded_mw, gap=sum(gaps, 0.0))
