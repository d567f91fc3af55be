"""Every quantity that an auction decides."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from clearing.arrays import Flags, Floats, Ints, total_by
from clearing.day_ahead.auction import Auction


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The dictionaries are by id, then period, and hold zeros for refused bids."""

    order_mw: Floats  # by row of the book's orders
    block_ratio: Floats  # in the order of `Auction.blocks`
    bought_mw: dict[str, Floats]
    sold_mw: dict[str, Floats]
    curtailed_mw: dict[str, Floats]
    unit_mw: dict[str, Floats]
    unit_on: dict[str, Flags]
    flow_mw: Floats  # by branch and period
    imported_mwh: Floats  # from the outside market, by node

    @classmethod
    def read(
        cls, auction: Auction, columns: Mapping[str, Ints], values: Floats, steps_mwh: Floats | None = None
    ) -> "Dispatch":
        """From a solution of the welfare model. Give the steps' net supply if they are not in it."""
        hours, curves, blocks = auction.market.grid.hours, auction.curves, auction.blocks

        def read(name: str, *shape: int) -> Floats:
            found = values[columns[name]] if name in columns else np.zeros(shape)
            return np.where(abs(found) < 1e-10, 0.0, found)

        if steps_mwh is None:
            accepted = read("step-accepted", len(curves.mwh))
            steps_mwh = curves.by_node(np.where(curves.is_buy, -accepted, accepted))
        ratio = read("block-ratio", len(blocks))
        ratio = np.where(ratio > 1 - 1e-9, 1.0, np.where(ratio < 1e-9, 0.0, ratio))
        share = np.zeros(len(auction.mw))
        share[curves.rows], share[blocks.rows] = curves.accepted_share(steps_mwh), ratio[blocks.block_of_row]

        idle: Floats = np.zeros(len(hours))
        bought, sold, curtailed = ({bid.id: idle for bid in auction.book.storage} for _ in range(3))
        names = ("storage-charged", "storage-discharged", "storage-curtailed")
        moved = (np.maximum(read(name, len(auction.storage), len(hours)), 0) / hours for name in names)
        for bid, charged, discharged, unserved in zip(auction.storage, *moved, strict=True):
            bought[bid.id] = np.maximum(charged - unserved, 0) / bid.efficiency
            sold[bid.id] = discharged * bid.discharge_efficiency
            curtailed[bid.id] = unserved / bid.efficiency

        unit_mw = {unit.id: idle for unit in auction.book.units}
        unit_on = {unit.id: idle > 0 for unit in auction.book.units}
        for unit, on, mw in zip(auction.units, read("unit-on", 0), read("unit-mw", 0), strict=True):
            unit_on[unit.id], unit_mw[unit.id] = on > 0.5, np.maximum(mw.sum(axis=1), 0) * (on > 0.5)

        outside = np.flatnonzero(~np.isnan(auction.outside_price))
        imported = total_by(outside, read("outside-imported", 0), auction.nodes)
        flow = read("flow", 0, len(hours))
        return cls(share * auction.mw, ratio, bought, sold, curtailed, unit_mw, unit_on, flow, imported)
