"""Trade between zones, and with the outside market, in the welfare model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.contribution import Contribution, labelled, weighted_sums
from clearing.solver.program import Term, matrix_of

if TYPE_CHECKING:
    from linopy import Model


def add_network(model: "Model", auction: Auction) -> Contribution:
    """Flows within their limits; on a line, reactance times flow is the difference of voltage angles."""
    network, grid = auction.market.network, auction.market.grid
    if not network:
        return Contribution()
    axes = pd.RangeIndex(len(network), name="branch"), grid.periods
    limits = labelled(network.min_mw, *axes), labelled(network.max_mw, *axes)
    flow = model.add_variables(*limits, name="flow").labels.values
    origin, destination = auction.nodes_of(network.origins), auction.nodes_of(network.destinations)
    columns, line = {"flow": flow}, network.is_line
    if line.any():
        free = np.zeros(auction.nodes)
        free[origin[line]] = free[destination[line]] = np.inf
        free[auction.nodes_of(network.reference_zones)] = 0
        reach = labelled(free, pd.RangeIndex(auction.nodes, name="node"))
        columns["angle"] = angle = model.add_variables(-reach, reach, name="angle").labels.values
        reactance = network.reactance[line, None]
        typical = np.median(abs(reactance[reactance != 0])) if reactance.any() else 1.0
        row = np.arange(flow[line].size).reshape(-1, grid.size)
        terms: list[Term] = [(row, flow[line], reactance / typical)]
        terms += [(row, angle[origin[line]], -1), (row, angle[destination[line]], 1)]
        mismatch = weighted_sums(model, matrix_of(terms, (row.size, angle.max() + 1)), "line_period")
        model.add_constraints(mismatch == 0, name="line-flow")
    return Contribution(columns, supply=[(origin, flow, -grid.hours), (destination, flow, grid.hours)])


def add_outside_market(model: "Model", auction: Auction) -> Contribution:
    """Buy or sell any energy at the outside price."""
    node = np.flatnonzero(~np.isnan(auction.outside_price))
    if not len(node):
        return Contribution()
    imported = model.add_variables(coords=[pd.Index(node, name="outside_node")], name="outside-imported")
    labels = imported.labels.values
    return Contribution(
        {"outside-imported": labels}, [(labels, -auction.outside_price[node])], [(node, labels, 1)]
    )
