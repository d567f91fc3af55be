"""Bids in order of price, as a curve of few enough points."""

import numpy as np

from clearing.arrays import Floats

MOST_STEPS = 150


def merit_curve(
    price: Floats, mw: Floats, falling: bool = False, near_mw: float = 0
) -> tuple[Floats, Floats]:
    """Each step's price, and the volume up to its end. Steps of one price are one.

    A long curve keeps some of its corners, evenly by volume and by rank, and all of those around `near_mw`.
    """
    prices, level = np.unique(price, return_inverse=True)
    volumes = np.bincount(level, mw, len(prices))
    if falling:
        prices, volumes = prices[::-1], volumes[::-1]
    ends = volumes.cumsum()
    if len(ends) <= MOST_STEPS:
        return prices, ends
    share = np.linspace(0, 1, MOST_STEPS // 3)
    around = np.searchsorted(ends, near_mw) + np.arange(len(share)) - len(share) // 2
    corners = [np.searchsorted(ends, share * ends[-1]), (share * len(ends)).astype(int), around]
    kept = np.unique(np.concatenate(corners).clip(0, len(ends) - 1))
    return prices[kept], ends[kept]


def price_axis(lowest: float, highest: float, bid_prices: Floats) -> dict[str, list[float]]:
    """A range around the clearing prices, which bids at the cap or the floor would otherwise flatten."""
    low, high = min(lowest, 0), max(highest, 0)
    reach = (high - low) or float(np.median(np.abs(bid_prices)) if len(bid_prices) else 0) or 1
    top = min(high + reach, bid_prices.max(initial=high))
    return {"range": [low - 0.05 * reach, max(top, high) + 0.1 * reach]}
