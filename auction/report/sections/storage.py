"""Storage bids with their awards inside, and awards against what the meter shows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from auction.report.bidder_days import BidderDay, BidderDays
from auction.report.blocks import Block, Section, Table, moment
from auction.report.plot import Plot, Trace
from auction.report.style import BLUE, GREEN, GREY, INK, SKY, VERMILION, faint
from auction.report.traces import area, band, line, steps
from auction.report.wording import price_unit
from auction.results.result import Result
from clearing.arrays import Flags, Floats
from clearing.bids import StorageBid
from clearing.grid import TimeGrid
from clearing.units import KW_PER_MW, KWH_PER_MWH


def sections(result: Result) -> Iterator[Section]:
    """Bus fleets have a section of their own."""
    storing = (
        set(result.tables["storage_bids"]["bidder"].unique()) if "storage_bids" in result.tables else set()
    )
    kinds = {name: each.settings.type for name, each in result.case.bidders.items()}
    names = [
        name for name, kind in kinds.items() if kind == "battery" or (name in storing and kind != "bus_fleet")
    ]
    if names:
        yield Section("Storage", bid_and_delivery(BidderDays.of(result, names), "Storage"))


def bid_and_delivery(shown: BidderDays, subject: str) -> list[Block]:
    """`subject` opens each title."""
    envelope = (
        "Above, the power that the bid can take in each period, and the award. Below, the energy in all the "
        "bidder's batteries at each period's end if it follows the award, within the bounds of its bid."
    )
    delivery = (
        "Power at the meter; drawing is positive. Delivery differs from the day-ahead award by activated reserve, by "
        "later trades, and by a shortfall, which is settled as imbalance."
    )
    return [
        shown.chart(f"{subject}: the bid and its award", _envelope, envelope),
        _limits(shown, subject),
        shown.chart(f"{subject}: award and delivery", _delivery, delivery),
    ]


def _bids(day: BidderDay) -> list[StorageBid]:
    energy = day.record.day_ahead
    return [bid for bid in energy.book.storage if bid.bidder == day.name] if energy else []


def _stored_kwh(day: BidderDay, bid: StorageBid, curtailed: bool = False) -> Floats:
    """What the award adds to the batteries in each period, with or without what scarcity left unserved."""
    energy = day.record.day_ahead
    assert energy is not None
    bought_mw = energy.bought_mw[bid.id] + curtailed * energy.curtailed_mw[bid.id]
    return (
        KWH_PER_MWH
        * day.record.day.hours
        * (bought_mw * bid.efficiency - energy.sold_mw[bid.id] / bid.discharge_efficiency)
    )


def _envelope(day: BidderDay) -> Plot | None:
    if not (bids := _bids(day)):
        return None
    edges, start_kwh = day.record.day.edges, KWH_PER_MWH * sum(bid.soc_start_mwh for bid in bids)
    low, high = (
        np.append(start_kwh, KWH_PER_MWH * bound)
        for bound in np.sum([_bounds_mwh(bid) for bid in bids], axis=0)
    )
    gained_kwh = np.sum([_stored_kwh(day, bid) - KWH_PER_MWH * bid.trip_mwh for bid in bids], axis=0)
    bounded = bool(np.isfinite(high).all())
    traces = (
        band("The bid's bounds", edges, low, high, SKY)
        if bounded
        else [line("Least charge", edges, low, VERMILION, "dash")]
    )
    award = line("Charge under the award", edges, start_kwh + np.append(0, gained_kwh.cumsum()), BLUE)
    traces.append(award | {"mode": "lines+markers", "marker": {"size": 5}})
    upper = {"domain": [0.68, 1], "title": {"text": "Power (kW)"}}
    layout = {"yaxis": {"domain": [0, 0.6], "rangemode": "tozero"}, "yaxis2": upper}
    return Plot([*traces, *_power_bounds(day, bids)], y_title="Stored (kWh)", layout=layout, height=460)


def _power_bounds(day: BidderDay, bids: list[StorageBid]) -> list[Trace]:
    grid, energy = day.record.day, day.record.day_ahead
    assert energy is not None
    most_mwh = sum(bid.charge_max_mwh / bid.efficiency for bid in bids)
    sold_mwh = sum(
        bid.discharge_max_mwh * bid.discharge_efficiency for bid in bids if bid.discharge_max_mwh is not None
    )
    award_mw = sum(energy.bought_mw[bid.id] - energy.sold_mw[bid.id] for bid in bids)
    bounds = band(
        "The bid's power",
        grid.edges,
        -KW_PER_MW * sold_mwh / grid.hours,
        KW_PER_MW * most_mwh / grid.hours,
        GREY,
    )
    return [
        trace | {"yaxis": "y2"} for trace in (*bounds, steps("Award", grid.edges, KW_PER_MW * award_mw, INK))
    ]


def _bounds_mwh(bid: StorageBid) -> Floats:
    """The need and the extra energy bound the last period's charge."""
    unbounded = np.full(len(bid.trip_mwh), np.inf)
    bounds = np.array(
        [bid.soc_min_mwh, unbounded if bid.soc_max_mwh is None else bid.soc_max_mwh], dtype=float
    )
    end_mwh = bid.soc_start_mwh - bid.trip_mwh.sum() + bid.need_mwh
    bounds[:, -1] = max(bounds[0, -1], end_mwh), min(bounds[1, -1], end_mwh + bid.extra_mwh)
    return bounds


