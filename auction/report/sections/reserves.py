"""A reserve market: its rules, prices, and who holds the capacity."""

from collections.abc import Iterator

import pandas as pd

from auction.report.blocks import Chart, Notice, Section, Table
from auction.report.plot import Plot
from auction.report.sections.activation import activation
from auction.report.sections.kept_out import kept_out
from auction.report.sections.merit_order import merit_order
from auction.report.sections.outcomes import outcome_table
from auction.report.sections.published import published_prices
from auction.report.style import INK
from auction.report.timeline import Timeline
from auction.report.traces import steps
from auction.report.wording import money, price_unit, words
from auction.results.result import Result
from clearing.reserve import ReserveMarket


def sections(result: Result) -> Iterator[Section]:
    for name, inputs in result.case.reserves.items():
        timeline = Timeline(result.case.products[name])
        awards, prices = (table[table["market"] == name] for table in (result.awards, result.prices))
        is_bought = not formed_prices(result, name).empty
        blocks = [
            _rules(inputs.market),
            None if is_bought else "No capacity is required, so it has no price.",
            "No bid was handed in." if awards.empty and is_bought else None,
            _prices(result, name, timeline, prices) if is_bought else None,
            *published_prices(result, name, timeline, prices),
            merit_order(result, name, awards, prices),
            _held(result, name, timeline, awards) if is_bought else None,
            _winners(result, name, awards),
            outcome_table(f"What became of the {words(name)} bids", awards, timeline.grid, "MW·h"),
            *kept_out(result, name),
            *activation(result, name),
        ]
        yield Section(words(name), [awarded_only(result, [name]), *blocks])


def formed_prices(result: Result, name: str) -> pd.DataFrame:
    """A market's prices, without those that only stand in where nothing is traded."""
    auctions = (record.auctions[name] for record in result.days if name in record.auctions)
    return pd.concat([each.prices[~each.is_nominal] for each in auctions])


def awarded_only(result: Result, markets: list[str]) -> Notice | None:
    settings = result.case.settings.markets.reserves
    names = [words(name) for name in markets if getattr(settings[name], "awarded_bids_only", False)]
    why = (
        "The real auctions had further bids, which are not published. Where a rule removes bids, or the requirement "
        "grows, they would have filled the gap: shortages and prices are then overstated here."
    )
    return (
        Notice(f"The {' and '.join(names)} bids are awarded bids only", [why], "warning") if names else None
    )


def _rules(market: ReserveMarket) -> str:
    rules = market.rules
    parts = [
        f"Products of {rules.product}, {' and '.join(market.directions)}",
        rules.payment.replace("_", " "),
        f"minimum bid {rules.min_bid_mw:g} MW" if rules.min_bid_mw else "no minimum bid",
        f"bid step {rules.bid_step_mw:g} MW" if rules.bid_step_mw else "no bid step",
    ]
    given = " Prices are given by the case's file: bidders take them." * (market.outside_prices is not None)
    return f"{'; '.join(parts)}.{given}"


def _prices(result: Result, name: str, timeline: Timeline, prices: pd.DataFrame) -> Chart:
    title, layout = f"Price ({price_unit(result, name)})", {"yaxis": {"rangemode": "tozero"}}
    if prices["zone"].nunique() == 1:
        views = {"": timeline.lines(timeline.by(prices, "direction", "price").iloc[::-1].rename(index=words))}
    else:
        views = {
            words(side): timeline.lines(timeline.by(own, "zone", "price"), of_zones=True)
            for side, own in prices.groupby("direction")
        }
    plots = {label: Plot(lines, "", title, layout) for label, lines in views.items()}
    caption = "For one MW held for one hour."
    if result.case.reserves[name].market.rules.payment == "pay_as_bid":
        caption += " This is the marginal price; each award is paid its own bid."
    if result.summary["markets"][name].get("unmet_mw_hours"):
        caption += " A product whose requirement is not met is priced at the cap."
    return Chart(f"{words(name)} capacity prices", plots, caption + timeline.note)


def _held(result: Result, name: str, timeline: Timeline, awards: pd.DataFrame) -> Chart:
    market = result.case.reserves[name].market
    plots: dict[str, Plot] = {}
    procurement = result.tables["procurement"][result.tables["procurement"]["market"] == name]
    for side in market.directions:
        won = awards[(awards["direction"] == side) & (awards["awarded_mw"] > 0)]
        required = timeline.by(procurement[procurement["direction"] == side], "zone", "required_mw").sum()
        target = steps("Requirement", timeline.edges, timeline.mean(required), INK, "dash")
        for key in ("zone", "bidder") if len(market.zones) > 1 else ("bidder",):
            traces = timeline.stack(won[key], won["start"], won["awarded_mw"]) if len(won) else []
            traces += [target] if market.outside_prices is None else []
            layout = {"showlegend": True, "yaxis": {"rangemode": "tozero"}}
            plots |= {f"{words(side)}, by {key}": Plot(traces, "", "Capacity (MW)", layout)} if traces else {}
    return Chart(
        f"Who holds {words(name)}", plots, f"Awards, stacked, with the largest at the bottom.{timeline.note}"
    )


def _winners(result: Result, name: str, awards: pd.DataFrame) -> Table | None:
    if awards.empty:
        return None
    grid = result.case.products[name]
    hours = grid.hours[grid.locate(awards["start"])]
    held = awards["awarded_mw"] * hours
    rows = pd.DataFrame(
        {"offered": awards["offered_mw"] * hours, "held": held, "paid": held * awards["price"]}
    )
    totals = rows.groupby(awards["bidder"]).sum().sort_values("held", ascending=False, kind="stable")
    table = {
        "Offered (MW·h)": totals["offered"],
        "Awarded (MW·h)": totals["held"],
        "Share (%)": 100 * totals["held"] / totals["held"].sum(),
        f"Mean price ({price_unit(result, name)})": totals["paid"] / totals["held"],
        f"Capacity income ({money(result)})": totals["paid"],
    }
    frame = pd.DataFrame(table).reset_index(names="Bidder")
    caption = "The largest award first."
    if result.case.reserves[name].market.outside_prices is None:
        caption += " The share is of all capacity awarded."
    else:  # the market's other sellers are unknown
        frame = frame.drop(columns="Share (%)")
    return Table(f"{words(name)} awards", frame, caption, {"Share (%)": 1})
