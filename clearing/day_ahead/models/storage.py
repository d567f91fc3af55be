"""Storage bids in the welfare model (Zoltowska and Lin 2021, equations 23-29), all at once."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from clearing.arrays import Floats, Ints
from clearing.bids import PeriodLimits, StorageBid
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.contribution import Contribution
from clearing.day_ahead.models.terms import Terms, before, by_bid, padded
from clearing.solver import Term, matrix_of

if TYPE_CHECKING:
    from linopy import Model

    from clearing.solver import Program


def add_storage(model: "Model | Program", auction: Auction, bids: Sequence[StorageBid]) -> Contribution:
    """Charge each bid's need within its limits, and more where it is cheap.

    Every variable is energy in the batteries. `curtailed` is the part of `charged` that scarcity leaves
    unserved: it is not bought, and costs the price cap.
    """
    if not bids:
        return Contribution()
    each = Terms(model, pd.RangeIndex(len(bids), name="storage"), auction.market.grid.periods)
    charge_max, is_first = _series(bids, "charge_max_mwh"), np.arange(auction.market.grid.size) == 0
    charged = each.variable("storage-charged", 0, charge_max)
    curtailed = each.variable("storage-curtailed", 0, charge_max * [[_has_need(bid)] for bid in bids])
    soc = each.variable("storage-soc", *_soc_bounds(bids))

    change = [(1, soc), (-1, before(soc)), (-1, charged)]
    if any(bid.discharge_max_mwh is not None for bid in bids):
        change.append((1, _add_discharging(each, bids, charged)))
    each.constrain(
        "storage-balance", change, "=", by_bid(bids, "soc_start_mwh") * is_first - _series(bids, "trip_mwh")
    )
    each.constrain("storage-curtailment", [(1, curtailed), (-1, charged)], "<=", 0)
    if (tapers := (by_bid(bids, "tapers") > 0) & ~is_first).any():
        room_mwh = charge_max + np.roll(_series(bids, "soc_min_mwh"), 1, axis=1)
        each.constrain("storage-taper", [(1, charged), (1, before(soc))], "<=", room_mwh, where=tapers)
    _add_limits(model, bids, each.columns)
    return _contribution(auction, bids, each.columns)


def limit_rows(
    columns: Mapping[str, Ints], limits: Mapping[int, PeriodLimits], width: int
) -> tuple[sparse.csr_array, Floats, Floats]:
    """The weights and bounds of limits on sets of periods, given by the position of their bid."""
    bid = np.repeat(list(limits), [len(rows) for rows in limits.values()])
    row, period = np.nonzero(np.vstack([rows.members for rows in limits.values()]))
    signs = {"storage-charged": 1, "storage-discharged": -1}
    terms: list[Term] = [
        (row, columns[name][bid[row], period], signs[name]) for name in signs if name in columns
    ]
    return (
        matrix_of(terms, (len(bid), width)),
        np.concatenate([rows.min_mwh for rows in limits.values()]),
        np.concatenate([rows.max_mwh for rows in limits.values()]),
    )


def _add_discharging(each: Terms, bids: Sequence[StorageBid], charged: Ints) -> Ints:
    """A store charges or discharges in a period, never both: at negative prices that would burn energy."""
    charge_max, discharge_max = _series(bids, "charge_max_mwh"), _series(bids, "discharge_max_mwh")
    discharged = each.variable("storage-discharged", 0, discharge_max)
    sells = discharge_max > 0
    selling = each.variable("storage-selling", 0, sells, integer=True)
    each.constrain("storage-sell-mode", [(1, discharged), (-discharge_max, selling)], "<=", 0, where=sells)
    each.constrain("storage-buy-mode", [(1, charged), (charge_max, selling)], "<=", charge_max, where=sells)
    return discharged


def _add_limits(model: "Model | Program", bids: Sequence[StorageBid], columns: dict[str, Ints]) -> None:
    limits = {index: bid.limits for index, bid in enumerate(bids) if bid.limits}
    if not limits:
        return
    weights, least, most = limit_rows(columns, limits, max(labels.max() for labels in columns.values()) + 1)
    low, high = np.isfinite(least), np.isfinite(most)
    if low.any() or high.any():
        sides = sparse.vstack([weights[high], -weights[low]], format="csr")
        each = Terms(model, pd.RangeIndex(sides.shape[0], name="limit"))
        each.constrain("storage-limit", [padded(sides)], "<=", np.append(most[high], -least[low]))


def _contribution(auction: Auction, bids: Sequence[StorageBid], columns: dict[str, Ints]) -> Contribution:
    cap, node = auction.market.price_cap, auction.nodes_of([bid.zone for bid in bids])
    bought = 1 / by_bid(bids, "efficiency")  # at the meter, for each MWh in the batteries
    worth = np.minimum(by_bid(bids, "threshold_price"), cap) * bought
    charged, curtailed = columns["storage-charged"], columns["storage-curtailed"]
    buying = Contribution(
        columns,
        welfare=[(charged, worth), (curtailed, -cap * bought)],
        supply=[(node, charged, -bought), (node, curtailed, bought)],
    )
    if "storage-discharged" not in columns:
        return buying
    discharged, sold = columns["storage-discharged"], by_bid(bids, "discharge_efficiency")
    cost = worth + by_bid(bids, "discharge_cost") * sold
    return buying + Contribution(welfare=[(discharged, -cost)], supply=[(node, discharged, sold)])


def _soc_bounds(bids: Sequence[StorageBid]) -> tuple[Floats, Floats]:
    """The need and the extra energy are bounds on the last period's charge."""
    least, most = _series(bids, "soc_min_mwh"), _series(bids, "soc_max_mwh", np.inf)
    end = np.array([bid.soc_start_mwh - bid.trip_mwh.sum() + bid.need_mwh for bid in bids])
    least[:, -1] = np.maximum(least[:, -1], end)
    most[:, -1] = np.minimum(most[:, -1], end + by_bid(bids, "extra_mwh")[:, 0])
    rounding = (least > most) & (least < most + 1e-9)
    return np.where(rounding, most, least), most


def _has_need(bid: StorageBid) -> bool:
    """A store that may stay idle is never curtailed; it could sell the energy that it did not get."""
    short = bid.soc_start_mwh - bid.trip_mwh.cumsum() < bid.soc_min_mwh
    return bid.discharge_max_mwh is None or bid.need_mwh > 0 or bool(short.any()) or bool(bid.limits)


def _series(bids: Sequence[StorageBid], name: str, absent: float = 0.0) -> Floats:
    blank = np.full(len(bids[0].trip_mwh), absent)
    return np.array(
        [blank if getattr(bid, name) is None else getattr(bid, name) for bid in bids], dtype=float
    )
