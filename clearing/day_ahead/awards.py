"""The awards table: names for the ledger's rows, and the reason for each outcome."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from clearing.arrays import Flags, Floats, Ints, total_by
from clearing.bids import AWARD_COLUMNS, StorageBid, UnitOffer
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.ledger import Ledger, storage_in_order, units_in_order
from clearing.day_ahead.status import Status

PRICE_TOLERANCE = 1e-6


def named(names: Sequence[str], index: Ints) -> pd.api.extensions.ExtensionArray:
    """A column of text, made without a Python string for each row."""
    return pd.array(pa.array(names, pa.large_string()).take(index), dtype="str")


def names_of_rows(auction: Auction, column: str) -> pd.Series:
    """The `id` or `bidder` of each row of the ledger."""
    bids: list[StorageBid | UnitOffer] = []
    for bid in storage_in_order(auction):
        bids += [bid] if bid.discharge_max_mwh is None else [bid, bid]
    bids += units_in_order(auction)
    of_orders = auction.book.orders.table[column].reset_index(drop=True)
    if not bids:
        return of_orders
    others = pd.Series([getattr(bid, column) for bid in bids], dtype="str").repeat(auction.market.grid.size)
    return pd.concat([of_orders, others], ignore_index=True)


def settlement_prices(auction: Auction, ledger: Ledger, prices: Floats) -> Floats:
    """A storage bid's need has no price of its own, so it always settles at the zone's."""
    as_bid = (auction.market.rules.payment == "pay_as_bid") & (ledger.account >= 0) & (ledger.awarded_mw > 0)
    return np.where(as_bid, ledger.bid_price, prices[ledger.node])


def award_table(auction: Auction, dispatch: Dispatch, ledger: Ledger, prices: Floats) -> pd.DataFrame:
    zone, period = np.divmod(ledger.node, auction.market.grid.size)
    columns = {
        "id": names_of_rows(auction, "id"),
        "bidder": names_of_rows(auction, "bidder"),
        "zone": named(auction.zones, zone),
        "direction": named(["sell", "buy"], ledger.is_buy.astype(int)),
        "period": period,
        "bid_price": ledger.bid_price,
        "offered_mw": ledger.offered_mw,
        "awarded_mw": ledger.awarded_mw,
        "price": settlement_prices(auction, ledger, prices),
        "status": named([status.name for status in Status], _statuses(auction, dispatch, ledger, prices) - 1),
    }
    return pd.DataFrame({name: columns[name] for name in AWARD_COLUMNS}, copy=False)


def _statuses(auction: Auction, dispatch: Dispatch, ledger: Ledger, prices: Floats) -> Ints:
    margin = np.where(ledger.is_buy, 1, -1) * (ledger.bid_price - prices[ledger.node])
    rejected = _by_margin(margin)
    if len(auction.blocks):
        blocks = auction.blocks
        rejected[blocks.rows] = _block_rejections(auction, dispatch.block_ratio, prices)[blocks.block_of_row]
    cases: list[tuple[Flags, Ints | Status]] = [
        (ledger.status > 0, ledger.status),
        (ledger.offered_mw == 0, Status.zero_volume),
        (ledger.awarded_mw >= ledger.offered_mw * (1 - 1e-9), Status.accepted),
        (ledger.awarded_mw > 0, Status.partly_accepted),
    ]
    return np.select([holds for holds, _ in cases], [status for _, status in cases], rejected)


def _block_rejections(auction: Auction, ratio: Floats, prices: Floats) -> Ints:
    """A parent is also paradoxically rejected where its children could have carried it."""
    blocks = auction.blocks
    margin = blocks.surplus(prices)
    children = np.flatnonzero(blocks.parent >= 0)
    for child in children[np.argsort(-blocks.descendants.sum(axis=0)[children], kind="stable")]:
        margin[blocks.parent[child]] += max(margin[child], 0)
    status = _by_margin(margin / np.maximum(blocks.volume_mwh, 1e-9))
    group_taken = total_by(blocks.group + 1, ratio, len(blocks) + 1)[blocks.group + 1] > 0
    wanted = status != Status.out_of_the_money
    status[wanted & (blocks.group >= 0) & group_taken] = Status.excluded_by_group
    status[wanted & (blocks.parent >= 0) & (ratio[blocks.parent] == 0)] = Status.parent_rejected
    return status


def _by_margin(margin: Floats) -> Ints:
    sides = [margin > PRICE_TOLERANCE, margin < -PRICE_TOLERANCE]
    return np.select(sides, [Status.paradoxically_rejected, Status.out_of_the_money], Status.at_the_money)
