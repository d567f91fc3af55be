"""All step orders as one rising curve of net supply at each node (a zone in a period)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from clearing.arrays import Flags, Floats, Ints, starts_run, total_by
from clearing.units import CRUMB_MWH


@dataclass(frozen=True, eq=False)
class Curves:
    """A level is all steps of one node, side and price. Levels are sorted by node and price.

    As the price passes a level, net supply rises by its volume: sellers enter, or buyers leave. At one
    price sellers come first, so that as much as possible is traded.
    """

    nodes: int
    node: Ints
    price: Floats
    is_buy: Flags
    mwh: Floats
    rows: Ints  # of the book's orders
    level_of_row: Ints

    @classmethod
    def of(cls, nodes: int, rows: Ints, node: Ints, price: Floats, is_buy: Flags, mwh: Floats) -> "Curves":
        order = np.lexsort((mwh, is_buy, price, node))  # by volume too, so that sums ignore the rows' order
        node, price, is_buy = node[order], price[order], is_buy[order]
        new = starts_run(node, price, is_buy)
        level = np.cumsum(new) - 1
        volume = total_by(level, mwh[order], int(new.sum()))
        return cls(nodes, node[new], price[new], is_buy[new], volume, rows[order], level)

    @cached_property
    def first(self) -> Ints:
        """Each node's first level, and one past the last node's last."""
        return np.searchsorted(self.node, np.arange(self.nodes + 1))

    @cached_property
    def demand_mwh(self) -> Floats:
        return self.by_node(self.mwh * self.is_buy)

    @cached_property
    def end_mwh(self) -> Floats:
        """Net supply at a price just above each level."""
        return pd.Series(self.mwh).groupby(self.node).cumsum().to_numpy() - self.demand_mwh[self.node]

    def by_node(self, by_level: np.ndarray) -> Floats:
        return total_by(self.node, by_level, self.nodes)

    def passed(self, net_mwh: Floats) -> Floats:
        """How much of each level lies below these net supplies."""
        part = net_mwh[self.node] - self.end_mwh + self.mwh
        noise = np.minimum(1e-9, self.mwh / 2)
        return np.where(part < noise, 0.0, np.where(part > self.mwh - noise, self.mwh, part))

    def accepted_share(self, net_mwh: Floats) -> Floats:
        """Of each of `rows`. The steps of a level share pro rata."""
        share = self.passed(net_mwh) / self.mwh
        return np.where(self.is_buy, 1 - share, share)[self.level_of_row]

    def price_interval(self, net_mwh: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest price at which each node's steps want these net supplies."""
        beyond = self.end_mwh - net_mwh[self.node]
        entered = self.first[:-1] + self.by_node(beyond - self.mwh < -CRUMB_MWH).astype(int)
        unfinished = self.first[:-1] + self.by_node(beyond <= CRUMB_MWH).astype(int)
        price = np.append(self.price, np.nan)
        lowest = np.where(entered > self.first[:-1], price[entered - 1], -np.inf)
        return lowest, np.where(unfinished < self.first[1:], price[unfinished], np.inf)
