"""A fleet's day, by charger and by vehicle."""

import re

import numpy as np
import pandas as pd

from auction.report.bidder_days import BidderDay, BidderDays
from auction.report.blocks import Chart
from auction.report.plot import Plot, Trace
from auction.report.style import BLUE, GREY, INK, ORANGE, SKY, VERMILION
from auction.report.timeline import choose
from auction.report.traces import area, heatmap, line
from auction.report.wording import shown_of
from bidders.vehicles.timetable import Timetable
from clearing.grid import MINUTE

_MOST_ROWS = 40
_CELL_MINUTES = 5


def charger_occupation(shown: BidderDays) -> Chart:
    caption = (
        "Above, how many chargers are in use. Below, each one's day: the shade changes with the vehicle."
    )
    if any(_rows(day)["charger"].nunique() > _MOST_ROWS for day in shown.days):
        caption += f" Of more than {_MOST_ROWS} chargers, evenly spaced ones are listed."
    return shown.chart("Charger occupation", _chargers, caption)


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


def _timetable(day: BidderDay) -> Timetable | None:
    """The fleet's own input, for its limits."""
    return day.result.case.bidders[day.name].timetable


def _rows(day: BidderDay) -> pd.DataFrame:
    rows = day.record.deliveries[day.name].tables["schedules"]
    return rows.assign(minute=(rows["start"] - day.record.day.start) // MINUTE)


def _in_order(names: pd.Series) -> list[str]:
    """Bus 2 comes before bus 10."""
    return sorted(names.unique(), key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))


def _chargers(day: BidderDay) -> Plot | None:
    rows, grid, timetable = _rows(day), day.record.day, _timetable(day)
    rows = rows[rows["charger"] != ""]
    if rows.empty:
        return None
    minutes, names = pd.date_range(grid.start, grid.end, freq="min"), _in_order(rows["charger"])
    busy = np.bincount(rows["minute"], minlength=len(minutes) - 1)
    changes = np.flatnonzero(np.diff(busy, prepend=-1))
    traces = [area("In use", minutes[np.append(changes, -1)], busy[changes], GREY, yaxis="y2")]
    if timetable:
        installed = [int(timetable.sites.chargers.sum())] * 2
        traces.append(line("Installed", minutes[[0, -1]], installed, INK, "dash", 1, yaxis="y2"))
    listed = [names[position] for position in choose(len(names), _MOST_ROWS, {})]
    row_px = 26 if len(listed) <= 10 else 14
    traces += _stays(rows[rows["charger"].isin(listed)], minutes, row_px * 0.7)
    lower_px = row_px * len(listed)
    axis = {"categoryarray": listed, "range": [len(listed) - 0.5, -0.5], "dtick": 1, "ticksuffix": " "}
    upper = {
        "domain": [(lower_px + 20) / (lower_px + 120), 1],
        "title": {"text": "Chargers"},
        "rangemode": "tozero",
    }
    layout = {
        "yaxis": axis | {"domain": [0, lower_px / (lower_px + 120)]},
        "yaxis2": upper | {"dtick": max(1, int(busy.max()) // 4)},
    }
    return Plot(traces, layout=layout, height=lower_px + 230)


def _stays(rows: pd.DataFrame, minutes: pd.DatetimeIndex, width: float) -> list[Trace]:
    """A thick line for each stretch in which a vehicle draws power, feeds in or idles on one charger."""
    rows = rows.assign(way=np.sign(rows["grid_kwh"].round(9))).sort_values(["charger", "minute"])
    other = (rows["charger"] != rows["charger"].shift()) | (rows["vehicle"] != rows["vehicle"].shift())
    opens = (other | (rows["minute"].diff() != 1) | (rows["way"].diff() != 0)).to_numpy()
    stays = rows.assign(odd=other.cumsum() % 2 == 1)[opens]
    stays = stays.assign(end=rows["minute"].to_numpy()[np.roll(opens, -1)] + 1)
    charging = stays["way"] > 0
    kinds = [("Charging", charging & stays["odd"], BLUE), ("Charging", charging & ~stays["odd"], SKY)]
    kinds += [("Plugged in, idle", stays["way"] == 0, ORANGE), ("Feeding in", stays["way"] < 0, VERMILION)]
    traces: list[Trace] = []
    for name, chosen, colour in kinds:
        if len(own := stays[chosen]):
            ends = np.column_stack([own["minute"], own["end"], np.full(len(own), -1)]).ravel()
            x, y, text = minutes[ends].where(ends >= 0), own["charger"].repeat(3), own["vehicle"].repeat(3)
            listed = all(trace["name"] != name for trace in traces)
            thick = width / 2 if colour == ORANGE else width
            traces.append(
                line(name, x, y, colour, width=thick, text=text, legendgroup=name, showlegend=listed)
            )
    return traces


def _charge_kwh(day: BidderDay) -> pd.DataFrame:
    """By vehicle, at each minute's edge. A bus keeps its charge through the minutes that have no row."""
    rows, timetable = _rows(day), _timetable(day)
    names = pd.Index(_in_order(rows["vehicle"]))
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
    timetable, plots, first = _timetable(day), {}, ""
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
