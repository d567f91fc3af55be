"""Trade between zones, and with the outside market, in the welfare model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.contribution import Contribution
from clearing.day_ahead.models.terms import Terms
from clearing.solver import Term

if TYPE_CHECKING:
    from linopy import Model

    from clearing.solver import Program


def add_network(model: "Model | Program", auction: Auction) -> Contribution:
    """Flows within their limits; on a line, reactance times flow is the difference of voltage angles."""
    network, grid = auction.market.network, auction.market.grid
    if not network:
        return Contribution()
    branches = Terms(model, pd.RangeIndex(len(network), name="branch"), grid.periods)
    flow = branches.variable("flow", network.min_mw, network.max_mw)
    origin, destination = auction.nodes_of(network.origins), auction.nodes_of(network.destinations)
    nodes, line = Terms(model, pd.RangeIndex(auction.nodes, name="node")), network.is_line
    if line.any():
        free = np.zeros(auction.nodes)
        free[origin[line]] = free[destination[line]] = np.inf
        free[auction.nodes_of(network.reference_zones)] = 0
        angle = nodes.variable("angle", -free, free)
        reactance = np.nan_to_num(network.reactance)[:, None]
        typical = np.median(abs(reactance[reactance != 0])) if reactance.any() else 1.0
        difference = [(-1, angle[origin]), (1, angle[destination])]
        branches.constrain(
            "line-flow", [(reactance / typical, flow), *difference], "=", 0, where=line[:, None]
        )
    supply: list[Term] = [(origin, flow, -grid.hours), (destination, flow, grid.hours)]
    return Contribution(branches.columns | nodes.columns, supply=supply)


def add_outside_market(model: "Model | Program", auction: Auction) -> Contribution:
    """Buy or sell any energy at the outside price."""
    node = np.flatnonzero(~np.isnan(auction.outside_price))
    if not len(node):
        return Contribution()
    each = Terms(model, pd.Index(node, name="outside_node"))
    imported = each.variable("outside-imported", -np.inf, np.inf)
    return Contribution(each.columns, [(imported, -auction.outside_price[node])], [(node, imported, 1)])
