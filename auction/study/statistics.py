"""Paired differences from the baseline, with intervals that allow for the dependence between days."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.special import stdtrit

from auction.study.metrics.names import MONEY, family_of
from clearing.arrays import Floats

CONFIDENCE = 0.95
COLUMNS = ["metric", "mean", "baseline_mean", "difference", "low", "high", "pairs", "gap", "verdict"]
COLUMNS += ["days_higher", "days_lower"]
_COUNTS = ("pairs", "days_higher", "days_lower")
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


def compare(values: pd.DataFrame, weights: Mapping[int, Mapping[str, float]] | None = None) -> pd.DataFrame:
    """A row for each variant and each metric that it has. `values` are by variant, seed and day.

    `weights` say, by variant and date, what part of a day each is. Without them, all are whole.
    """
    by_variant = {at: table.droplevel("variant") for at, table in values.groupby("variant")}
    rows = []
    for at, own in by_variant.items():
        seeds, dates = (sorted(own.index.unique(level)) for level in ("seed", "day"))
        grid = pd.MultiIndex.from_product([seeds, dates])
        mine, base = (
            table.reindex(grid).to_numpy().T.reshape(-1, *grid.levshape)
            for table in (own, by_variant.get(0, own[:0]))
        )
        days = np.array([weights[at][date] if weights else 1.0 for date in dates])
        gaps = mine[values.columns.get_loc("gap")] + base[values.columns.get_loc("gap")]
        for metric, one, other in zip(values.columns, mine, base, strict=True):
            if np.isnan(one).all():
                continue
            scale = 1 if family_of(metric).adds_up else days
            row = {"at": at, "metric": metric, "mean": _per_day(one * scale, days), "verdict": "baseline"}
            row |= dict.fromkeys(_COUNTS, 0)
            rows.append(row | _difference(metric, one * scale, other * scale, gaps, days) if at else row)
    types = dict.fromkeys(COLUMNS, "float64") | dict.fromkeys([*_COUNTS, "at"], "int64")
    table = pd.DataFrame(rows, columns=["at", *COLUMNS])
    return table.astype(types | {"metric": "str", "verdict": "str"}).set_index("at")


def _per_day(amounts: Floats, days: Floats) -> float:
    return float(np.nansum(amounts) / (days * ~np.isnan(amounts)).sum())


def _in_whole_days(amounts: Floats, days: Floats) -> Floats:
    """The parts of a day at a span's two ends are joined: what moves from one to the other is no scatter."""
    if len(days) < 2 or max(days[0], days[-1]) == 1:
        return amounts
    ends = amounts[:, [0, -1]]
    joined = np.where(np.isnan(ends).all(axis=1), np.nan, np.nansum(ends, axis=1))
    return np.column_stack([joined, amounts[:, 1:-1]])


def _difference(metric: str, own: Floats, base: Floats, gaps: Floats, days: Floats) -> dict[str, float | str]:
    differences = own - base
    paired = ~np.isnan(differences)
    if not paired.any():
        return {"verdict": "not_in_baseline"}
    differences[np.abs(differences) <= _TINY + _ROUNDING * np.abs(base)] = 0
    mean = _per_day(differences, days)
    residuals = _in_whole_days(differences - mean * days, days)
    half = half_width(residuals) * (~np.isnan(residuals)).sum() / (days * paired).sum()
    is_money = family_of(metric).unit == MONEY and not metric.startswith("gap")
    gap = _per_day(np.where(paired, gaps, np.nan), days) if is_money else math.nan
    verdicts = {
        "same": not differences[paired].any(),
        "within_gap": abs(mean) < gap,
        "one_sample": math.isnan(half),
        "unclear": abs(mean) <= half,
        "higher": mean > 0,
        "lower": True,
    }
    by_day = np.nansum(_in_whole_days(differences, days), axis=0)
    return {
        "baseline_mean": _per_day(np.where(paired, base, np.nan), days),
        "difference": mean,
        "low": mean - half,
        "high": mean + half,
        "pairs": paired.sum(),
        "gap": gap,
        "verdict": next(verdict for verdict, holds in verdicts.items() if holds),
        "days_higher": (by_day > 0).sum(),
        "days_lower": (by_day < 0).sum(),
    }
