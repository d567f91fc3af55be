"""Step and block orders in the welfare model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.contribution import Contribution, labelled, weighted_sums
from clearing.solver.program import matrix_of

if TYPE_CHECKING:
    from linopy import Model


def add_steps(model: "Model", auction: Auction) -> Contribution:
    """Accept any part of each level: all steps of one node, side and price."""
    curves = auction.curves
    if not len(curves.mwh):
        return Contribution()
    offered_mwh = labelled(curves.mwh, pd.RangeIndex(len(curves.mwh), name="level"))
    accepted = model.add_variables(0, offered_mwh, name="step-accepted").labels.values
    supplies = np.where(curves.is_buy, -1.0, 1.0)
    return Contribution(
        {"step-accepted": accepted},
        welfare=[(accepted, -supplies * curves.price)],
        supply=[(curves.node, accepted, supplies)],
    )


def add_blocks(model: "Model", auction: Auction, *, divisible: bool = False) -> Contribution:
    """Accept each block with one ratio in all its periods. `divisible` leaves out the minimum ratios."""
    blocks = auction.blocks
    if not len(blocks):
        return Contribution()
    axis = pd.RangeIndex(len(blocks), name="block")
    admitted = np.ones(len(blocks))
    admitted[blocks.block_of_row[auction.refusal[blocks.rows] > 0]] = 0
    ratio = model.add_variables(0, labelled(admitted, axis), name="block-ratio")
    labels = ratio.labels.values
    columns = {"block-ratio": labels}
    if not divisible:
        accepted = model.add_variables(coords=[axis], binary=True, name="block-accepted")
        model.add_constraints(ratio <= accepted, name="block-max-ratio")
        model.add_constraints(ratio >= labelled(blocks.min_ratio, axis) * accepted, name="block-min-ratio")
        columns["block-accepted"] = accepted.labels.values

    child, member = np.flatnonzero(blocks.parent >= 0), np.flatnonzero(blocks.group >= 0)
    if len(child):
        link = np.arange(len(child))
        terms = [(link, labels[child], 1), (link, labels[blocks.parent[child]], -1)]
        above_parent = weighted_sums(model, matrix_of([*terms], (len(child), labels.max() + 1)), "link")
        model.add_constraints(above_parent <= 0, name="block-link")
    if len(member):
        shape = (blocks.group.max() + 1, labels.max() + 1)
        in_group = weighted_sums(
            model, matrix_of([(blocks.group[member], labels[member], 1)], shape), "group"
        )
        model.add_constraints(in_group <= 1, name="block-group")
    supply = blocks.supply_mwh.tocoo()
    return Contribution(columns, [(labels, blocks.value)], [(supply.col, labels[supply.row], supply.data)])
