"""The network: where it is congested, and what that does to prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from auction.report.blocks import Chart, Section, Table
from auction.report.network_map import NetworkMap
from auction.report.plot import Plot
from auction.report.style import BLUE, GREY
from auction.report.timeline import Timeline, choose
from auction.report.traces import steps
from auction.report.wording import count, money, period_name, price_unit, shown_of
from auction.results.result import Result
from clearing.arrays import Flags, Floats

_MOST_BRANCHES = 12
_MOST_PERIODS = 8


@dataclass(frozen=True, eq=False)
class _Flows:
    """Arrays are by branch and period of the run, and `prices` by zone and period."""

    origins: list[str]
    destinations: list[str]
    mw: Floats
    min_mw: Floats
    max_mw: Floats
    prices: pd.DataFrame

    @cached_property
    def spread(self) -> Floats:
        return self.prices.loc[self.destinations].to_numpy() - self.prices.loc[self.origins].to_numpy()

    @cached_property
    def congested(self) -> Flags:
        full = (self.mw >= self.max_mw - 1e-4) | (self.mw <= self.min_mw + 1e-4)
        return full & (np.abs(self.spread) > 1e-6)


def sections(result: Result) -> Iterator[Section]:
    days = [record.day_ahead for record in result.days if record.day_ahead]
    networks = [day.market.network for day in days if day.market.network]
    if not networks:
        return
    span = result.case.span
    flows = _Flows(
        list(networks[0].origins),
        list(networks[0].destinations),
        np.hstack([day.flows["mw"].to_numpy().reshape(len(networks[0]), -1) for day in days]),
        np.hstack([network.min_mw for network in networks]),
        np.hstack([network.max_mw for network in networks]),
        Timeline(span).by(result.prices[result.prices["market"] == "day_ahead"], "zone", "price"),
    )
    hours, rent = flows.congested @ span.hours, (flows.mw * flows.spread) @ span.hours
    ranked = np.lexsort((-np.abs(flows.mw).sum(axis=1), -rent, -hours))
    columns = {"From": flows.origins, "To": flows.destinations, "Hours congested": hours}
    columns |= {"Mean flow (MW)": flows.mw @ span.hours / span.hours.sum(), f"Rent ({money(result)})": rent}
    caption = (
        "A negative flow runs the other way. Rent is flow times price difference; in a meshed grid, lines that are "
        "not full earn some too."
    )
    told = (
        f"{count(len(flows.prices), 'zone')} and {count(len(hours), 'line')}, {(hours > 0).sum():,} of them congested "
        "at some time: at a limit, with different prices at the two ends."
    )
    table = Table("Congested lines", pd.DataFrame(columns).take(ranked[hours[ranked] > 0]), caption)
    yield Section("Network", [told, _map(result, flows, ranked), table, _flow_chart(result, flows, ranked)])


def _map(result: Result, flows: _Flows, ranked: np.ndarray) -> Chart:
    span, unit = result.case.span, price_unit(result, "day_ahead")
    drawing = NetworkMap(list(flows.prices.index), flows.origins, flows.destinations, ranked)
    weight, plots = span.hours / span.hours.sum(), {}
    if span.size > 1:
        means = flows.prices @ weight, flows.mw @ weight
        plots["Means over the run"] = drawing.plot(
            *means, flows.congested.sum(axis=1) > 0, unit, "Congested at times"
        )
    spread = (flows.prices.max() - flows.prices.min()).to_numpy()
    chosen = choose(
        span.size, _MOST_PERIODS, {"widest price spread": spread.argmax()} if spread.any() else {}
    )
    for period, reason in chosen.items():
        state = flows.prices[period], flows.mw[:, period], flows.congested[:, period]
        plots[period_name(span, period) + reason] = drawing.plot(*state, unit, "Congested")
    caption = "A diagram, not a map. Arrows point along the flow."
    caption += shown_of(len(chosen), span.size, "periods", "the widest spread and evenly spaced ones")
    caption += shown_of(
        len(drawing.zones), len(flows.prices), "zones", "those nearest to the most congested line"
    )
    first = next((period_name(span, period) + reason for period, reason in chosen.items() if reason), "")
    return Chart("Prices and congestion", plots, caption, first)


def _flow_chart(result: Result, flows: _Flows, ranked: np.ndarray) -> Chart | None:
    if result.case.span.size == 1:
        return None
    timeline, plots = Timeline(result.case.span), {}
    for rank, branch in enumerate(ranked[:_MOST_BRANCHES], start=1):
        low, high, mw = (timeline.mean(each[branch]) for each in (flows.min_mw, flows.max_mw, flows.mw))
        traces = [
            steps("Limits", timeline.edges, high, GREY, "dash", legendgroup="limits"),
            steps("Limits", timeline.edges, low, GREY, "dash", legendgroup="limits", showlegend=False),
            steps("Flow", timeline.edges, mw, BLUE),
        ]
        plots[f"{rank}. {flows.origins[branch]} to {flows.destinations[branch]}"] = Plot(
            traces, y_title="Flow (MW)"
        )
    chosen = shown_of(len(plots), len(ranked), "lines", "the most congested")
    return Chart("Flows", plots, f"A negative flow runs the other way.{timeline.note}{chosen}")
