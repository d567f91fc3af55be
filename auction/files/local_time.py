"""Wall-clock times to instants, through the hour that spring skips and the hour that autumn repeats."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd

from auction.files.time_spellings import DAY, HOUR
from clearing.arrays import Ints

NO_TIME = np.iinfo(np.int64).min  # NaT
Timezone = str | tzinfo


def as_times(instants: Ints, timezone: Timezone) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(instants.view("datetime64[us]"), tz="UTC").tz_convert(timezone)


def wall_clock(instants: Ints, timezone: Timezone) -> Ints:
    return as_times(instants, timezone).tz_localize(None).asi8


def both_passes(wall: Ints, timezone: Timezone, nonexistent: str = "NaT") -> tuple[Ints, Ints]:
    """The first and the last instant at which the clock shows each time; NO_TIME if it never does."""
    clock = pd.DatetimeIndex(wall.view("datetime64[us]"))
    one, other = (
        clock.tz_localize(timezone, ambiguous=np.full(len(wall), summer), nonexistent=nonexistent).asi8
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def on_the_clock(wall: Ints, timezone: Timezone) -> Ints:
    """The instants at which products that follow the clock begin or end."""
    return both_passes(wall, timezone, "shift_forward")[0]


def ends_after(starts: Ints, start_wall: Ints, end_wall: Ints, timezone: Timezone) -> Ints:
    """The end of each period. Publishers write both passes of the repeated hour as 02:00 - 03:00."""
    first, second = both_passes(end_wall, timezone, "shift_forward")
    length = end_wall - start_wall
    ends = np.where((length > 0) & (length <= HOUR), starts + length, np.where(first > starts, first, second))
    return np.where((starts == NO_TIME) | (end_wall == NO_TIME), NO_TIME, ends)


def decide_by_order(first: Ints, second: Ints, keys: Sequence[pd.Series], ties: bool = False) -> Ints:
    """Each row's instant, or NO_TIME where the order of the rows with the same `keys` does not decide it.

    Order decides where just one choice of passes puts that night's rows in order, forwards or backwards.
    """
    instants = np.where(first == second, first, NO_TIME)
    repeated = first != second
    for night in np.unique(second[repeated] // DAY):
        middle = second[repeated & (second // DAY == night)][0]
        near = np.flatnonzero((first != NO_TIME) & (np.abs(first - middle) < DAY))
        by = [key.iloc[near].to_numpy() for key in keys] or np.zeros(len(near))
        group = pd.Series(near).groupby(by, sort=False).ngroup().to_numpy()
        open_groups = (np.bincount(group) > 1) & (np.bincount(group, repeated[near]) > 0)
        near, group = near[open_groups[group]], group[open_groups[group]]
        for members in pd.Series(near).groupby(group).indices.values():
            rows = near[members]
            instants[rows] = _only_order(first[rows], second[rows], ties)
    return instants


def _only_order(first: Ints, second: Ints, ties: bool) -> Ints:
    choices = []
    for way in (1, -1):
        earliest = _rising(first[::way], second[::way], ties)
        latest = _rising(-second[::-way], -first[::-way], ties)
        if earliest is not None and latest is not None:
            choices += [earliest[::way], -latest[::-way]]
    if not choices:
        choices = [first, second]
    return np.where((np.array(choices) == choices[0]).all(axis=0), choices[0], NO_TIME)


def _rising(low: Ints, high: Ints, ties: bool) -> Ints | None:
    """The least rising sequence that takes `low` or `high` in each row, if there is one."""
    chosen: list[int] = []
    for small, large in zip(low.tolist(), high.tolist(), strict=True):
        least = chosen[-1] + (not ties) if chosen else small
        if large < least:
            return None
        chosen.append(small if small >= least else large)
    return np.array(chosen, dtype=np.int64)
