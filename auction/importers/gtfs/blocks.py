"""Which trips one bus drives: the feed's blocks, and chains of the trips that have none."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from auction.importers.gtfs.assumptions import Assumptions
from auction.importers.gtfs.distances import DESTINATION, ORIGIN, km_between
from clearing.arrays import Floats, Ints, ends_run

SAME_PLACE_KM = 0.25  # the bays of one terminus
_DEAD_RUN_WEIGHT = 4  # a minute of driving empty is as bad as this many of waiting


def dead_run_km(arrives_at: ArrayLike, leaves_from: ArrayLike, assumed: Assumptions) -> Floats:
    """Nothing within one terminus, or where a stop is not on the map."""
    straight_km = km_between(arrives_at, leaves_from)
    return np.where(straight_km > SAME_PLACE_KM, straight_km * assumed.dead_run_detour, 0.0)


def with_blocks(trips: pd.DataFrame, assumed: Assumptions) -> pd.DataFrame:
    """Add `block`, whose trips never overlap, and `overlaps`. `trips` are in order of departure."""
    block_id = trips["block_id"]
    overlaps = block_id.isin(block_id[_overlapping(trips, ["block_id"])]) & (block_id != "")
    part = pd.Series(0, trips.index)
    for _, rows in trips[overlaps].groupby("block_id"):
        if _overlapping(rows, ["service_id"]).any():
            part[rows.index] = 1 + _chain(rows, assumed, planned=True)
        else:  # each service has a block of this name
            part[rows.index] = 1 + pd.factorize(rows["service_id"], sort=True)[0]
    free = trips[block_id == ""]
    for _, rows in free.groupby("agency_id"):
        part[rows.index] = part[free.index].max() + 1 + _chain(rows, assumed, planned=False)
    block, keys = pd.factorize(pd.MultiIndex.from_arrays([part > 0, block_id, part]), sort=True)
    names = distinct(f"{name}/{n}" if name and n else name or f"chain {n}" for _, name, n in keys)
    return trips.assign(block=np.array(names)[block], overlaps=overlaps)


def _overlapping(trips: pd.DataFrame, keys: list[str]) -> pd.Series:
    return trips["departure_s"] < trips.groupby(keys)["arrival_s"].shift()


def _chain(trips: pd.DataFrame, assumed: Assumptions, planned: bool) -> Ints:
    """Give each trip in turn to the bus that gets there with the least waiting and driving, or to a new one.

    Trips that were `planned` as one block need no time between them.
    """
    leaves, arrives = trips["departure_s"].to_numpy() / 60, trips["arrival_s"].to_numpy() / 60
    origins, destinations = trips[ORIGIN].to_numpy(), trips[DESTINATION].to_numpy()
    bus, last_trip, buses = np.zeros(len(trips), dtype=np.int64), np.zeros(len(trips), dtype=np.int64), 0
    for trip in range(len(trips)):
        idle = last_trip[:buses][arrives[last_trip[:buses]] <= leaves[trip]]
        driving_min = 60 * dead_run_km(destinations[idle], origins[trip], assumed) / assumed.dead_run_kmh
        break_min = leaves[trip] - arrives[idle]
        in_time = planned | (break_min >= driving_min + assumed.layover_min - 1e-9)
        if in_time.any():
            cost = np.minimum(break_min, assumed.depot_break_min) + _DEAD_RUN_WEIGHT * driving_min
            bus[trip] = bus[idle[in_time][cost[in_time].argmin()]]
        else:
            bus[trip], buses = buses, buses + 1
        last_trip[bus[trip]] = trip
    return bus


def most_at_once(start: ArrayLike, end: ArrayLike) -> int:
    """The most of these spans that share an instant."""
    starts = np.sort(np.asarray(start))
    under_way = np.arange(1, len(starts) + 1) - np.searchsorted(np.sort(np.asarray(end)), starts, "right")
    return int(under_way[ends_run(starts)].max(initial=1))


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after any that is taken."""
    taken: dict[str, None] = {}
    for name in names:
        free, count = name, 1
        while free in taken:
            count += 1
            free = f"{name}_{count}"
        taken[free] = None
    return list(taken)
