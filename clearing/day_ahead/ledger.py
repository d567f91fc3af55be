"""Each row of the awards as numbers: its energy, and what that is worth at the bid's own prices."""

from dataclasses import dataclass, fields

import numpy as np

from clearing.arrays import Flags, Floats, Ints
from clearing.bids import StorageBid, UnitOffer
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.status import Status


@dataclass(frozen=True, eq=False)
class Ledger:
    """Rows are the book's orders, then each storage bid's buying and selling, then each unit's output."""

    node: Ints
    is_buy: Flags
    bid_price: Floats
    offered_mw: Floats
    awarded_mw: Floats
    value: Floats  # benefit less cost
    commitment_cost: Floats  # the part of the cost that is start-up and fixed cost
    account: Ints  # rows whose gains and losses are set against each other; -1 for storage
    status: Ints  # 0 where it depends on the price

    @classmethod
    def of(cls, auction: Auction, dispatch: Dispatch) -> "Ledger":
        parts = [_orders(auction, dispatch)]
        parts += [part for bid in storage_in_order(auction) for part in _storage(auction, dispatch, bid)]
        first = len(auction.mw) + len(auction.blocks)
        parts += [_unit(auction, dispatch, unit, first + n) for n, unit in enumerate(units_in_order(auction))]
        sizes = [len(part[0]) for part in parts]
        columns = [
            np.concatenate(
                [np.broadcast_to(part[index], size) for part, size in zip(parts, sizes, strict=True)]
            )
            for index in range(len(fields(cls)))
        ]
        return cls(*columns)

    def supply_mwh(self, hours: Floats) -> Floats:
        return np.where(self.is_buy, -self.awarded_mw, self.awarded_mw) * hours[self.node % len(hours)]


def storage_in_order(auction: Auction) -> list[StorageBid]:
    return sorted(auction.book.storage, key=lambda bid: bid.id)


def units_in_order(auction: Auction) -> list[UnitOffer]:
    return sorted(auction.book.units, key=lambda unit: unit.id)


def _orders(auction: Auction, dispatch: Dispatch) -> tuple:
    blocks, mw = auction.blocks, dispatch.order_mw
    value = np.where(auction.is_buy, mw, -mw) * auction.market.grid.hours[auction.period] * auction.price
    account = np.arange(len(mw))
    if len(blocks):
        account[blocks.rows] = len(mw) + blocks.family[blocks.block_of_row]
    return auction.node, auction.is_buy, auction.price, auction.mw, mw, value, 0.0, account, auction.refusal


def _storage(auction: Auction, dispatch: Dispatch, bid: StorageBid) -> list[tuple]:
    hours, cap, node = auction.market.grid.hours, auction.market.price_cap, auction.nodes_of([bid.zone])[0]
    bought, sold, curtailed = (
        dispatch.bought_mw[bid.id],
        dispatch.sold_mw[bid.id],
        dispatch.curtailed_mw[bid.id],
    )
    threshold, refusal = min(bid.threshold_price, cap), auction.storage_refusal(bid)
    value = (threshold * (bought + curtailed) - cap * curtailed) * hours
    if not refusal:
        value[0] -= threshold * bid.need_mwh / bid.efficiency
    status = np.where(curtailed > 1e-9, Status.curtailed, _idle_status(bought, refusal))
    offered = bid.charge_max_mwh / bid.efficiency / hours
    rows: list[tuple] = [(node, True, threshold, offered, bought, value, 0.0, -1, status)]
    if bid.discharge_max_mwh is not None:
        price = threshold / bid.efficiency / bid.discharge_efficiency + bid.discharge_cost
        offered = bid.discharge_max_mwh * bid.discharge_efficiency / hours
        rows.append(
            (node, False, price, offered, sold, -price * sold * hours, 0.0, -1, _idle_status(sold, refusal))
        )
    return rows


def _unit(auction: Auction, dispatch: Dispatch, unit: UnitOffer, account: int) -> tuple:
    """A unit's bid price is the mean price of the cost steps that it uses."""
    hours, mw, on = auction.market.grid.hours, dispatch.unit_mw[unit.id], dispatch.unit_on[unit.id]
    ends = np.append(0, unit.step_ends_mw)
    cost_per_h = np.interp(mw, ends, np.append(0, np.cumsum(np.diff(ends) * unit.step_prices)))
    price = np.divide(cost_per_h, mw, out=np.full(len(mw), float(unit.step_prices[0])), where=mw > ends[1])
    starts = on & ~np.append(unit.initially_on, on[:-1])
    commitment = unit.start_cost * starts + unit.fixed_cost_per_h * on * hours
    value, status = -price * mw * hours - commitment, _idle_status(mw, auction.unit_refusal(unit))
    return (
        auction.nodes_of([unit.zone])[0],
        False,
        price,
        float(unit.max_mw),
        mw,
        value,
        commitment,
        account,
        status,
    )


def _idle_status(mw: Floats, refusal: int) -> Ints:
    return np.where(mw > 0, 0, refusal or Status.not_scheduled)
