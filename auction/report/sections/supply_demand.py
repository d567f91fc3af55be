"""Supply and demand curves of the day-ahead auction."""

import numpy as np
import pandas as pd

from auction.report.blocks import Chart
from auction.report.curves import MOST_STEPS, merit_curve, price_axis
from auction.report.plot import Plot
from auction.report.style import BLUE, INK, VERMILION
from auction.report.timeline import choose
from auction.report.traces import points, steps
from auction.report.wording import period_name, price_unit, shown_of
from auction.results.result import Result
from clearing.day_ahead import DayAheadResult

_MOST_PERIODS = 30
_REFUSED = ("above_price_cap", "below_price_floor", "below_min_bid", "off_bid_step", "zero_volume")


def supply_and_demand(result: Result, prices: pd.DataFrame) -> Chart | None:
    """`prices` is by zone and period of the run. Where they are all given, no curves form them."""
    span, first = result.case.span, result.days[0].day_ahead
    assert first is not None
    if set(prices.index) <= set(first.market.outside_prices or ()):
        return None
    mean = prices.mean().to_numpy()
    notable = {"highest price": int(np.nanargmax(mean)), "lowest price": int(np.nanargmin(mean))}
    chosen = choose(span.size, _MOST_PERIODS, notable if np.ptp(mean) else {})
    day_starts = np.cumsum([0, *(record.day.size for record in result.days)])
    plots: dict[str, Plot] = {}
    labels = {}
    for period, reason in chosen.items():
        day = np.searchsorted(day_starts, period, side="right") - 1
        if energy := result.days[day].day_ahead:
            labels[period] = period_name(span, period) + reason
            plot = _plot(energy, period - day_starts[day], prices[period], price_unit(result, "day_ahead"))
            plots |= {labels[period]: plot} if plot else {}
    thinned = any(
        np.bincount(day.day_ahead.awards["period"]).max(initial=0) > MOST_STEPS
        for day in result.days
        if day.day_ahead
    )
    caption = _caption(result, len(prices), thinned) + shown_of(
        len(chosen), span.size, "periods", "the dearest, the cheapest and evenly spaced ones"
    )
    return Chart("Supply and demand", plots, caption, labels.get(notable["highest price"], ""))


def _caption(result: Result, zones: int, thinned: bool) -> str:
    text = (
        "Blocks, units, storage bids and trade with an outside market enter with their awards, at the floor or "
        "the cap. The price axis is cut: double-click to see all of it."
    )
    if thinned:
        text += f" Curves of more than {MOST_STEPS} steps are thinned away from the traded volume."
    if zones > 1:
        text += " All zones are added up, so the curves need not cross at a zone's price when lines are full."
    if any(reserve.joint for reserve in result.days[0].reserves.values()):
        text += " Capacity that joint clearing holds as reserve stays in the curves, which may then cross elsewhere."
    return text


def _plot(energy: DayAheadResult, period: int, prices: pd.Series, unit: str) -> Plot | None:
    rows = np.flatnonzero(energy.awards["period"].to_numpy() == period)
    if not len(rows):
        return None
    bids, orders, market = energy.awards.take(rows), energy.book.orders.table, energy.market
    is_step = np.zeros(len(rows), dtype=bool)
    is_step[rows < len(orders)] = orders["type"].take(rows[rows < len(orders)]) == "step"
    is_step &= ~bids["status"].isin(_REFUSED).to_numpy()
    price, offered_mw, awarded_mw = (
        bids[name].to_numpy() for name in ("bid_price", "offered_mw", "awarded_mw")
    )
    buys = (bids["direction"] == "buy").to_numpy()
    traded_mw = max(awarded_mw[buys].sum(), awarded_mw[~buys].sum())

    traces = []
    for name, side, limit in (("Supply", ~buys, market.price_floor), ("Demand", buys, market.price_cap)):
        own, falling = side & is_step, name == "Demand"
        fixed_mw = traded_mw - awarded_mw[own].sum()
        fixed = int(fixed_mw > 1e-6)
        levels, ends = merit_curve(
            np.append(price[own], [limit] * fixed),
            np.append(offered_mw[own], [fixed_mw] * fixed),
            falling,
            traded_mw,
        )
        if len(levels):  # beyond its last bid, a curve runs straight to the cap or the floor
            end = market.price_floor if falling else market.price_cap
            look = (VERMILION, "dash") if falling else (BLUE, "solid")
            traces.append(steps(name, np.r_[0, ends, ends[-1]], np.append(levels, end), *look))
    low, high = prices.min(), prices.max()
    name, cleared = ("Cleared", [low]) if high - low < 0.005 else ("Lowest and highest zone", [low, high])
    traces.append(points(name, [traded_mw] * len(cleared), cleared, INK, "diamond", 10))
    layout = {"yaxis": price_axis(low, high, price[is_step]), "xaxis": {"rangemode": "tozero"}}
    return Plot(traces, "Volume (MW)", f"Price ({unit})", layout, 360)
