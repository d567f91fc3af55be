"""Puts the rows of a table on the market's periods."""

import numpy as np
import pandas as pd

from auction.files import CaseFiles, Table
from clearing.arrays import Ints
from clearing.grid import TimeGrid


def periods_of(table: Table, span: TimeGrid) -> Ints:
    """Each row's period, or -1 outside the span. A start inside a period is a fault."""
    start = table.frame["start"]
    period = np.where(start.isna(), -1, span.locate(start))
    off_grid = (period >= 0) & (pd.DatetimeIndex(start) != span.edges[period])
    table.flag(
        off_grid,
        lambda row: (
            f"{start.iloc[row]:%Y-%m-%d %H:%M:%S} lies inside the period that starts at "
            f"{span.label(period[row])}. Move it, or set a shorter markets.day_ahead.period."
        ),
        "start",
    )
    return period


def warn_outside(table: Table, outside: np.ndarray, span: TimeGrid, files: CaseFiles) -> None:
    if outside.any():
        count = "all its" if outside.all() else f"{outside.sum():,} of its"
        files.warn(
            f"{table.name}: {count} rows lie outside {span.label(0)} to {span.label(span.size)} and are not "
            f"used, the first on line {table.lines[outside][0]}."
        )


def first_alike(frame: pd.DataFrame, keys: list[str]) -> Ints:
    """For each row, the first row with the same keys."""
    code = frame.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    return np.unique(code, return_index=True)[1][code]


def flag_differences(table: Table, first: Ints, among: np.ndarray, columns: list[str], kind: str) -> None:
    """The rows of one bid must agree with its first in these columns."""
    rows = np.flatnonzero(among)
    for column in columns:
        own, head = (table.frame[column].array.take(at) for at in (rows, first[rows]))
        differs = np.zeros(len(first), dtype=bool)
        differs[rows] = (own != head) & ~(pd.isna(own) & pd.isna(head))
        table.flag(
            differs,
            lambda row: (
                f"{kind} {table.frame['id'].iloc[row]} has another value on line {table.lines[first[row]]}. "
                f"Write the same in all its rows, or give each {kind} its own id."
            ),
            column,
        )
