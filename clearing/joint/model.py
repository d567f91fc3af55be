"""The day-ahead model, each reserve market's model, and the capacity that they share, as one program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clearing.arrays import Floats, Ints
from clearing.bids import Orders
from clearing.bids.headroom import Headroom
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.models.assemble import add_coupling_bids
from clearing.day_ahead.models.contribution import Contribution
from clearing.day_ahead.models.terms import Terms
from clearing.day_ahead.problem import Problem
from clearing.joint.call import ReserveCall
from clearing.joint.reserves import Reserve
from clearing.joint.sharing import SharedCapacity
from clearing.solver import Program, matrix_of, modelling

if TYPE_CHECKING:
    from linopy import Model

OWN_STEPS = "own-step-mw"


@dataclass(frozen=True, eq=False)
class JointModel:
    """To the day-ahead searches `problem` is an auction like any other, with some more columns and rows.

    Its curves merge the steps of all bidders. The steps in `own_rows` share capacity with reserve, so they
    are left out of the curves, and have a column each. `auction` has the whole book.
    """

    auction: Auction
    problem: Problem
    own_rows: Ints
    reserves: list[Reserve]
    sharing: list[str]  # the bidders whose energy and reserve share a headroom

    @classmethod
    def of(
        cls, auction: Auction, calls: Sequence[ReserveCall], headrooms: Sequence[Headroom]
    ) -> "JointModel":
        offering = {name for call in calls for name in call.bids.table["bidder"].unique()}
        headrooms = sorted((h for h in headrooms if h.bidder in offering), key=lambda h: h.bidder)
        sharing = [headroom.bidder for headroom in headrooms]
        own_rows = _own_rows(auction, sharing)
        others = _without(auction, own_rows)
        with modelling() as model:
            parts = add_coupling_bids(model, others, divisible=True) + _add_own_steps(
                model, auction, own_rows
            )
            reserves = [Reserve.added_to(model, call, sharing) for call in calls]
            supply = matrix_of(parts.supply, (auction.nodes, model.shape[1]))
            if headrooms:
                shared = SharedCapacity(model, auction, reserves, headrooms)
                shared.add_power_limits(supply, _bidders(auction, parts, own_rows, model.shape[1]))
                shared.add_energy_limits(parts.columns)
            arrays = Program.from_model(model).arrays()
            for labels, money in [*parts.welfare, *(reserve.welfare() for reserve in reserves)]:
                arrays.cost[labels] += np.asarray(money)
        for reserve in reserves:
            held = ~np.isnan(reserve.held_mw)
            arrays.lower[reserve.awarded[held]] = arrays.upper[reserve.awarded[held]] = reserve.held_mw[held]
        return cls(auction, Problem(others, arrays, supply, parts.columns), own_rows, reserves, sharing)

    @cached_property
    def integers(self) -> Ints:
        """Of the reserve markets."""
        return np.concatenate([np.zeros(0, np.int64), *(reserve.integers for reserve in self.reserves)])

    @cached_property
    def sharing_stores(self) -> Ints:
        """The columns of the storage bids that stand behind reserve."""
        columns, stores = self.problem.columns, [bid.bidder in self.sharing for bid in self.auction.storage]
        own = [
            columns[name][stores].ravel() for name in ("storage-charged", "storage-soc") if name in columns
        ]
        return np.concatenate([np.zeros(0, np.int64), *own])

    def with_problem(self, problem: Problem) -> "JointModel":
        """After its storage bids were revised."""
        return replace(self, auction=self.auction.with_storage(problem.auction.book.storage), problem=problem)

    def dispatch(self, values: Floats) -> Dispatch:
        problem = self.problem
        others = Dispatch.read(problem.auction, problem.columns, values, problem.steps_mwh(values))
        return self.with_own_steps(others, values)

    def with_own_steps(self, others: Dispatch, values: Floats) -> Dispatch:
        order_mw, offered_mw = others.order_mw.copy(), self.auction.mw[self.own_rows]
        mw = values[self.problem.labels(OWN_STEPS)]
        order_mw[self.own_rows] = np.select([mw < 1e-9, mw > offered_mw - 1e-9], [0, offered_mw], mw)
        return replace(others, order_mw=order_mw)


def _own_rows(auction: Auction, sharing: list[str]) -> Ints:
    """The admitted steps of these bidders, in an order that ignores how they were handed in."""
    orders = auction.book.orders.table.reset_index(drop=True)
    own = orders["bidder"].isin(sharing) & ~auction.is_block & (auction.refusal == 0) & (auction.mw > 0)
    return orders[own].sort_values(["bidder", "period", "zone", "side", "price", "mw", "id"]).index.to_numpy()


def _without(auction: Auction, rows: Ints) -> Auction:
    mw = auction.mw.copy()
    mw[rows] = 0
    orders = Orders(auction.book.orders.table.assign(mw=mw))
    return Auction(replace(auction.book, orders=orders), auction.market)


def _add_own_steps(model: "Model", auction: Auction, rows: Ints) -> Contribution:
    if not len(rows):
        return Contribution()
    mw = Terms(model, pd.RangeIndex(len(rows), name="own_step")).variable(OWN_STEPS, 0, auction.mw[rows])
    supply_mwh = auction.supply_mwh[rows] / auction.mw[rows]
    return Contribution(
        {OWN_STEPS: mw}, [(mw, -supply_mwh * auction.price[rows])], [(auction.node[rows], mw, supply_mwh)]
    )


def _bidders(auction: Auction, parts: Contribution, own_rows: Ints, width: int) -> np.ndarray:
    """Who bid each column that trades energy."""
    of_order, blocks = auction.book.orders.table["bidder"].array, auction.blocks
    of_block = np.empty(len(blocks), dtype=object)
    of_block[blocks.block_of_row] = of_order[blocks.rows]
    owners = {OWN_STEPS: of_order[own_rows], "block-ratio": of_block}
    owners["unit-mw"] = [unit.bidder for unit in auction.units]
    for moved in ("charged", "discharged", "curtailed"):
        owners[f"storage-{moved}"] = [bid.bidder for bid in auction.storage]
    bidder = np.full(width, None)
    for name in owners.keys() & parts.columns.keys():
        bidder[parts.columns[name].T] = np.asarray(owners[name], dtype=object)
    return bidder
