"""Fictitious play: bid what would have earned most against the prices of the last days.

A bidder knows the payment rule, the published prices and its own awards. It takes others' bids as given.
On a day when its own bid set the price it cannot see the next rival's, so it hopes for the best until it is
proved wrong: that a slightly higher bid would have won as much, and a lower one all. That hope makes it probe
for market power, until a rival undercuts it.
"""

from collections import defaultdict, deque
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from clearing.arrays import Floats

# Shares of the price. Each bidder draws its own: equal steps would end in ties, which no one learns to break.
_PROBES = (0.01, 0.03)


class Outcome(NamedTuple):
    price: float
    own_share: float  # how much of its own bid at that very price was accepted; 0 if it had none
    outbid: bool  # it lost with a bid whose cost was below the price


class Learner:
    """It learns each kind of auction on its own: a market, a direction and a time of day."""

    def __init__(self, memory: int, rng: np.random.Generator) -> None:
        self._probe = rng.uniform(*_PROBES)
        self.seen: dict[Hashable, deque[Outcome]] = defaultdict(lambda: deque(maxlen=memory))

    def best_bids(self, auction: Hashable, costs: Floats, pay_as_bid: bool) -> Floats:
        if not self.seen[auction]:
            return costs
        price, own_share, outbid = np.array(self.seen[auction]).T
        step, set_price = self._probe * np.maximum(np.abs(price), 1), own_share > 0
        hoped_price = min(
            (price + step)[set_price].max(initial=-np.inf), price[outbid > 0].min(initial=np.inf)
        )
        tried_lower = (set_price & (price < price[:, None])) * own_share
        hoped_share = np.where(set_price & tried_lower.any(axis=1), tried_lower.max(axis=1), 1)

        tries = np.sort(
            np.concatenate([[-np.inf], price - step, price[set_price], (price + step)[set_price]])
        )
        bid = np.maximum(tries, costs[:, None])[:, :, None]  # by cost, candidate and remembered day
        share = np.where(bid < price, hoped_share, own_share * (bid <= np.maximum(price, hoped_price)))
        paid = bid if pay_as_bid else np.maximum(bid, price - step * set_price)
        recent_most = np.arange(1, len(price) + 1)
        profit = (share * (paid - costs[:, None, None])) @ recent_most
        return bid[np.arange(len(costs)), profit.round(9).argmax(axis=1), 0]
