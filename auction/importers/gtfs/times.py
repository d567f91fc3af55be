"""When and where each trip begins and ends, and the runs of frequency-based trips."""

import numpy as np
import pandas as pd

from auction.files import Column
from auction.importers.gtfs.feed import Feed, rows_of, seconds, some
from clearing.arrays import ends_run, running_total_by, spread, starts_run
from clearing.errors import InputError

DAY_S = 86_400
MOST_RUNS = 500_000
_STOP_TIMES = [
    Column("trip_id", "text"),
    Column("arrival_time", "text", ""),
    Column("departure_time", "text", ""),
    Column("stop_id", "text", ""),
    Column("stop_sequence", "number"),
    Column("shape_dist_traveled", "number", np.nan),
]
_FREQUENCIES = [
    Column("trip_id", "text"),
    Column("start_time", "text"),
    Column("end_time", "text"),
    Column("headway_secs", "number"),
]


def read_calls(feed: Feed, trips: pd.DataFrame) -> pd.DataFrame:
    """The stop times of `trips` in their order, with `trip` as its position there and times in seconds."""
    table = feed.table("stop_times.txt", _STOP_TIMES, required=True)
    table = rows_of(table, table.frame["trip_id"].isin(trips.index))
    arrives, leaves = seconds(table, "arrival_time"), seconds(table, "departure_time")
    table.raise_faults()
    calls = table.frame[["stop_id", "stop_sequence", "shape_dist_traveled"]].assign(
        trip=trips.index.get_indexer(table.frame["trip_id"]),
        arrival_s=arrives.fillna(leaves),
        departure_s=leaves.fillna(arrives),
        line=table.lines,
    )
    return calls.sort_values(["trip", "stop_sequence", "departure_s", "stop_id"], ignore_index=True)


def with_times(feed: Feed, trips: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """Add departure_s and arrival_s, which are NaN for a trip without any time."""
    timed = calls[calls["arrival_s"].notna()]
    if timed.empty:
        raise InputError(
            f"{feed.name}: stop_times.txt has no time for any of the day's bus trips. Check its trip_id."
        )
    trip = timed["trip"].to_numpy()
    first, last = starts_run(trip), ends_run(trip)
    # Some feeds write 00:10 where 24:10 is meant.
    clock = timed[["arrival_s", "departure_s"]].to_numpy().ravel()
    falls = (np.diff(clock, prepend=0) < -DAY_S / 2) & ~starts_run(trip.repeat(2))
    clock = (clock + DAY_S * running_total_by(trip.repeat(2), falls.astype(np.int64))).reshape(-1, 2)
    departure_s, arrival_s = np.full((2, len(trips)), np.nan)
    departure_s[trip[first]] = clock[first, 1]
    arrival_s[trip[last]] = np.where(first, clock[:, 1], clock[:, 0])[last]
    if len(backwards := timed[last & (arrival_s < departure_s)[trip]]):
        raise InputError(
            *(
                f"{feed.name}/stop_times.txt, line {row.line}: trip {trips.index[row.trip]} ends before it starts. "
                "Correct its times, or its stop_sequence."
                for row in backwards.itertuples()
            )
        )

    ends = starts_run(calls["trip"].to_numpy()) | ends_run(calls["trip"].to_numpy())
    remarks = {
        "Left out, as stop_times.txt has no time for them": np.flatnonzero(np.isnan(departure_s)),
        "Read as running past midnight, as their times fall back": trip.repeat(2)[falls],
        "Timed by their first and last timed stop, as an end has no time": np.intersect1d(
            calls["trip"][ends & calls["arrival_s"].isna()], trip
        ),
    }
    for text, concerned in remarks.items():
        if len(concerned):
            feed.notes.append(f"{text}: trips {some(trips.index[np.unique(concerned)])}.")
    return trips.assign(departure_s=departure_s, arrival_s=arrival_s)


def with_runs(feed: Feed, trips: pd.DataFrame) -> pd.DataFrame:
    """A row for each run, in order of departure. A window's last run starts before its end_time."""
    table = feed.table("frequencies.txt", _FREQUENCIES)
    table = rows_of(table, table.frame["trip_id"].isin(trips.index))
    if len(table.frame):
        opens, closes = seconds(table, "start_time"), seconds(table, "end_time")
        closes += DAY_S * (opens - closes > DAY_S / 2)
        headway_s = table.frame["headway_secs"].to_numpy()
        table.flag(headway_s < 1, lambda _: "write the seconds between two runs, 1 or more.", "headway_secs")
        table.flag(closes < opens, lambda _: "it is before start_time. Write 25:00:00 for 01:00.", "end_time")
        table.raise_faults()
        count = np.ceil((closes - opens) / headway_s).clip(lower=1).to_numpy(dtype=np.int64)
        if count.sum() > MOST_RUNS:
            raise InputError(
                f"{table.name}: makes over {MOST_RUNS:,} runs a day. Write headway_secs in seconds."
            )
        window, turn = spread(0 * count, count)
        runs = trips.loc[table.frame["trip_id"].iloc[window]]
        departure_s = opens.to_numpy()[window] + np.round(turn * headway_s[window])
        runs = runs.assign(
            departure_s=departure_s, arrival_s=runs["arrival_s"] - runs["departure_s"] + departure_s
        )
        runs = runs[~runs.reset_index().duplicated(["trip_id", "departure_s"]).to_numpy()]
        feed.notes.append(
            f"Frequency-based trips: {runs.index.nunique():,}, with {len(runs):,} runs at exactly their headways. "
            "Each run is a row with its trip's trip_id."
        )
        trips = pd.concat([trips.drop(runs.index.unique()), runs])
    return trips.reset_index().sort_values(["departure_s", "arrival_s", "trip_id"], ignore_index=True)
