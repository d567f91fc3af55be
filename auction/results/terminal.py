"""A run in a few lines."""

from rich import box
from rich.console import Console
from rich.table import Table

from auction.results.result import Result

MARKET_NAMES = {"day_ahead": "Day-ahead", "fcr": "FCR", "afrr": "aFRR"}
_MOST_BIDDERS = 20


def print_summary(result: Result, console: Console) -> None:
    summary, span = result.summary, result.case.span
    money = result.case.settings.currency or "money"
    console.print(result.case.name, style="bold")
    console.print(
        f"{span.start:%Y-%m-%d %H:%M} to {span.end:%Y-%m-%d %H:%M}, {result.case.settings.time.timezone}\n"
    )
    for name, market in summary["markets"].items():
        unit = f"{money}/MWh" if name == "day_ahead" else f"{money}/MW/h"
        unmet = f", {market['unmet_mw_hours']:,.1f} MW·h unmet" if market.get("unmet_mw_hours") else ""
        gap = f", solver gap {summary['gaps'][name]:,.2f}" if summary["gaps"][name] >= 0.005 else ""
        console.print(f"{MARKET_NAMES[name]}: mean price {market['mean_price']:,.2f} {unit}{unmet}{gap}")
    caveat = "" if result.case.day_ahead else " (a fixed requirement adds cost, but no benefit)"
    console.print(f"Welfare: {summary['welfare']:,.2f} {money}{caveat}")

    bidders = summary["bidders"]
    if bidders:
        table = Table("Bidder", box=box.SIMPLE_HEAD, pad_edge=False)
        for title in (f"Cost ({money})", "Drawn (kWh)", "Peak (kW)", "Shortfall (kWh)"):
            table.add_column(title, justify="right")
        for name, figures in list(bidders.items())[:_MOST_BIDDERS]:
            numbers = (f"{figures[key]:,.1f}" for key in ("energy_kwh", "peak_kw", "shortfall_kwh"))
            table.add_row(name, f"{figures['cost']:,.2f}", *numbers)
        if len(bidders) > _MOST_BIDDERS:
            table.add_row(f"and {len(bidders) - _MOST_BIDDERS} more")
        console.print(table)
    savers = {name: figures for name, figures in bidders.items() if "saving" in figures}
    for name, figures in list(savers.items())[:_MOST_BIDDERS]:
        base = figures["baseline_cost_same_energy"]
        share = f" ({figures['saving'] / base:.1%})" if base > 0 else ""
        console.print(f"{name} saves {figures['saving']:,.2f} {money}{share} against charging on arrival.")
    if savers:
        console.print(
            "Savings are at this run's prices, and credit the energy left in the batteries at the end."
        )
    if not summary["audit"]:
        console.print("Audit: passed.", style="green")
