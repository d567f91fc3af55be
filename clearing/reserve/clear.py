"""Clears the capacity auctions of one gate."""

import numpy as np
import pandas as pd

from clearing.arrays import Floats
from clearing.bids import ReserveBids
from clearing.errors import InputError
from clearing.reserve.indivisible import choose, unsettled_auctions
from clearing.reserve.market import ReserveMarket
from clearing.reserve.merit_order import Bounds, merit_order
from clearing.reserve.outcome import cell_labels, make_result
from clearing.reserve.result import ReserveResult
from clearing.reserve.tender import screen


def clear_reserve(bids: ReserveBids, market: ReserveMarket) -> ReserveResult:
    """Meet the requirement at least cost or, at outside prices, accept every bid that asks no more."""
    tender = screen(bids, market)
    if market.outside_prices is not None:
        price = _outside_price(market, market.outside_prices)
        return make_result(tender, tender.mw * (tender.price <= price[tender.area] + 1e-9), price)
    bounds = Bounds.widest(tender)
    awarded_mw = merit_order(tender, bounds)
    gaps = [choose(tender, auction, bounds) for auction in unsettled_auctions(tender, awarded_mw)]
    if gaps:
        awarded_mw = merit_order(tender, bounds)
    return make_result(tender, awarded_mw, gap=sum(gaps, 0.0))


def _outside_price(market: ReserveMarket, prices: pd.DataFrame) -> Floats:
    cells = pd.DataFrame(cell_labels(market))
    price = cells.merge(prices, how="left", on=list(cells))["price"].to_numpy(dtype=float)
    if len(price) != len(cells) or not np.isfinite(price).all():
        raise InputError(
            f"{market.name}: outside prices need one price for each zone, direction and product."
        )
    return price
