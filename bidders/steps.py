"""Step orders from a table of volumes, under a market's volume rules."""

import numpy as np
from numpy.typing import ArrayLike

from bidders.protocol import Gate
from clearing.arrays import Floats
from clearing.bids import Book, Orders
from clearing.rounding import round_down


def step_orders(
    bidder: str, zone: str, gate: Gate, side: str, labels: list[str], prices: ArrayLike, mw: Floats
) -> Book:
    """`mw` and `prices` are by step and period. Volumes go down to the bid step, and empty ones are left out."""
    mw = round_down(mw, gate.rules.bid_step_mw)
    step, period = np.nonzero(mw > 1e-9)
    ids = np.array([f"{bidder} {label}" for label in labels])
    price = np.broadcast_to(prices, mw.shape)[step, period]
    return Book(
        Orders.of(
            id=ids[step], bidder=bidder, zone=zone, side=side, period=period, price=price, mw=mw[step, period]
        )
    )
