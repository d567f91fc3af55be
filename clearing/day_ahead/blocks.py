"""Block orders as arrays with an entry for each block, and their families and groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from clearing.arrays import Floats, Ints, total_by
from clearing.errors import InputError


def lottery(names: pd.Series, day: pd.Timestamp) -> np.ndarray:
    """A rank drawn from each name and the day, so that no row and no name always comes first."""
    return pd.util.hash_array((names + f"@{day.isoformat()}").to_numpy(dtype=object))


@dataclass(frozen=True, eq=False)
class Blocks:
    """`parent` and `group` are indices, or -1. `rows` are those of the book's orders, by block and period."""

    rows: Ints
    block_of_row: Ints
    min_ratio: Floats
    parent: Ints
    group: Ints
    value: Floats  # benefit less cost, if wholly accepted
    supply_mwh: sparse.csr_array  # by block and node; negative for a buyer

    @classmethod
    def none(cls, nodes: int) -> "Blocks":
        index, number = np.zeros(0, dtype=np.int64), np.zeros(0)
        return cls(index, index, number, index, index, number, sparse.csr_array((0, nodes)))

    @classmethod
    def of(
        cls, orders: pd.DataFrame, rows: Ints, node: Ints, supply_mwh: Floats, nodes: int, day: pd.Timestamp
    ) -> "Blocks":
        table = orders.take(rows)
        scope = table["scope"].where(table["scope"] != "", "\n" + table["bidder"]) + "\n"
        name_of_row, names = pd.factorize(scope + table["id"])
        drawn = np.argsort(lottery(pd.Series(names), day))
        block = np.argsort(drawn)[name_of_row]
        order = np.lexsort((node[rows], block))
        rows, block = rows[order], block[order]
        first = order[np.searchsorted(block, np.arange(len(names)))]
        heads, scope = table.take(first), scope.take(first)
        parent = names[drawn].get_indexer(scope + heads["parent"])
        for orphan in heads[(heads["parent"] != "") & (parent < 0)].head(1).itertuples():
            raise InputError(f"block {orphan.id} of {orphan.bidder}: its parent {orphan.parent} is no block.")
        group = pd.factorize((scope + heads["group"]).where(heads["group"] != ""))[0]
        value = total_by(block, -supply_mwh[rows] * orders["price"].to_numpy()[rows], len(names))
        supply = sparse.csr_array((supply_mwh[rows], (block, node[rows])), shape=(len(names), nodes))
        blocks = cls(rows, block, heads["min_ratio"].to_numpy(), parent, group, value, supply)
        for own in heads[blocks.descendants.diagonal() > 1].head(1).itertuples():
            raise InputError(f"block {own.id} of {own.bidder} is its own ancestor; remove one link.")
        return blocks

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def volume_mwh(self) -> Floats:
        return abs(self.supply_mwh).sum(axis=1)

    @cached_property
    def descendants(self) -> sparse.csr_array:
        """Row b marks block b and every block below it in its family."""
        below = above = np.arange(len(self))
        pairs = [(above, below)]
        while len(above) and len(pairs) <= len(self):
            linked = self.parent[above] >= 0
            above, below = self.parent[above][linked], below[linked]
            pairs.append((above, below))
        ancestor, block = np.concatenate(pairs, axis=1)
        return sparse.csr_array((np.ones(len(block)), (ancestor, block)), shape=(len(self), len(self)))

    @cached_property
    def family(self) -> Ints:
        """The block at the top of each block's family."""
        return np.rint(self.descendants.T @ (np.arange(len(self)) * (self.parent < 0))).astype(np.int64)

    def surplus(self, prices: Floats) -> Floats:
        """What each block would gain if wholly accepted at these prices by node."""
        return self.value + self.supply_mwh @ prices
