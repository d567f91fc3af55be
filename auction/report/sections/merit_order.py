"""A reserve product's bids in order of price, and which of them won."""

import numpy as np
import pandas as pd

from auction.report.blocks import Chart
from auction.report.curves import MOST_STEPS, merit_curve, price_axis
from auction.report.plot import Plot, Trace
from auction.report.style import BLUE, GREY, INK, VERMILION, faint
from auction.report.timeline import choose
from auction.report.traces import area, line, steps
from auction.report.wording import period_name, price_unit, shown_of, words
from auction.results.result import Result
from clearing.reserve.tender import BREACHES

_MOST_PRODUCTS = 24
_MOST_BIDS = 60


def merit_order(result: Result, name: str, awards: pd.DataFrame, prices: pd.DataFrame) -> Chart | None:
    admitted = awards[~awards["status"].isin(BREACHES) & (awards["offered_mw"] > 0)]
    if admitted.empty:
        return None
    grid, market = result.case.products[name], result.case.reserves[name].market
    highest = prices.groupby("start")["price"].max().to_numpy()
    notable = {"highest price": highest.argmax(), "lowest price": highest.argmin()}
    chosen = choose(grid.size, _MOST_PRODUCTS, notable if np.ptp(highest) else {})
    procurement = result.tables["procurement"][result.tables["procurement"]["market"] == name]
    plots, first = {}, ""
    for product, reason in chosen.items():
        now = [table[table["start"] == grid.starts[product]] for table in (admitted, prices, procurement)]
        for side in market.directions:
            bids, priced, needed = (table[table["direction"] == side] for table in now)
            required_mw = needed["required_mw"].sum() if market.outside_prices is None else None
            label = period_name(grid, product) + f", {side}" * (len(market.directions) > 1)
            dearest = product == notable["highest price"] and priced["price"].max() == highest.max()
            label += reason if dearest or product != notable["highest price"] else ""
            if len(bids):
                plots[label] = _plot(bids, priced["price"], required_mw, price_unit(result, name))
                first = label if dearest else first
    caption = (
        "Bids that the rules admit: the awarded volume first, then the rest, each by price. A cheap bid can lose to "
        "a zone's limit, an indivisible bid or the scoring rule. Double-click to see the whole price axis."
    )
    if admitted.groupby(["start", "direction"]).size().max() > MOST_STEPS:
        caption += f" Curves of more than {MOST_STEPS} steps are thinned away from the margin."
    caption += shown_of(
        len(chosen), grid.size, "products", "the dearest, the cheapest and evenly spaced ones"
    )
    return Chart(f"{words(name)} merit order", plots, caption, first)


def _plot(bids: pd.DataFrame, prices: pd.Series, required_mw: float | None, unit: str) -> Plot:
    won_mw, offered_mw = bids["awarded_mw"].sum(), bids["offered_mw"].sum()
    traces = [
        *_curve("Awarded", bids, bids["awarded_mw"], 0, BLUE),
        *_curve("Not awarded", bids, bids["offered_mw"] - bids["awarded_mw"], won_mw, GREY),
    ]
    low, high, widest = prices.min(), prices.max(), max(offered_mw, required_mw or 0) * 1.02
    axis = price_axis(
        low, max(high, bids["bid_price"][bids["awarded_mw"] > 0].max()), bids["bid_price"].to_numpy()
    )
    levels = (
        {"Price": high} if high - low < 0.005 else {"Highest zone's price": high, "Lowest zone's price": low}
    )
    for (label, price), dash in zip(levels.items(), ("solid", "dot"), strict=False):
        traces.append(line(label, [0, widest], [price, price], VERMILION, dash, 1.5))
    if required_mw is not None:
        traces.append(line("Requirement", [required_mw] * 2, axis["range"], INK, "dash", 1.5))
    return Plot(
        traces, "Capacity (MW)", f"Bid price ({unit})", {"yaxis": axis, "xaxis": {"range": [0, widest]}}, 340
    )


def _curve(name: str, bids: pd.DataFrame, mw: pd.Series, from_mw: float, colour: str) -> list[Trace]:
    """Few bids keep a step each, with their bidder's name."""
    part = bids.assign(mw=mw)[mw > 1e-9].sort_values(["bid_price", "bidder", "id"])
    if part.empty:
        return []
    price, volume = part["bid_price"].to_numpy(), part["mw"].to_numpy()
    if len(part) > _MOST_BIDS:
        price, ends = merit_curve(price, volume, near_mw=0 if from_mw else volume.sum())
        return [area(name, from_mw + np.append(0, ends), price, colour)]
    edges = from_mw + np.append(0, volume.cumsum())
    trace = steps(name, edges, price, colour, fill="tozeroy", fillcolor=faint(colour, 0.45))
    named = {
        "mode": "lines+markers",
        "marker": {"size": 5},
        "text": [*part["bidder"], part["bidder"].iloc[-1]],
    }
    return [trace | named]
