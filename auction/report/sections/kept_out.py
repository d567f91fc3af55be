"""Reserve that bidders could hold, and that the minimum bid or the bid step keeps from the market."""

import pandas as pd

from auction.report.blocks import Block, Chart, Table
from auction.report.plot import Plot
from auction.report.style import BLUE, ORANGE, VERMILION
from auction.report.traces import LYING, bars
from auction.report.wording import shown_of, words
from auction.results.result import Result

_MOST_BIDDERS = 20
_RULES = {"min_bid": "Below the minimum bid", "bid_step": "Rounded off to the bid step"}


def kept_out(result: Result, name: str) -> list[Block]:
    offers = result.tables.get("offers")
    if offers is None or not (offers["market"] == name).any():
        return []
    offers = offers[offers["market"] == name]
    lost_mw = offers["available_mw"] - offers["offered_mw"]
    parts = {"Could hold": offers["available_mw"], "Offered": offers["offered_mw"]}
    parts |= {label: lost_mw.where(offers["kept_out_by"] == rule, 0.0) for rule, label in _RULES.items()}
    totals = pd.DataFrame(parts).mul(offers["hours"], axis=0).groupby(offers["bidder"]).sum()
    totals = totals[totals["Could hold"] > 0]
    share = 100 * totals.div(totals["Could hold"], axis=0)
    if not totals[list(_RULES.values())].to_numpy().any():
        return ["The minimum bid and the bid step keep none of the simulated bidders' capacity out."]
    share = share.sort_values("Offered", kind="stable")
    shown, looks = share.head(_MOST_BIDDERS), {"Offered": (BLUE, "")}
    looks |= zip(_RULES.values(), ((VERMILION, "/"), (ORANGE, ".")), strict=True)
    traces = [bars(label, shown.index, shown[label], *look) for label, look in looks.items()]
    plot = Plot(
        traces,
        "Share of what the bidder could hold (%)",
        "",
        LYING | {"barmode": "stack"},
        120 + 26 * len(shown),
    )
    caption = "Over all products and directions." + shown_of(
        len(shown), len(share), "bidders", "the most affected"
    )
    return [
        Chart(f"What the {words(name)} rules keep out", plot, caption),
        Table(f"{words(name)} capacity kept out (MW·h)", totals.loc[share.index].reset_index(names="Bidder")),
    ]
