"""The links file and the lines file."""

import numpy as np
import pandas as pd

from auction.case.day_ahead.periods import first_alike, periods_of
from auction.case.faults import Faults
from auction.files import CaseFiles, Column, FileRef, Table
from clearing.grid import TimeGrid
from clearing.network import Network

_ENDS = [Column("from", "text"), Column("to", "text")]
LINK_COLUMNS = [*_ENDS, Column("min_mw", "number"), Column("max_mw", "number"), Column("start", "time", None)]
LINE_COLUMNS = [*_ENDS, Column("reactance", "number"), Column("max_mw", "number", np.inf, minimum=0)]


def read_network(
    links: FileRef | None, lines: FileRef | None, files: CaseFiles, span: TimeGrid
) -> Network | None:
    """Links, then lines, each sorted by their ends."""
    parts: list[Network] = []
    faults = Faults()
    for ref, columns, read in ((links, LINK_COLUMNS, _links), (lines, LINE_COLUMNS, _lines)):
        with faults.collected():
            if ref is not None:
                table = files.table(ref, columns)
                loop = table.frame["from"] == table.frame["to"]
                table.flag(
                    loop, lambda _: "it leads back to where it starts. Name two different zones.", "to"
                )
                parts.append(read(table, span, files))
    faults.raise_any()
    if not any(parts):
        return None
    return Network(
        tuple(zone for part in parts for zone in part.origins),
        tuple(zone for part in parts for zone in part.destinations),
        *(
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("min_mw", "max_mw", "reactance")
        ),
    )


def _links(table: Table, span: TimeGrid, files: CaseFiles) -> Network:
    """A row with a start holds in that period. Others take the row without a start, or else the last."""
    frame, period = table.frame, periods_of(table, span)
    twin = first_alike(frame, ["from", "to", "start"])
    table.flag(
        twin != np.arange(len(twin)),
        lambda row: (
            f"line {table.lines[twin[row]]} already gives these limits. Merge the two rows, or remove one."
        ),
    )
    table.flag(
        frame["min_mw"] > frame["max_mw"],
        lambda _: "it lies above max_mw. For a limit in the opposite direction, write it negative.",
        "min_mw",
    )
    link, ends = pd.MultiIndex.from_frame(frame[["from", "to"]]).factorize(sort=True)
    row = np.full((len(ends), span.size), -1)
    always, earlier = np.flatnonzero(frame["start"].isna()), frame["start"][frame["start"] < span.start]
    latest = earlier.groupby(link[earlier.index]).idxmax()
    row[latest.index, 0] = latest.to_numpy()
    row[link[always]] = always[:, None]
    row[link[period >= 0], period[period >= 0]] = np.flatnonzero(period >= 0)
    missing = f"this link has no limits at {span.label(0)}. Add a row for that start, or one without a start."
    table.flag((row[link, 0] < 0) & ~frame.duplicated(["from", "to"]), lambda _: missing, "start")
    table.raise_faults()
    if (row < 0).any() or (frame["start"].take(row[:, 0]) < span.start).any():
        files.warn(f"{table.name}: some links have no row in some periods, and keep their last limits there.")
    row = np.take_along_axis(row, np.maximum.accumulate((row >= 0) * np.arange(span.size), axis=1), axis=1)
    if (frame["min_mw"] > 0).any() or (frame["max_mw"] < 0).any():
        files.warn(
            f"{table.name}: some limits force a flow. A limit in the opposite direction is a negative min_mw."
        )
    _warn_of_doubled_links(table, ends, files)
    least, most = (frame[name].to_numpy()[row] for name in ("min_mw", "max_mw"))
    return Network(
        tuple(ends.get_level_values(0)),
        tuple(ends.get_level_values(1)),
        least,
        most,
        np.full(len(ends), np.nan),
    )


def _warn_of_doubled_links(table: Table, ends: pd.MultiIndex, files: CaseFiles) -> None:
    two_way = table.frame.loc[table.frame["min_mw"] < 0, ["from", "to"]].drop_duplicates()
    doubled = sorted(pair for pair in two_way.itertuples(index=False, name=None) if pair[::-1] in ends)
    for origin, destination in doubled[:1]:
        files.warn(
            f"{table.name}: {origin} to {destination} has a negative min_mw, and {destination} to {origin} has "
            "its own row, so their limits add up. If they are one border, keep one row or set min_mw to 0."
        )


def _lines(table: Table, span: TimeGrid, _: CaseFiles) -> Network:
    table.raise_faults()
    frame = table.frame.sort_values(["from", "to", "reactance", "max_mw"])
    most = np.repeat(frame[["max_mw"]].to_numpy(), span.size, axis=1)
    return Network(tuple(frame["from"]), tuple(frame["to"]), -most, most, frame["reactance"].to_numpy())
