"""The whole welfare model of a book, with every step in it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clearing.arrays import Floats, Ints
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.contribution import Contribution
from clearing.day_ahead.models.exchange import add_network, add_outside_market
from clearing.day_ahead.models.orders import add_blocks, add_steps
from clearing.day_ahead.models.storage import add_storage
from clearing.day_ahead.models.terms import Terms, padded, total
from clearing.day_ahead.models.units import add_units
from clearing.solver import matrix_of

if TYPE_CHECKING:
    from linopy import LinearExpression, Model

    from clearing.solver import Program


@dataclass(frozen=True)
class WelfareModel:
    """`welfare` leaves out a constant, the worth of storage bids' needs at their threshold prices."""

    welfare: "LinearExpression"
    columns: dict[str, Ints]
    balance: Ints  # each node's row; -1 where nothing can trade

    def prices(self, duals: Floats) -> Floats:
        """By node, from the duals of a program that maximises welfare; NaN where nothing can trade."""
        return np.where(self.balance >= 0, -np.append(duals, 0)[self.balance], np.nan)


def add_coupling_bids(model: "Model | Program", auction: Auction, *, divisible: bool = False) -> Contribution:
    """Add everything but the steps: all that ties one node to another."""
    return (
        add_blocks(model, auction, divisible=divisible)
        + add_storage(model, auction, auction.storage)
        + add_units(model, auction)
        + add_network(model, auction)
        + add_outside_market(model, auction)
    )


def assemble(model: "Model", auction: Auction) -> WelfareModel:
    """Add the book and each node's balance in MWh: the model to which the live program is held."""
    parts = add_steps(model, auction) + add_coupling_bids(model, auction)
    width = model.shape[1]
    supply = matrix_of(parts.supply, (auction.nodes, width))
    trades = np.flatnonzero(np.diff(supply.indptr))
    balance = np.full(auction.nodes, -1)
    if len(trades):
        nodes = Terms(model, pd.Index(trades, name="balanced_node"))
        balance[trades] = nodes.constrain("balance", [padded(supply[trades])], "=", 0)
    return WelfareModel(total(model, parts.welfare), parts.columns, balance)
