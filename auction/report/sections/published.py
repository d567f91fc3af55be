"""Our reserve prices beside those that the TSOs published."""

import pandas as pd

from auction.report.blocks import Block, Chart, Table
from auction.report.plot import Plot
from auction.report.style import BLUE, ORANGE, faint
from auction.report.timeline import Timeline
from auction.report.traces import steps
from auction.report.wording import price_unit, shown_of, words
from auction.results.result import Result

_MOST_VIEWS = 24
_KEYS = ["zone", "direction", "start"]


def compared(result: Result, name: str) -> pd.DataFrame | None:
    """Prices that both have. They are `equal` within half a cent for a whole product, as FCR is published."""
    published, grid = result.case.reserves[name].published, result.case.products[name]
    if published is None:
        return None
    ours = result.prices[result.prices["market"] == name]
    both = ours.merge(published.rename(columns={"price": "published"}), on=_KEYS)
    error = (both["price"] - both["published"]).abs()
    return both.assign(error=error, equal=error * grid.hours[grid.locate(both["start"])] < 0.005)


def equal_auctions(both: pd.DataFrame) -> tuple[int, int]:
    """In how many auctions every zone's price is the published one, and how many were compared."""
    equal = both.groupby(["direction", "start"])["equal"].all()
    return int(equal.sum()), len(equal)


def published_prices(result: Result, name: str, timeline: Timeline, prices: pd.DataFrame) -> list[Block]:
    both, unit = compared(result, name), price_unit(result, name)
    if both is None:
        return []
    if both.empty:
        return ["The file of published prices has none for this run's zones and products."]
    equal, auctions = equal_auctions(both)
    told = f"In {equal:,} of {auctions:,} auctions, every price equals the published one."
    if len(both) < len(prices):
        told += f" Of our {len(prices):,} prices, {len(prices) - len(both):,} have no published one to compare with."
    tracks = both.groupby(["zone", "direction"])
    table = tracks.agg(
        **{
            "Products": ("equal", "size"),
            "Equal": ("equal", "sum"),
            "Our mean": ("price", "mean"),
            "Published mean": ("published", "mean"),
            "Largest difference": ("error", "max"),
        }
    )
    table = table.sort_values("Largest difference", ascending=False, kind="stable")
    plots = {
        ", ".join(key): _plot(tracks.get_group(key), timeline, unit) for key in table.index[:_MOST_VIEWS]
    }
    chosen = shown_of(len(plots), len(table), "series", "those that differ most")
    return [
        told,
        Chart(
            f"{words(name)}: our prices and the published ones",
            plots,
            f"The zone that differs most comes first.{timeline.note}{chosen}",
        ),
        Table(
            f"{words(name)} prices against the published ones ({unit})",
            table.reset_index(names=["Zone", "Direction"]),
            "Equal means within half a cent for one MW over the whole product.",
        ),
    ]


def _plot(track: pd.DataFrame, timeline: Timeline, unit: str) -> Plot:
    published, ours = (
        timeline.mean(timeline.by(track, "zone", column))[0] for column in ("published", "price")
    )
    traces = [
        steps("Published", timeline.edges, published, faint(ORANGE, 0.5), width=6),
        steps("Ours", timeline.edges, ours, BLUE, width=1.5),
    ]
    return Plot(traces, y_title=f"Price ({unit})", layout={"yaxis": {"rangemode": "tozero"}})
