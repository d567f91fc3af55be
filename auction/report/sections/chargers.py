"""A fleet's day, by charger."""

import numpy as np
import pandas as pd

from auction.report.bidder_days import BidderDay, BidderDays
from auction.report.blocks import Chart
from auction.report.plot import Plot, Trace
from auction.report.style import BLUE, GREY, INK, ORANGE, SKY, VERMILION
from auction.report.timeline import choose
from auction.report.traces import area, line
from auction.report.wording import in_counting_order

_MOST_ROWS = 40
_FEW_CHARGERS = 5


def charger_occupation(shown: BidderDays) -> Chart:
    caption = (
        "Above, how many chargers are in use. Below, each one's day: the shade changes with the vehicle."
    )
    if any(day.schedules["charger"].nunique() > _MOST_ROWS for day in shown.days):
        caption += f" Of more than {_MOST_ROWS} chargers, evenly spaced ones are listed."
    return shown.chart("Charger occupation", _chargers, caption)


def _chargers(day: BidderDay) -> Plot | None:
    rows, grid, timetable = day.schedules, day.record.day, day.timetable
    rows = rows[rows["charger"] != ""]
    if rows.empty:
        return None
    minutes, names = pd.date_range(grid.start, grid.end, freq="min"), in_counting_order(rows["charger"])
    busy = np.bincount(rows["minute"], minlength=len(minutes) - 1)
    changes = np.flatnonzero(np.diff(busy, prepend=-1))
    traces = [area("In use", minutes[np.append(changes, -1)], busy[changes], GREY, yaxis="y2")]
    if installed := int(timetable.sites.chargers.sum()) if timetable else 0:
        traces.append(line("Installed", minutes[[0, -1]], [installed] * 2, INK, "dash", 1, yaxis="y2"))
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
        "yaxis2": upper | ({"dtick": 1} if max(busy.max(), installed) <= _FEW_CHARGERS else {"nticks": 5}),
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
