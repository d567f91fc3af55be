"""Fleets that bid in pools: who serves what in each slot, how good the plan is, and how often it would fail."""

from collections.abc import Iterator

import pandas as pd

from auction.report.blocks import Block, Chart, Section, Table
from auction.report.plot import Plot
from auction.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, colour, dash
from auction.report.traces import area, line
from auction.report.wording import money, words
from auction.results.result import Result

_POOLS = {
    "fcr": ("FCR", BLUE),
    "afrr": ("aFRR", PURPLE),
    "afrr_up": ("aFRR up", VERMILION),
    "afrr_down": ("aFRR down", GREEN),
    "charging": ("Charging", ORANGE),
    "idle": ("Idle", GREY),
}
_MEASURES = {
    "failure_rate": "Runs that miss an activation",
    "unheld_share": "Awarded reserve not held",
    "backup_share": "Awarded reserve held by the backup",
}


def sections(result: Result) -> Iterator[Section]:
    if "pools" not in result.tables:
        return
    for name, pools in result.tables["pools"].groupby("bidder"):
        plans, trials = (
            table[table["bidder"] == name]
            if (table := result.tables.get(key)) is not None
            else pd.DataFrame()
            for key in ("pool_plans", "pool_reliability")
        )
        yield Section(
            f"Pools of {name}", [_by_slot(pools), _plans(result, plans), *_reliability(result, trials)]
        )


def _by_slot(pools: pd.DataFrame) -> Chart:
    ends = pools["start"] + pd.to_timedelta((60 * pools["hours"]).round(), unit="min")
    edges = pd.DatetimeIndex(pools["start"]).union(pd.DatetimeIndex(ends)).unique()
    plots = {}
    for label, column, title in (
        ("Cars", "cars", "Cars"),
        ("Power", "cars_kw", "Held or drawn by the cars (kW)"),
    ):
        wide = pools.pivot(index="start", columns="pool", values=column).reindex(edges[:-1]).fillna(0)
        traces = [
            area(shown, edges, wide[pool], hue, stackgroup="pools")
            for pool, (shown, hue) in _POOLS.items()
            if pool in wide and wide[pool].any()
        ]
        plots[label] = Plot(traces, "", title)
    return Chart(
        "Pools by hour", plots, "Stacked. Each car that is plugged in serves one pool at a time, or idles."
    )


def _plans(result: Result, plans: pd.DataFrame) -> Table | None:
    if plans.empty:
        return None
    columns = {
        "Day": plans["start"],
        "Gate": plans["market"].map(words),
        "Sessions": plans["sessions"],
        f"Expected gain ({money(result)})": plans["gain"],
        f"Bound ({money(result)})": plans["bound"],
        "Gap (%)": 100 * plans["gap"],
    }
    caption = (
        "The gain is over charging alone, and counts tomorrow's reserve from cars that stay the night. No plan "
        "can pass the bound. With a bid step, a part of the gap can be the bound's own."
    )
    return Table("Plans and their bounds", pd.DataFrame(columns), caption)


def _reliability(result: Result, trials: pd.DataFrame) -> list[Block]:
    if trials.empty:
        return []
    means = 100 * trials.groupby(["retention_rate", "presence_rate"])[list(_MEASURES)].mean()
    plots = {}
    for column, label in _MEASURES.items():
        traces = [
            line(
                f"Retention rate {rate:.0%}",
                100 * row.index.to_numpy(),
                row,
                colour(n),
                dash(n),
                mode="lines+markers",
            )
            for n, (rate, row) in enumerate(means[column].unstack().iterrows())
        ]
        plots[label] = Plot(traces, "Presence rate (%)", f"{label} (%)", {"yaxis": {"rangemode": "tozero"}})
    caption = (
        f"Mean over the days with reserve, from {trials['runs'].iloc[0]:,} synthetic runs for each point: cars come "
        "late, leave early or stay away, and their charge is not as announced."
    )
    cost = (
        trials.groupby(["retention_rate", "start"])[["backup_kw", "backup_cost"]]
        .first()
        .groupby("retention_rate")
    )
    sizes = {
        "Retention rate (%)": 100 * cost.size().index.to_numpy(),
        "Largest backup (kW)": cost["backup_kw"].max().to_numpy(),
        f"Cost of those days ({money(result)})": cost["backup_cost"].sum().to_numpy(),
    }
    sized = "In these runs the backup is the retention rate times the day's highest award in one direction."
    return [Chart("Failure rates", plots, caption), Table("Cost of a backup", pd.DataFrame(sizes), sized)]
