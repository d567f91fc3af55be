"""Synthetic frequency and imbalance: noise that reverts to zero, fixed by the seed and the instant alone."""

import zlib

import numpy as np
import pandas as pd

from clearing.arrays import Floats

_DAY_S = 86_400
_MEMORY = 12  # correlation times after which a shock is forgotten
_FIRST_DAY = 1 << 20  # keeps the seed of a day before 1970 positive


def correlated_noise(
    seed: int, name: str, start: pd.Timestamp, end: pd.Timestamp, step_s: int, correlation_s: float
) -> pd.Series:
    """Samples of variance 1, `step_s` apart, that cover the span. Their correlation decays exponentially.

    Each UTC day draws its own shocks, so the value at an instant does not depend on the span asked for.
    """
    per_day = _DAY_S // step_s
    first, last = int(start.timestamp() // step_s), -int(-end.timestamp() // step_s)
    kernel = np.exp(-np.arange(int(_MEMORY * correlation_s / step_s) + 1) * step_s / correlation_s)
    earliest = first - len(kernel) + 1
    days = range(earliest // per_day, (last - 1) // per_day + 1)
    shocks = np.concatenate([_shocks(seed, name, day, per_day) for day in days])
    shocks = shocks[earliest - days[0] * per_day : last - days[0] * per_day]
    values = np.convolve(shocks, kernel / np.linalg.norm(kernel), mode="valid")
    instants = pd.to_datetime(np.arange(first, last) * step_s, unit="s", utc=True).tz_convert(start.tz)
    return pd.Series(np.round(values, 9), instants)


def _shocks(seed: int, name: str, day: int, count: int) -> Floats:
    key = [seed % 2**64, zlib.crc32(name.encode()), _FIRST_DAY + day]
    return np.random.default_rng(key).standard_normal(count)
