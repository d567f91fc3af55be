"""EV fleets that bid price and volume: their bids against the minimum, and each method's cost and unmet demand."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from auction.report.blocks import Chart, Fact, Facts, Section, Table, number
from auction.report.plot import Plot
from auction.report.style import BLUE, GREY, INK, VERMILION, colour
from auction.report.traces import area, line, points, steps
from auction.report.wording import money, words
from auction.results.result import Result
from clearing.arrays import total_by

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "pentagon", "hexagram", "star")
_METHODS = {"search": "Search", "each_alone": "Each car alone", "day_ahead_only": "Day-ahead only"}


def sections(result: Result) -> Iterator[Section]:
    plans = result.tables.get("ev_plans")
    for name, own in () if plans is None else plans.groupby("bidder"):
        methods = _by_method(own)
        blocks = [_outcome(result, str(name)), _bids(result, str(name))]
        yield Section(f"EV fleet: {name}", [*blocks, _trade_off(result, methods), _plans(result, methods)])


def _outcome(result: Result, name: str) -> Facts:
    figures = result.summary["bidders"][name]
    facts = [
        Fact("Cost", number(figures["cost"]), money(result), "net of reserve income"),
        Fact("Energy drawn", number(figures["energy_kwh"], 0), "kWh"),
        Fact("Unmet demand", number(figures["unmet_kwh"], 1), "kWh", "what cars lacked when they left"),
    ]
    if "requested_kwh" in figures:
        called = f"of {number(figures['requested_kwh'], 0)} kWh called"
        facts.append(Fact("Reserve not delivered", number(figures["undelivered_kwh"], 1), "kWh", called))
    return Facts(facts)


def _bids(result: Result, name: str) -> Chart | None:
    offers = result.tables.get("offers")
    if offers is None:
        return None
    plots, own = {}, result.awards[result.awards["bidder"] == name]
    for (market, direction), rows in offers[offers["bidder"] == name].groupby(["market", "direction"]):
        grid, rules = result.case.products[str(market)], result.case.settings.markets.reserves[str(market)]
        bids = own[(own["market"] == market) & (own["direction"] == direction)]
        free_mw, offered_mw, awarded_mw = (
            total_by(grid.locate(table["start"]), table[column].to_numpy(dtype=float), grid.size)
            if len(table)
            else np.zeros(grid.size)
            for table, column in ((rows, "available_mw"), (bids, "offered_mw"), (bids, "awarded_mw"))
        )
        traces = [
            area("Awarded", grid.edges, awarded_mw, BLUE),
            steps("Without minimum and step", grid.edges, free_mw, GREY, "dot"),
            steps("Offered", grid.edges, offered_mw, INK),
        ]
        if rules.min_bid_mw:
            traces.append(line("Minimum bid", grid.edges[[0, -1]], [rules.min_bid_mw] * 2, VERMILION, "dash"))
        plots[f"{words(str(market))} {direction}"] = Plot(traces, y_title="Reserve (MW)")
    caption = "Each bid's price, and why it was rejected, are in awards.csv."
    return Chart("Bids against the minimum volume", plots, caption) if plots else None


def _by_method(plans: pd.DataFrame) -> pd.DataFrame:
    """Each day's first plan, added up over the days on which every method made one."""
    first = plans[plans["gate"] == plans.groupby("start")["gate"].transform("first")]
    methods_that_day = first.groupby("start")["method"].transform("size")
    by_method = first[methods_that_day == methods_that_day.max()].groupby("method", sort=False)
    totals = by_method.sum(numeric_only=True, min_count=1).assign(finished=by_method["finished"].all())
    return totals.rename(index=lambda method: _METHODS.get(method, method.upper()))


def _trade_off(result: Result, methods: pd.DataFrame) -> Chart | None:
    if len(methods) < 2:
        return None
    plots = {}
    for label, prefix in (
        ("Scenarios that it has not seen", "unseen_"),
        ("Scenarios that it planned on", ""),
    ):
        shown = methods[[f"{prefix}unmet_kwh", f"{prefix}cost"]].dropna()
        traces = [
            points(str(method), [unmet_kwh], [cost], colour(index), _SYMBOLS[index], 13)
            for index, (method, unmet_kwh, cost) in enumerate(shown.itertuples())
        ]
        if traces:
            plots[label] = Plot(
                traces, "Mean unmet demand (kWh)", f"Mean cost, with penalty ({money(result)})"
            )
    caption = "Lower left is better. Only the first method's bids went to the markets."
    return Chart("Cost against unmet demand", plots, caption)


def _plans(result: Result, methods: pd.DataFrame) -> Table:
    headings = {
        "cost": "Cost",
        "gap": "Gap",
        "unmet_kwh": "Unmet (kWh)",
        "overflow_kwh": "Overflow (kWh)",
        "unseen_cost": "Unseen: cost",
        "unseen_unmet_kwh": "Unseen: unmet (kWh)",
        "unseen_overflow_kwh": "Unseen: overflow (kWh)",
        "seconds": "Time (s)",
    }
    table = methods[list(headings)].dropna(axis=1, how="all").rename(columns=headings)
    table.index = table.index.where(methods["finished"], table.index + " (out of time)")
    caption = (
        "Means over scenarios, with every car doing its planned part and nothing corrected. The gap is the most that "
        "any plan could save on the scenarios planned on; a plan that overfills batteries there can undercut it."
    )
    return Table(f"Plans ({money(result)})", table.reset_index(names="Method"), caption)