def _limits(shown: BidderDays, subject: str) -> Table:
    rows, total = [], 0
    for day in shown.days:
        for bid in _bids(day):
            if limits := bid.limits:
                awarded = limits.members @ _stored_kwh(day, bid, curtailed=True)
                least, most = (
                    np.where(np.isfinite(mwh), KWH_PER_MWH * mwh, np.nan)
                    for mwh in (limits.min_mwh, limits.max_mwh)
                )
                total += len(limits)
                binds = ((awarded < least + 0.01) & (np.abs(least) > 0.01)) | (awarded > most - 0.01)
                is_plan = (most - least < 0.01) & (
                    limits.members.sum(axis=1) == 1
                )  # it leaves nothing to choose
                rows += [
                    (day.label, _spans(day.record.day, limits.members[n]), least[n], awarded[n], most[n])
                    for n in np.flatnonzero(binds & ~is_plan)
                ]
    energies = ["Least (kWh)", "Awarded (kWh)", "Most (kWh)"]
    caption = (
        "A bid may also limit the energy stored in a set of periods, so that its award can be delivered. "
        f"The bids above have {total:,} such limits, all in storage_limits.csv; the award reaches those listed."
    )
    table = pd.DataFrame(rows, columns=["Bid", "Periods", *energies]).round(3).drop_duplicates()
    return Table(f"{subject}: limits that bind", table, caption, dict.fromkeys(energies, 1), most_rows=6)


def _spans(day: TimeGrid, members: Flags) -> str:
    def clock(at: pd.Timestamp, ends: bool = False) -> str:
        if ends and at == at.normalize():
            return "24:00"
        return moment(at)[11:] + " next day" * (at.date() > day.start.date())

    changes = day.edges[np.flatnonzero(np.diff(members, prepend=False, append=False))]
    spans = zip(changes[::2], changes[1::2], strict=True)
    return ", ".join(f"{clock(start)}\N{EN DASH}{clock(end, ends=True)}" for start, end in spans)


def _delivery(day: BidderDay) -> Plot:
    record, grid = day.record, day.record.day
    delivery, minutes = record.deliveries[day.name], pd.date_range(grid.start, grid.end, freq="min")
    drawn_kw = KW_PER_MW * delivery.drawn_mw
    changes = np.flatnonzero(np.diff(drawn_kw.round(1), prepend=np.inf))
    traces: list[Trace] = [
        steps(
            "Delivered, by minute",
            minutes[np.append(changes, -1)],
            drawn_kw[changes].round(1),
            faint(GREY, 0.6),
            width=0.7,
        ),
        area("Award", grid.edges, KW_PER_MW * record.bought_mw.get(day.name, np.zeros(grid.size)), SKY),
        steps("Delivered, mean", grid.edges, grid.mean_of_minutes(drawn_kw), INK, "dot"),
    ]
    if delivery.activated_mw:
        called_kw = -KW_PER_MW * grid.mean_of_minutes(np.sum(list(delivery.activated_mw.values()), axis=0))
        traces.append(steps("Of which activated", grid.edges, called_kw, GREEN, width=1.5))
    if not record.day_ahead:
        return Plot(traces, y_title="Power (kW)")
    prices = record.energy_prices(day.result.case.bidders[day.name].settings.zone)
    traces.append(steps("Day-ahead price", grid.edges, prices, VERMILION, yaxis="y2"))
    upper = {"domain": [0.76, 1], "title": {"text": price_unit(day.result, "day_ahead")}, "nticks": 4}
    return Plot(
        traces, y_title="Power (kW)", layout={"yaxis": {"domain": [0, 0.7]}, "yaxis2": upper}, height=420
    )
