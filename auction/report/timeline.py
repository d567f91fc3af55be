"""Series over a whole run, at a resolution that a page can hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from auction.report.name_colours import by_name
from auction.report.plot import Trace
from auction.report.style import GREY, MOST_LINES, colour, dash
from auction.report.traces import area, band, steps
from clearing.arrays import Floats, Ints, total_by
from clearing.grid import MINUTES_PER_DAY, TimeGrid

_COARSER = {15: "quarter-hour", 60: "hour", MINUTES_PER_DAY: "day", 7 * MINUTES_PER_DAY: "week"}


@dataclass(frozen=True, eq=False)
class Timeline:
    """The periods of `grid`, or means over hours, days or weeks where it has more than `most`."""

    grid: TimeGrid
    most: int = 800

    @cached_property
    def _groups(self) -> tuple[Ints, str]:
        """The first period of each group, and what a group is called."""
        first, name = np.arange(self.grid.size), ""
        for minutes, coarser in _COARSER.items():
            if len(first) > self.most:
                starts = TimeGrid.by_clock(self.grid.start, self.grid.end, minutes).starts
                first, name = np.unique(self.grid.locate(starts)), coarser
        return first, name

    @property
    def edges(self) -> pd.DatetimeIndex:
        return self.grid.edges[np.append(self._groups[0], self.grid.size)]

    @property
    def note(self) -> str:
        """For the caption."""
        return f" Shown as means over each {self._groups[1]}." if self._groups[1] else ""

    def mean(self, values: ArrayLike) -> Floats:
        """Over time, along the last axis. Periods without a value do not count."""
        values = np.asarray(values, dtype=float)
        hours = self.grid.hours * ~np.isnan(values)
        total, weight = (
            np.add.reduceat(each, self._groups[0], axis=-1)
            for each in (np.where(hours > 0, values, 0) * hours, hours)
        )
        return np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight > 0)

    def spread(self, name: str, values: ArrayLike, shade: str) -> list[Trace]:
        """A band from the lowest to the highest value, over each group's periods and over all rows."""
        rows = np.atleast_2d(np.asarray(values, dtype=float))
        low, high = (each.reduceat(each.reduce(rows), self._groups[0]) for each in (np.fmin, np.fmax))
        return band(name, self.edges, low, high, shade)

    def lines(self, series: pd.DataFrame, *, of_zones: bool = False) -> list[Trace]:
        """A line for each row, equal rows sharing one; or the range and the mean, if they are too many."""
        alike: dict[bytes, list[str]] = {}
        for name, values in zip(series.index, series.to_numpy().round(4) + 0.0, strict=True):
            alike.setdefault(values.tobytes(), []).append(name)
        if len(alike) > MOST_LINES:
            mean = steps(f"Mean of {len(series):,}", self.edges, self.mean(series.mean()))
            return [*self.spread("Lowest to highest", series, colour(0)), mean]
        width, named = 2 if len(self.edges) < 150 else 1.3, len(series) > 1
        lines = [
            steps(_listed(names), self.edges, self.mean(series.loc[names[0]]), colour(n), dash(n), width)
            | ({"showlegend": True} if named else {})
            for n, names in enumerate(alike.values())
        ]
        lines = [by_name(each) for each in lines] if of_zones and lines[1:] else lines
        averaged = len(lines) == 1 and self.note
        return [*self.spread("Lowest to highest", series, colour(0)), *lines] if averaged else lines

    def stack(self, names: pd.Series, starts: pd.Series, mw: pd.Series) -> list[Trace]:
        """Stacked areas for the names with the most energy, and one for all the others."""
        code, known = pd.factorize(names, sort=True)
        period, power = self.grid.locate(starts), mw.to_numpy(dtype=float)
        ranked = np.argsort(-total_by(code, power * self.grid.hours[period], len(known)), kind="stable")
        own = ranked if len(known) <= MOST_LINES else ranked[: MOST_LINES - 1]
        layer = np.full(len(known), len(own))
        layer[own] = np.arange(len(own))
        size = self.grid.size
        layers = total_by(layer[code] * size + period, power, (len(own) + 1) * size).reshape(-1, size)
        labels = [*known[own], *[f"{len(known) - len(own):,} others"] * (len(own) < len(known))]
        areas = [
            area(label, self.edges, self.mean(layers[n]), GREY, stackgroup="a")
            for n, label in enumerate(labels)
        ]
        return [*map(by_name, areas[: len(own)]), *areas[len(own) :]]

    def by(self, table: pd.DataFrame, key: str, column: str) -> pd.DataFrame:
        """A result table's `column`, with a row for each value of `key` and a column for each period."""
        code, known = pd.factorize(table[key], sort=True)
        values = np.full((len(known), self.grid.size), np.nan)
        values[code, self.grid.locate(table["start"])] = table[column]
        return pd.DataFrame(values, index=known)


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3:,} more"


def choose(size: int, most: int, notable: Mapping[str, int]) -> dict[int, str]:
    """Up to `most` of `size` positions, in order, each with why it is notable: those, then evenly spaced ones."""
    reasons: dict[int, str] = {}
    for reason, position in notable.items():
        if len(reasons) < most and size > 1:
            reasons.setdefault(int(position), f" ({reason})")
    even = np.linspace(0, size - 1, size if size <= most else most - len(reasons)).round().astype(int)
    return {position: reasons.get(position, "") for position in sorted({*reasons, *even.tolist()})}
