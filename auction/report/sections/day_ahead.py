"""The day-ahead auction: prices, volumes, curves, and who gains."""

from collections.abc import Iterator

import pandas as pd

from auction.report.blocks import Chart, Section, Table
from auction.report.plot import Plot
from auction.report.sections.block_orders import block_orders
from auction.report.sections.outcomes import outcome_table
from auction.report.sections.supply_demand import supply_and_demand
from auction.report.sections.surplus import surplus_by_side, uplift
from auction.report.style import MOST_LINES
from auction.report.timeline import Timeline, choose
from auction.report.traces import heatmap
from auction.report.wording import price_unit, shown_of
from auction.results.result import Result

_MOST_ZONES = 120
_NO_BIDS = "No bid was handed in. A price that nothing sets lies midway between the floor and the cap."
_PRICING = {
    "european": "uniform prices, at which no block or unit is accepted at a loss",
    "ip": "the best welfare, priced with all on-off decisions fixed (IP pricing)",
    "relaxed": "the best welfare, priced with all on-off decisions relaxed",
    "convex_hull": "the best welfare, at convex hull prices",
}


def sections(result: Result) -> Iterator[Section]:
    first = result.days[0].day_ahead
    if not first:
        return
    rules, timeline = first.market.rules, Timeline(result.case.span)
    awards = result.awards[result.awards["market"] == "day_ahead"]
    prices = timeline.by(result.prices[result.prices["market"] == "day_ahead"], "zone", "price")
    told = f"Periods of {rules.period}; {_PRICING[rules.pricing]}; {rules.payment.replace('_', ' ')}."
    if first.market.outside_prices:
        told += " Prices from the case's file are given: bidders there take them and cannot move them."
    over_time = [_prices(result, timeline, prices), _price_map(result, prices), _volumes(timeline, awards)]
    blocks = [
        told,
        _NO_BIDS if awards.empty else None,
        *(over_time if result.case.span.size > 1 else ()),
        supply_and_demand(result, prices),
        _zone_table(result, prices),
        outcome_table("What became of the day-ahead bids", awards, result.case.span),
    ]
    yield Section("Day-ahead", blocks)
    yield Section("Surplus", [surplus_by_side(result), uplift(result), *block_orders(result)])


def _prices(result: Result, timeline: Timeline, prices: pd.DataFrame) -> Chart:
    title, layout = f"Price ({price_unit(result, 'day_ahead')})", {"yaxis": {"rangemode": "tozero"}}
    lines = timeline.lines(prices.set_axis(["Price"]) if len(prices) == 1 else prices, of_zones=True)
    return Chart("Day-ahead prices", Plot(lines, y_title=title, layout=layout), timeline.note)


def _price_map(result: Result, prices: pd.DataFrame) -> Chart | None:
    if len(prices) <= MOST_LINES:
        return None
    timeline = Timeline(result.case.span, most=400)
    ranked = prices.loc[prices.mean(axis=1).sort_values(kind="stable").index]
    shown = ranked.iloc[list(choose(len(ranked), _MOST_ZONES, {}))]
    trace = heatmap(price_unit(result, "day_ahead"), timeline.edges, shown.index, timeline.mean(shown))
    chosen = shown_of(len(shown), len(prices), "zones", "evenly spaced by mean price")
    plot = Plot([trace], y_title="Zone", height=min(120 + 16 * len(shown), 640))
    return Chart("Prices by zone", plot, f"The dearest zone is at the top.{timeline.note}{chosen}")


def _volumes(timeline: Timeline, awards: pd.DataFrame) -> Chart:
    traded, plots = awards[awards["awarded_mw"] > 0], {}
    for direction, verb in (("sell", "Sold"), ("buy", "Bought")):
        side = traded[traded["direction"] == direction]
        for key in ("zone", "bidder") if len(side) else ():
            if key == "bidder" or side["zone"].nunique() > 1:
                layers = timeline.stack(side[key], side["start"], side["awarded_mw"])
                plots[f"{verb}, by {key}"] = Plot(layers, y_title=f"{verb} (MW)", layout={"showlegend": True})
    return Chart("Traded volume", plots, f"Stacked, with the largest at the bottom.{timeline.note}")


def _zone_table(result: Result, prices: pd.DataFrame) -> Table | None:
    if len(prices) < 2:
        return None
    hours, unit = result.case.span.hours, price_unit(result, "day_ahead")
    columns = {
        "Mean": prices @ hours / hours.sum(),
        "Lowest": prices.min(axis=1),
        "Highest": prices.max(axis=1),
    }
    columns = columns if len(hours) > 1 else {"Mean": columns["Mean"]}
    table = pd.DataFrame(columns).sort_values("Mean", ascending=False, kind="stable")
    return Table(
        f"Zones' prices ({unit})", table.reset_index(names="Zone"), "The dearest first.", most_rows=12
    )
