"""Who pays and who is paid, in which market."""

from collections.abc import Iterator

import pandas as pd

from auction.report.blocks import Chart, Section, Table
from auction.report.plot import Plot
from auction.report.style import PATTERNS, colour
from auction.report.traces import LYING, bars
from auction.report.wording import kind_name, money, party_name, words
from auction.results.result import Result

_MOST_BIDDERS = 12
_ORDER = ["day_ahead", "fcr", "afrr", "imbalance"]


def sections(result: Result) -> Iterator[Section]:
    settlement = result.settlement[result.settlement["amount"] != 0]
    yield Section("Money", [*(_income(result, settlement) if len(settlement) else ()), _bidders(result)])


def _income(result: Result, settlement: pd.DataFrame) -> Iterator[Chart | Table]:
    unit, bidders = money(result), result.case.bidders
    income = settlement.groupby(["bidder", "market"])["amount"].sum().unstack(fill_value=0.0)
    income = income.rename(index=party_name)[
        sorted(income, key=lambda market: [*_ORDER, market].index(market))
    ]
    income = income.loc[income.abs().sum(axis=1).sort_values(ascending=False, kind="stable").index]
    flexible = [name for name, each in bidders.items() if each.settings.type not in ("generator", "load")]
    views, own = {"All parties": income}, income[income.index.isin(flexible)]
    if len(own) and len(income.columns) > 1:  # beside power stations, their bars would be too small to see
        views = {"Fleets and storage": own} | views
    plots = {label: _bars(table.head(_MOST_BIDDERS), unit) for label, table in views.items()}
    chosen = f" Up to {_MOST_BIDDERS} parties, those with the largest amounts." * (
        len(income) > _MOST_BIDDERS
    )
    yield Chart("Income by market", plots, f"Received to the right, paid to the left.{chosen}")
    if len(income.columns) > 1:
        table = income.rename(columns=words).assign(Total=income.sum(axis=1)).reset_index(names="Party")
        yield Table(f"Each party's income ({unit})", table, "The largest amounts first.")

    amount = settlement["amount"]
    flows = pd.DataFrame({"Received": amount.clip(lower=0), "Paid": -amount.clip(upper=0)})
    items = flows.groupby([settlement["market"], settlement["item"]]).sum().rename(index=words)
    items.loc[("All", ""), :] = items.sum()
    caption = "Each party's net amount for the item, the TSO included. All that is paid is received."
    yield Table(f"Settlement ({unit})", items.reset_index(names=["Market", "Item"]), caption)


def _bars(income: pd.DataFrame, unit: str) -> Plot:
    traces = [
        bars(words(market), income.index, income[market], colour(index), PATTERNS[index % len(PATTERNS)])
        for index, market in enumerate(income)
    ]
    layout = LYING | {"barmode": "relative", "showlegend": True}
    return Plot(traces, f"Income ({unit})", layout=layout, height=120 + 26 * len(income))


def _bidders(result: Result) -> Table | None:
    if not result.summary["bidders"]:
        return None
    names = {"energy_kwh": "Drawn (kWh)", "peak_kw": "Peak (kW)", "shortfall_kwh": "Shortfall (kWh)"}
    figures = pd.DataFrame.from_dict(result.summary["bidders"], orient="index")
    figures = figures.round({"shortfall_kwh": 3}).sort_values(["shortfall_kwh", "cost"], ascending=False)
    table = figures[["cost", *names]].rename(columns=names | {"cost": f"Cost ({money(result)})"})
    table.insert(0, "Kind", [kind_name(result.case.bidders[name].settings.type) for name in table.index])
    caption = "Over all markets. A negative cost is an income, and negative energy is fed in."
    return Table(
        "Simulated bidders", table.reset_index(names="Bidder"), caption, dict.fromkeys(names.values(), 1)
    )
