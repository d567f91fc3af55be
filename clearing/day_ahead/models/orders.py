"""Step and block orders in the welfare model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.contribution import Contribution
from clearing.day_ahead.models.terms import Terms, padded
from clearing.solver import matrix_of

if TYPE_CHECKING:
    from linopy import Model

    from clearing.solver import Program


def add_steps(model: "Model | Program", auction: Auction) -> Contribution:
    """Accept any part of each level: all steps of one node, side and price."""
    curves = auction.curves
    if not len(curves.mwh):
        return Contribution()
    levels = Terms(model, pd.RangeIndex(len(curves.mwh), name="level"))
    accepted = levels.variable("step-accepted", 0, curves.mwh)
    supplies = np.where(curves.is_buy, -1.0, 1.0)
    return Contribution(
        levels.columns,
        welfare=[(accepted, -supplies * curves.price)],
        supply=[(curves.node, accepted, supplies)],
    )


def add_blocks(model: "Model | Program", auction: Auction, *, divisible: bool = False) -> Contribution:
    """Accept each block with one ratio in all its periods. `divisible` leaves out the minimum ratios."""
    blocks = auction.blocks
    if not len(blocks):
        return Contribution()
    each = Terms(model, pd.RangeIndex(len(blocks), name="block"))
    admitted = np.ones(len(blocks))
    admitted[blocks.block_of_row[auction.refusal[blocks.rows] > 0]] = 0
    ratio = each.variable("block-ratio", 0, admitted)
    if not divisible:
        accepted = each.variable("block-accepted", 0, 1, integer=True)
        each.constrain("block-max-ratio", [(1, ratio), (-1, accepted)], "<=", 0)
        each.constrain("block-min-ratio", [(1, ratio), (-blocks.min_ratio, accepted)], ">=", 0)
    if (is_child := blocks.parent >= 0).any():
        each.constrain("block-link", [(1, ratio), (-1, ratio[blocks.parent])], "<=", 0, where=is_child)
    if (grouped := blocks.group >= 0).any():
        groups = pd.RangeIndex(blocks.group.max() + 1, name="group")
        members = matrix_of([(blocks.group[grouped], ratio[grouped], 1)], (len(groups), ratio.max() + 1))
        Terms(model, groups).constrain("block-group", [padded(members)], "<=", 1)
    supply = blocks.supply_mwh.tocoo()
    return Contribution(each.columns, [(ratio, blocks.value)], [(supply.col, ratio[supply.row], supply.data)])
