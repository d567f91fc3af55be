"""Step orders from a table of volumes, and rounding to a market's rules."""

import numpy as np
from numpy.typing import ArrayLike

from bidders.protocol import Gate
from clearing.arrays import Floats
from clearing.bids import Book, Orders


def round_down(mw: Floats, step_mw: float) -> Floats:
    """The largest multiple of the step that each volume covers, forgiving a solver's rounding."""
    return np.round(np.floor(mw / step_mw + 1e-6) * step_mw, 9) if step_mw else mw


def round_up(mw: Floats, step_mw: float) -> Floats:
    return 0.0 - round_down(-mw, step_mw)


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
