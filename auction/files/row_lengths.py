"""How long each row of a time series lasts, where the file gives only its start."""

import numpy as np
import pandas as pd

from auction.files.local_time import NO_TIME, Timezone, on_the_clock, wall_clock
from auction.files.time_spellings import DAY, HOUR, MINUTE
from clearing.arrays import Ints, starts_run

_MARKET_PERIODS = np.array([5, 10, 15, 30, 60, 1440]) * MINUTE


def ends_of_period(starts: Ints, length: int, timezone: Timezone) -> Ints:
    """Rows of more than an hour follow the clock, so the product 00-04 may last three or five hours."""
    return (
        starts + length if length <= HOUR else on_the_clock(wall_clock(starts, timezone) + length, timezone)
    )


def infer_ends(starts: Ints, timezone: Timezone) -> Ints:
    """The end of each row, given rising starts. A missing row leaves a gap. A lone row's end is NO_TIME."""
    if len(starts) < 2:
        return np.full(len(starts), NO_TIME)
    steps = np.diff(starts)
    if steps.min() < MINUTE:
        return starts + _sample_lengths(steps)
    if steps.min() <= HOUR:
        return starts + _period_lengths(starts, steps)
    wall = wall_clock(starts, timezone)
    wall_steps = np.diff(wall)
    if wall_steps.min() <= HOUR or np.gcd.reduce(steps) > np.gcd.reduce(wall_steps):
        return starts + _period_lengths(starts, steps)
    return on_the_clock(wall + _period_lengths(wall, wall_steps), timezone)


def _sample_lengths(steps: Ints) -> Ints:
    """Measurements jitter, so a sample lasts until the next unless that is half a step late."""
    usual = pd.Series(steps).rolling(21, center=True, min_periods=1).quantile(0.5, interpolation="lower")
    usual = usual.to_numpy(dtype=np.int64)
    return np.append(np.where(2 * steps < 3 * usual, steps, usual), usual[-1])


def _period_lengths(starts: Ints, steps: Ints) -> Ints:
    finest = int(np.gcd.reduce(steps))
    if HOUR < finest < DAY and (DAY % finest or (len(steps) == 1 and finest < 4 * HOUR)):
        finest = int(np.gcd(finest, HOUR))  # 00:00 and 02:00 alone are two hours with one missing
    sure = pd.Series(np.append(np.where(_is_resolution(starts, steps, finest), steps, np.nan), np.nan))
    before, after = sure.ffill().to_numpy(), sure.bfill().to_numpy()
    # A row before a gap, and the last row, are as long as their neighbours.
    room = np.append(steps, np.inf)
    lengths = np.where(before <= room, before, np.where(after <= room, after, finest))
    return lengths.astype(np.int64)


def _is_resolution(starts: Ints, steps: Ints, finest: int) -> np.ndarray:
    """Whether each step is a period, not a gap.

    A step longer than the finest is a period only in a run of a usual market period that lasts a day, or that
    comes before or after all finer steps, as when a market moves from hours to quarter-hours.
    """
    first = starts_run(steps)
    run = np.cumsum(first) - 1
    repeats = np.bincount(run)[run]
    finest_before, finest_after = np.minimum.accumulate(steps), np.minimum.accumulate(steps[::-1])[::-1]
    at_an_end = (steps == finest_before) | (steps == finest_after)
    usual = np.isin(steps, _MARKET_PERIODS) & ((steps <= HOUR) | (finest > HOUR))
    aligned = starts[:-1] % np.minimum(steps, 30 * MINUTE) == 0
    lasts_a_day = (steps <= HOUR) & (repeats * steps >= 23 * HOUR)
    return (steps == finest) | (usual & aligned & (repeats > 1) & (at_an_end | lasts_a_day))
