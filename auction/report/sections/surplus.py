"""How the day-ahead auction's welfare is shared, and what is paid beside the prices."""

from collections import Counter

import numpy as np
import pandas as pd

from auction.report.blocks import Table, number
from auction.report.wording import money
from auction.results.result import Result
from clearing.day_ahead import DayAheadResult

_ITEMS = {
    "congestion_rent": "Congestion rent",
    "pay_as_bid_residual": "Kept by the market operator",
    "make_whole": "Make-whole payments received",
    "uplift": "Uplift charged for them",
}
_AT_CAP, _STORAGE = "Buyers who bid the price cap", "Storage bids"


def surplus_by_side(result: Result) -> Table | None:
    sides: Counter[str] = Counter()
    for record in result.days:
        if record.day_ahead and len(record.day_ahead.awards):
            sides.update(_sides(record.day_ahead))
    if not sides:
        return None
    paid = result.settlement[result.settlement["market"] == "day_ahead"].groupby("item")["amount"].sum()
    rows = dict(sides) | {label: paid[item] for item, label in _ITEMS.items() if item in paid}
    rows["Total: welfare at bid prices"] = sum(rows.values())
    caption = "Surplus is what the awards are worth at their own bid prices, less what is paid for them."
    if _AT_CAP in rows:
        caption += " For demand at the cap it reflects the cap, not a measured value."
    if _STORAGE in rows:
        caption += " A storage bid's need has no price, so buying it counts as a cost alone."
    if (
        abs(result.summary["welfare"] - result.summary["markets"]["day_ahead"]["welfare_at_bid_prices"])
        >= 0.5
    ):
        caption += " The summary's welfare differs: it covers all markets, at simulated bidders' true costs."
    table = pd.DataFrame(
        {"Side": list(rows), f"Surplus ({money(result)})": np.array([*rows.values()], float)}
    )
    return Table("Day-ahead surplus by side", table, caption)


def _sides(energy: DayAheadResult) -> dict[str, float]:
    """Orders count row by row. What else their bidders gain comes from storage bids or units."""
    orders = energy.awards.iloc[: len(energy.book.orders.table)]
    buys, bid_price = (orders["direction"] == "buy").to_numpy(), orders["bid_price"].to_numpy()
    mwh = orders["awarded_mw"].to_numpy() * energy.market.grid.hours[orders["period"].to_numpy()]
    gain = np.where(buys, 1, -1) * (bid_price - orders["price"].to_numpy()) * mwh
    at_cap = buys & (bid_price >= energy.market.price_cap)
    masks = {_AT_CAP: at_cap, "Buyers with a price": buys & ~at_cap, "Sellers": ~buys}
    sides = {name: float(gain[rows].sum()) for name, rows in masks.items() if rows.any()}
    storing = {bid.bidder for bid in energy.book.storage}
    for name, bidders in (
        ("Sellers", {unit.bidder for unit in energy.book.units} - storing),
        (_STORAGE, storing),
    ):
        if bidders:
            values, payments = energy.surplus, energy.payments
            paid = payments["bidder"].isin(bidders) & payments["item"].isin(["energy", "start_up"])
            total = values["value"][values["bidder"].isin(bidders)].sum() + payments["amount"][paid].sum()
            sides[name] = sides.get(name, 0) + total - gain[orders["bidder"].isin(bidders).to_numpy()].sum()
    return sides


def uplift(result: Result) -> Table | None:
    unit, days = money(result), [record.day_ahead.surplus for record in result.days if record.day_ahead]
    names = {
        "make_whole": f"Make-whole payment ({unit})",
        "lost_opportunity_cost": f"Lost opportunity cost ({unit})",
    }
    owed = pd.concat(days).set_index("bidder")[list(names)]
    owed = owed[(owed > 0).any(axis=1)].groupby("bidder").sum().sort_values(list(names), ascending=False)
    if owed.empty:
        return None
    caption = (
        f"In all, {number(owed['make_whole'].sum())} {unit} is paid to cover losses, and charged to buyers by volume. "
        f"Lost opportunity cost, {number(owed['lost_opportunity_cost'].sum())} {unit} in all, is how much more "
        "bidders would gain by choosing their own volumes at these prices. It includes those losses, and its rest "
        "is not paid."
    )
    return Table(
        "Uplift by bidder", owed.rename(columns=names).reset_index(names="Bidder"), caption, most_rows=15
    )
