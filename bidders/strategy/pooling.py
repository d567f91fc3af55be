"""An aggregator joins its members' reserve into bids that reach the minimum, and shares out the awards.

It sorts their offers by price and cuts them into the smallest admissible bids, each at its parts' mean price.
Every part gets the same share of its bid's award, and its own price plus what the bid earns above that mean.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bidders.protocol import Gate
from bidders.reserve.offers import smallest_bid_mw
from clearing.arrays import Floats, Ints, running_total_by, spread, starts_run, total_by
from clearing.bids import ReserveBids
from clearing.rounding import round_down

_AUCTION = ["pool", "zone", "direction", "period"]
_MOST_BIDS = 20


def member_gate(gate: Gate) -> Gate:
    """The gate as a pool's member sees it: any volume will do."""
    return replace(gate, rules=gate.rules.model_copy(update={"min_bid_mw": 0.0, "bid_step_mw": 0.0}))


def _cut(offered_mw: Floats, gate: Gate) -> tuple[Ints, Floats, Floats]:
    """By auction: the number of bids, the size of all but the last, and their total."""
    rules = gate.rules
    total_mw = round_down(offered_mw, rules.bid_step_mw)
    most = min(rules.max_bids_per_bidder or _MOST_BIDS, _MOST_BIDS)
    count = np.floor(total_mw / smallest_bid_mw(gate) + 1e-9).clip(max=most).astype(np.int64)
    return count, round_down(total_mw / count.clip(min=1), rules.bid_step_mw), total_mw * (count > 0)


class Pools:
    """`bids` are what the aggregators hand in at one gate."""

    def __init__(self, offers: ReserveBids, pool_of: Mapping[str, str], gate: Gate) -> None:
        table = offers.table[offers.table["mw"] > 0]
        table = table.assign(pool=table["bidder"].map(pool_of)).sort_values(
            [*_AUCTION, "price", "bidder", "id"]
        )
        auction = np.cumsum(starts_run(*(table[name].to_numpy() for name in _AUCTION))) - 1
        mw, auctions = table["mw"].to_numpy(), int(auction.max(initial=-1)) + 1
        count, size_mw, total_mw = _cut(total_by(auction, mw, auctions), gate)

        # Every offer against every bid of its auction.
        offer, place = spread(np.zeros_like(auction), count[auction])
        of, upto_mw = auction[offer], running_total_by(auction, mw)[offer]
        low_mw = place * size_mw[of]
        high_mw = np.where(place < count[of] - 1, low_mw + size_mw[of], total_mw[of])
        part_mw = np.minimum(upto_mw, high_mw) - np.maximum(upto_mw - mw[offer], low_mw)
        parts = table.iloc[offer].assign(mw=part_mw, offer=offer, place=place + 1)
        self._parts = inside = parts[part_mw > 1e-9]
        self._offers = table.assign(
            min_mw=0.0, status=np.where(count[auction] > 0, "off_bid_step", "below_min_bid")
        )

        money = inside.assign(
            price=inside["price"] * inside["mw"], energy_price=inside["energy_price"] * inside["mw"]
        )
        groups = money.groupby([*_AUCTION, "place"], as_index=False)
        self._bid_of_part, sums = groups.ngroup().to_numpy(), groups[["mw", "price", "energy_price"]].sum()
        self.bids = ReserveBids.of(
            id=sums["pool"] + " " + sums["zone"] + " " + sums["direction"] + " " + sums["place"].astype(str),
            bidder=sums["pool"],
            mw=sums["mw"].round(7),
            **{name: sums[name] for name in ("zone", "direction", "period")},
            **{name: sums[name] / sums["mw"] for name in ("price", "energy_price")},
        )

    def share_out(self, awards: pd.DataFrame) -> tuple[ReserveBids, pd.DataFrame]:
        """From the awards of `bids`, in their order: the members' offers as far as they were bid, and their awards."""
        offers, won = self._offers.reset_index(drop=True), awards.iloc[self._bid_of_part]
        offer, part_mw = self._parts["offer"].to_numpy(), self._parts["mw"].to_numpy()
        part_won_mw = part_mw * (won["awarded_mw"] / won["offered_mw"]).to_numpy()
        bid_mw, won_mw = total_by(offer, part_mw, len(offers)), total_by(offer, part_won_mw, len(offers))
        gain = total_by(offer, part_won_mw * (won["price"] - won["bid_price"]).to_numpy(), len(offers))
        offers.loc[bid_mw > 0, "mw"] = bid_mw[bid_mw > 0]
        status = offers["status"].to_numpy(dtype=object)
        status[offer] = won["status"].to_numpy()
        status[won_mw > 0] = np.where(won_mw < bid_mw - 1e-7, "partly_accepted", "accepted")[won_mw > 0]
        shared = offers.rename(columns={"price": "bid_price", "mw": "offered_mw"}).assign(
            awarded_mw=won_mw,
            price=offers["price"] + gain / won_mw.clip(min=1e-12),
            status=pd.array(status, dtype="str"),
        )
        return ReserveBids(offers[list(ReserveBids.COLUMNS)]), shared[awards.columns]
