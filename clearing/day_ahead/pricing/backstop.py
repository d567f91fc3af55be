"""Keeps the prices of a convexified auction within the floor and the cap.

To bound the prices of a linear program is to let it buy any energy at the cap, and sell any at the floor.
This backstop only sets prices. The awards are made without it.
"""

from dataclasses import replace

import numpy as np

from clearing.day_ahead.curves import Curves
from clearing.day_ahead.problem import Problem


def with_backstop(problem: Problem) -> Problem:
    """Each node gets a seller at the cap and a buyer at the floor, each larger than all else in its period."""
    auction, curves = problem.auction, problem.auction.curves
    market, nodes = auction.market, np.arange(auction.nodes)
    reach = np.nan_to_num(np.maximum(-problem.arrays.lower, problem.arrays.upper), posinf=0)
    offered_mwh = curves.by_node(curves.mwh) + abs(problem.supply) @ reach
    deep_mwh = (1 + offered_mwh.reshape(-1, market.grid.size).sum(axis=0))[nodes % market.grid.size]
    # An outside price stands whatever the limits are, and links pass it on.
    limits = np.append([market.price_cap, market.price_floor], auction.outside_price)
    node = np.concatenate([curves.node, nodes, nodes])
    levels = Curves.of(
        auction.nodes,
        np.full(len(node), -1),
        node,
        np.append(curves.price, np.repeat([np.nanmax(limits), np.nanmin(limits)], len(nodes))),
        np.append(curves.is_buy, np.repeat([False, True], len(nodes))),
        np.concatenate([curves.mwh, deep_mwh, deep_mwh]),
    )
    return replace(problem, auction=auction.with_curves(levels))
