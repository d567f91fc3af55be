"""What a reader must know before any chart: the headline figures, and how far they can be trusted."""

from collections.abc import Iterator, Sequence

from auction.report.blocks import Fact, Facts, Notice, Section, number
from auction.report.wording import count, money, price_unit, words
from auction.results.result import Result

_MOST_LINES = 12
_HALF_A_CENT = 0.005


def sections(result: Result) -> Iterator[Section]:
    notes, warnings = result.case.settings.notes, result.summary["warnings"]
    yield Section(
        "Summary",
        [
            Notice("Data and assumptions", notes) if notes else None,
            Notice(count(len(warnings), "warning"), _first(warnings), "warning") if warnings else None,
            _audit(result),
            _gaps(result),
            Facts([*_market_facts(result), *_bidder_facts(result)]),
        ],
    )


def _first(lines: Sequence[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], *[f"And {more:,} more, in summary.json."] * (more > 0)]


def _audit(result: Result) -> Notice:
    if violations := result.summary["audit"]:
        title = f"Audit failed, with {count(len(violations), 'violation')}. Do not quote these results."
        return Notice(title, _first([f"{each['rule']}: {each['message']}" for each in violations]), "bad")
    checked = "Balances, limits, acceptance rules, money and batteries were recomputed apart from the models."
    return Notice("Audit passed", [checked], "good")


def _gaps(result: Result) -> Notice | None:
    unit = money(result)
    lines = [
        f"{words(market)}: an outcome under the same rules may have up to {number(gap)} {unit} more welfare."
        for market, gap in result.summary["gaps"].items()
        if not gap < _HALF_A_CENT
    ]
    price_gap = sum(day.day_ahead.price_gap for day in result.days if day.day_ahead)
    if price_gap >= _HALF_A_CENT:
        lines.append(f"Other prices may leave up to {number(price_gap)} {unit} less lost opportunity cost.")
    if lines:
        return Notice("Solver gaps: the result is not proven to be the best", lines, "warning")
    return (
        Notice("No solver gap: every auction was solved to its optimum", tone="good")
        if result.summary["gaps"]
        else None
    )


def _market_facts(result: Result) -> Iterator[Fact]:
    for name, market in result.summary["markets"].items():
        prices = result.prices["price"][result.prices["market"] == name]
        spread = f"from {number(prices.min())} to {number(prices.max())}" if len(prices) else ""
        yield Fact(
            f"{words(name)}, mean price", number(market["mean_price"]), price_unit(result, name), spread
        )
        if market.get("unmet_mw_hours"):
            unmet = number(market["unmet_mw_hours"], 1)
            yield Fact(f"{words(name)}, requirement unmet", unmet, "MW·h", "priced at the cap")
    meaning = "benefit less cost; demand without a price counts at the cap"
    if not result.case.day_ahead:
        meaning = "benefit less cost; a fixed requirement adds no benefit"
    yield Fact("Welfare", number(result.summary["welfare"], 0), money(result), meaning)


def _bidder_facts(result: Result) -> Iterator[Fact]:
    bidders = result.summary["bidders"].values()
    if fleets := [figures for figures in bidders if "saving" in figures]:
        saving, base = (sum(each[key] for each in fleets) for key in ("saving", "baseline_cost_same_energy"))
        share = f"{number(100 * saving / base, 1)}% " if base > 0 else ""
        label = "Fleet's saving" if len(fleets) == 1 else f"Saving of {len(fleets)} fleets"
        yield Fact(label, number(saving), money(result), f"{share}against charging on arrival")
    if bidders:
        shortfall_kwh = sum(figures["shortfall_kwh"] for figures in bidders)
        yield Fact("Shortfall", number(shortfall_kwh, 1), "kWh", "awarded or needed, but not delivered")
