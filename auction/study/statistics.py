"""Paired differences from the baseline, with intervals that allow for the dependence between days."""

import math

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.special import stdtrit

from auction.study.metrics.names import MONEY, family_of
from clearing.arrays import Floats

CONFIDENCE = 0.95
COLUMNS = ["metric", "mean", "baseline_mean", "difference", "low", "high", "pairs", "gap", "verdict"]
_ROUNDING = 1e-10  # of the metric's size
_TINY = 1e-7


def half_width(differences: Floats) -> float:
    """Of the interval for the mean of differences by seed and day, some of which may be NaN.

    The days' part of the variance comes from the slowest cosine waves of the daily means, which spells of like
    days raise as they raise the variance of the mean. The seeds' part comes from the spread of the seeds' own
    means. Noise that is new on every day and seed counts in both, so their sum errs on the wide side.
    """
    known = ~np.isnan(differences)
    by_day = np.nanmean(differences[:, known.any(axis=0)], axis=0)
    by_seed = np.nanmean(differences[known.any(axis=1)], axis=1)
    parts = []  # each a variance of the mean, and its degrees of freedom
    if (days := len(by_day)) > 1:
        waves = math.ceil(0.4 * days ** (2 / 3))
        power = dct(by_day - by_day.mean(), norm="ortho")[1:] ** 2
        if power[:waves].sum() <= _ROUNDING * power.sum():  # days such as 1, 9, 1 differ, but in no slow wave
            waves = days - 1
        parts.append((power[:waves].mean() / days, waves))
    if (seeds := len(by_seed)) > 1:
        parts.append((by_seed.var(ddof=1) / seeds, seeds - 1))
    if not parts:
        return math.nan
    if not (variance := sum(part for part, _ in parts)):
        return 0.0
    freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts)
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * math.sqrt(variance))


def compare(values: pd.DataFrame) -> pd.DataFrame:
    """A row for each variant and each metric that it has. `values` are by variant, seed and day."""
    by_variant = {at: table.droplevel("variant") for at, table in values.groupby("variant")}
    rows = []
    for at, own in by_variant.items():
        grid = pd.MultiIndex.from_product([sorted(own.index.unique(level)) for level in ("seed", "day")])
        mine, base = (
            table.reindex(grid).to_numpy().T.reshape(-1, *grid.levshape)
            for table in (own, by_variant.get(0, own[:0]))
        )
        gaps = mine[values.columns.get_loc("gap")] + base[values.columns.get_loc("gap")]
        for metric, one, other in zip(values.columns, mine, base, strict=True):
            if not np.isnan(one).all():
                row = _difference(metric, one, other, gaps) if at else {"verdict": "baseline"}
                rows.append({"at": at, "metric": metric, "mean": np.nanmean(one), "pairs": 0} | row)
    types = dict.fromkeys(COLUMNS, "float64") | {"metric": "str", "verdict": "str", "pairs": "int64"}
    return pd.DataFrame(rows, columns=["at", *COLUMNS]).astype(types | {"at": "int64"}).set_index("at")


def _difference(metric: str, own: Floats, base: Floats, gaps: Floats) -> dict[str, float | str]:
    differences = own - base
    paired = ~np.isnan(differences)
    if not paired.any():
        return {"verdict": "not_in_baseline"}
    differences[np.abs(differences) <= _TINY + _ROUNDING * np.abs(base)] = 0
    mean, half = differences[paired].mean(), half_width(differences)
    is_money = family_of(metric).unit == MONEY and not metric.startswith("gap")
    gap = gaps[paired].mean() if is_money else math.nan
    verdicts = {
        "same": not differences[paired].any(),
        "within_gap": abs(mean) < gap,
        "one_sample": math.isnan(half),
        "unclear": abs(mean) <= half,
        "higher": mean > 0,
        "lower": True,
    }
    return {
        "baseline_mean": base[paired].mean(),
        "difference": mean,
        "low": mean - half,
        "high": mean + half,
        "pairs": paired.sum(),
        "gap": gap,
        "verdict": next(verdict for verdict, holds in verdicts.items() if holds),
    }
