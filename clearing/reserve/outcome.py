"""Turns awarded volumes into a result: prices, reasons, and what the TSO got."""

import numpy as np
import pandas as pd

from clearing.arrays import Floats, Ints, total_by
from clearing.reserve.pricing import Standing
from clearing.reserve.result import ReserveResult
from clearing.reserve.tender import BREACHES, Tender
from clearing.units import CRUMB_MW

_VERDICTS = (
    "accepted",
    "partly_accepted",
    "not_required",
    "export_limit",
    "paradoxically_rejected",
    "at_the_money",
    "out_of_the_money",
)
_STATUSES = (*BREACHES, *_VERDICTS, "zero_volume")


def make_result(
    tender: Tender, awarded_mw: Floats, joint_price: Floats | None = None, gap: float = 0.0
) -> ReserveResult:
    """`awarded_mw` is by admitted bid, and `joint_price` by area, from a model that clears energy too.

    Without it, prices are the outside market's or follow the rule in `pricing.py`.
    """
    area_price = joint_price if tender.outside_price is None else tender.outside_price
    awarded_mw = np.where(awarded_mw >= tender.mw - 1e-8, tender.mw, np.round(np.maximum(awarded_mw, 0), 9))
    market, standing = tender.market, Standing(tender, awarded_mw)
    if area_price is None:
        area_price = standing.marginal(tender.price, market.rules.zone_price == "own")
        margin = standing.marginal(tender.score)[tender.area] - tender.score
    else:
        margin = area_price[tender.area] - tender.price
    cell_price = area_price[tender.needs.area_of_cell]
    cell_mw = total_by(tender.cell_of_row[tender.row], awarded_mw, tender.needs.size)
    if market.outside_prices is None:
        required_mw, unmet_mw, value = _procured(standing, cell_mw)
    else:
        required_mw, unmet_mw, value = cell_mw, np.zeros_like(cell_mw), cell_mw * cell_price
    cells = market.cell_labels()
    return ReserveResult(
        tender.bids,
        market,
        _awards(tender, awarded_mw, _verdicts(standing, margin), cell_price),
        pd.DataFrame(cells | {"price": cell_price}),
        pd.DataFrame(cells | {"required_mw": required_mw, "awarded_mw": cell_mw, "unmet_mw": unmet_mw}),
        float(value @ tender.hours[tender.needs.auction]),
        gap,
        joint=joint_price is not None,
    )


def _verdicts(standing: Standing, margin: Floats) -> Ints:
    """By admitted bid, an index into _VERDICTS. `margin` is how far its area's price lies above it."""
    tender, awarded_mw = standing.tender, standing.awarded_mw
    limited = (
        standing.at_export_limit & (tender.market.requirement is not None) & (tender.needs.zone_count > 1)
    )
    paid_abroad = np.zeros(len(margin), dtype=bool)
    if limited.any():
        free_score = np.where(limited | standing.held_at_core, -np.inf, standing.marginal(tender.score))
        common = free_score.reshape(-1, tender.needs.zone_count).max(axis=1)
        common[standing.shortfall.common_mw > CRUMB_MW] = np.inf
        beyond_limit = (margin <= 0) | (standing.area_mw[tender.area] == 0)
        paid_abroad = limited[tender.area] & beyond_limit & (tender.score < common[tender.auction])
    unwanted = (tender.needs.by_auction(tender.needs.demand_mw) == 0) & (tender.outside_price is None)
    reasons = [awarded_mw >= tender.mw, awarded_mw > 0, unwanted[tender.auction], paid_abroad]
    reasons += [margin > 1e-9, margin > -1e-9]
    return np.select(reasons, list(range(len(reasons))), len(reasons))


def _awards(tender: Tender, awarded_mw: Floats, verdict: Ints, cell_price: Floats) -> pd.DataFrame:
    table = tender.bids.table
    status = np.where(table["mw"] > 0, tender.breach, _STATUSES.index("zero_volume"))
    row_mw = np.zeros(len(table))
    status[tender.row], row_mw[tender.row] = len(BREACHES) + verdict, awarded_mw
    price = np.append(cell_price, 0.0)[tender.cell_of_row]
    if tender.market.rules.payment == "pay_as_bid":
        price = np.where(row_mw > 0, table["price"], price)
    columns = {name: table[name].array for name in ("id", "bidder", "zone", "direction", "period")}
    columns |= {"bid_price": table["price"].array, "offered_mw": table["mw"].array, "awarded_mw": row_mw}
    columns |= {"price": price, "status": pd.array(_STATUSES, dtype="str").take(status)}
    return pd.DataFrame(columns | {"energy_price": table["energy_price"].array})


def _procured(standing: Standing, cell_mw: Floats) -> tuple[Floats, Floats, Floats]:
    """By cell: the requirement, its unmet part, and the TSO's value for each hour."""
    needs, shortfall = standing.tender.needs, standing.shortfall
    lack_mw = np.maximum(needs.fixed_mw - standing.area_mw - shortfall.core_mw, 0)
    area_unmet_mw = shortfall.core_mw + _shared(shortfall.common_mw, needs.auction, lack_mw)
    unmet_mw = _shared(area_unmet_mw, needs.area_of_cell, np.maximum(needs.cell_fixed_mw - cell_mw, 0))
    unmet_mw = np.where(unmet_mw > CRUMB_MW, np.round(unmet_mw, 9), 0.0)
    bought_mw = needs.step_mw - shortfall.forgone_mw
    worth = total_by(needs.step_cell, bought_mw * needs.step_worth, needs.size)
    required_mw = needs.cell_fixed_mw + total_by(needs.step_cell, bought_mw, needs.size)
    return required_mw, unmet_mw, worth - unmet_mw * standing.tender.market.rules.price_cap


def _shared(total: Floats, group: Ints, weight: Floats) -> Floats:
    weights = total_by(group, weight, len(total))[group]
    return total[group] * np.divide(weight, weights, out=np.zeros_like(weight), where=weights > 0)
