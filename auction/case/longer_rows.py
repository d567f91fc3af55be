"""Rows of bids that last longer than the market's periods, so that a shorter period changes no total."""

import pandas as pd

from auction.files import CaseFiles, Table
from clearing.grid import MINUTE, TimeGrid, parse_minutes


def rows_on_the_clock(grid: TimeGrid, length: str) -> TimeGrid:
    """Periods of this length over the grid. The first keeps its start, even if that is before the grid's."""
    midnight = grid.start.tz_localize(None).normalize()
    day_start = midnight.tz_localize(grid.start.tz, ambiguous=True, nonexistent="shift_forward")
    clock = TimeGrid.by_clock(day_start, grid.end, parse_minutes(length))
    return TimeGrid(clock.edges[clock.locate(grid.edges[:1])[0] :])


def evident_rows(
    table: Table, grid: TimeGrid, lengths: tuple[str, ...], files: CaseFiles, otherwise: str
) -> TimeGrid | None:
    """Longer periods, if a series of rows starts at each and nowhere between. `otherwise` is the remedy."""
    starts = pd.DatetimeIndex(table.frame["start"].dropna().unique()).sort_values()
    for length in lengths:
        rows = rows_on_the_clock(grid, length)
        within = starts[(starts >= rows.start) & (starts < rows.end)]
        # One row shows no length, unless the table has its neighbour: a study clears each day on its own.
        apart = abs(starts.tz_localize(None) - rows.start.tz_localize(None))
        is_series = rows.size > 1 or parse_minutes(length) * MINUTE in apart
        fits = is_series and rows.size < grid.size and rows.edges[1:].isin(grid.edges).all()
        if fits and len(within) == rows.size and (within == rows.starts).all():
            files.warn(
                f"{table.name}: has rows only every {length}, so each is taken to last that long. {otherwise}"
            )
            return rows
    return None
