"""Where a price is a convention, because the floor or the cap stands in for a side that has no bid."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clearing.arrays import Flags, Floats, total_by
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.ledger import Ledger
from clearing.day_ahead.status import Status

_REFUSED = [Status.above_price_cap, Status.below_price_floor, Status.below_min_bid, Status.off_bid_step]


def one_sided(auction: Auction, ledger: Ledger, prices: Floats) -> Flags:
    """By node: no buyer or no seller is within reach. A price at the floor or cap is a glut or scarcity."""
    market, nodes = auction.market, auction.nodes
    bids = (ledger.offered_mw > 0) & ~np.isin(ledger.status, _REFUSED)
    sides = [
        total_by(ledger.node, bids & side, nodes) + ~np.isnan(auction.outside_price)
        for side in (ledger.is_buy, ~ledger.is_buy)
    ]
    if network := market.network:
        is_open = (network.min_mw != 0) | (network.max_mw != 0)
        ends = tuple(auction.nodes_of(zones)[is_open] for zones in (network.origins, network.destinations))
        graph = sparse.coo_array((np.ones(is_open.sum()), ends), shape=(nodes, nodes))
        island = connected_components(graph, directed=False)[1]
        sides = [total_by(island, count, nodes)[island] for count in sides]
    return (np.minimum(*sides) == 0) & (prices > market.price_floor) & (prices < market.price_cap)
