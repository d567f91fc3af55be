"""A fleet's day, by vehicle."""

import numpy as np
import pandas as pd

from auction.report.bidder_days import BidderDay, BidderDays
from auction.report.blocks import Chart
from auction.report.plot import Plot
from auction.report.style import VERMILION
from auction.report.timeline import choose
from auction.report.traces import heatmap, line
from auction.report.wording import in_counting_order, shown_of

_MOST_ROWS = 40
_CELL_MINUTES = 5


def vehicle_charge(shown: BidderDays) -> list[Chart]:
    charges = {day.label: charge for day in shown.days if len(charge := _charge_kwh(day))}
    caption = f"The lowest charge in each {_CELL_MINUTES} minutes."
    if any(len(charge) > _MOST_ROWS for charge in charges.values()):
        caption += f" Of more than {_MOST_ROWS} vehicles, the one that runs lowest and evenly spaced ones are listed."
    every = shown.chart(
        "Each vehicle's charge", lambda day: _charge_map(day, charges.get(day.label)), caption
    )
    first = next((day for day in shown.days if day.label in charges), None)
    return [every, _single_vehicles(first, charges[first.label])] if first else []


def _charge_kwh(day: BidderDay) -> pd.DataFrame:
    """By vehicle, at each minute's edge. A bus keeps its charge through the minutes that have no row."""
    rows, timetable = day.schedules, day.timetable
    names = pd.Index(in_counting_order(rows["vehicle"]))
    kwh = np.full((len(names), day.record.day.edge_minutes[-1] + 1), np.nan)
    kwh[names.get_indexer(rows["vehicle"]), rows["minute"] + 1] = rows["soc_kwh"]
    if timetable is None or timetable.visits is not None:  # between its visits, a vehicle's charge is unknown
        return pd.DataFrame(kwh, index=names)
    start_kwh = pd.Series(np.nan, index=names)
    for record in reversed(day.result.days[: day.index]):
        if start_kwh.hasnans:
            earlier = record.deliveries[day.name].tables["schedules"]
            start_kwh = start_kwh.fillna(earlier.groupby("vehicle")["soc_kwh"].last())
    kwh[:, 0] = start_kwh.fillna(pd.Series(timetable.vehicles.start_kwh, index=timetable.vehicles.name))
    return pd.DataFrame(kwh, index=names).ffill(axis=1)


def _listed(charge: pd.DataFrame) -> dict[int, str]:
    return choose(len(charge), _MOST_ROWS, {"runs lowest": charge.min(axis=1).argmin()})


def _charge_map(day: BidderDay, charge: pd.DataFrame | None) -> Plot | None:
    if charge is None:
        return None
    shown, grid = charge.iloc[list(_listed(charge))], day.record.day
    first = np.arange(0, grid.edge_minutes[-1], _CELL_MINUTES)
    edges = grid.start + pd.to_timedelta(np.append(first, grid.edge_minutes[-1]), unit="min")
    lowest = np.fmin.reduceat(shown.to_numpy()[:, 1:], first, axis=1).round(1)
    layout = {"yaxis": {"autorange": "reversed", "dtick": 1, "ticksuffix": " ", "showgrid": False}}
    return Plot(
        [heatmap("Charge (kWh)", edges, shown.index, lowest, ygap=1)],
        layout=layout,
        height=max(130 + 16 * len(shown), 220),
    )


def _single_vehicles(day: BidderDay, charge: pd.DataFrame) -> Chart:
    timetable, plots, first = day.timetable, {}, ""
    minutes = pd.date_range(day.record.day.start, day.record.day.end, freq="min")
    for position, reason in _listed(charge).items():
        name, kwh = charge.index[position], charge.iloc[position].to_numpy()
        bends = np.flatnonzero(np.r_[True, ~(np.abs(np.diff(kwh, 2)) < 1e-7), True])
        traces = [line("Charge", minutes[bends], kwh[bends])]
        if timetable:
            own = timetable.vehicles[timetable.vehicles.name == name]
            for label, limit, dash in (
                ("Most", own.max_kwh.max(), "dot"),
                ("Least", own.min_kwh.min(), "dash"),
            ):
                traces.append(
                    line(f"{label} allowed", minutes[[0, -1]], [limit, limit], VERMILION, dash, 1.2)
                )
        plots[name + reason] = Plot(
            traces, y_title="Charge (kWh)", layout={"yaxis": {"rangemode": "tozero"}}, height=280
        )
        first = name + reason if reason else first
    chosen = shown_of(len(plots), len(charge), "vehicles", "as above")
    return Chart("One vehicle's day", plots, f"Minute by minute: {day.label}.{chosen}", first)
