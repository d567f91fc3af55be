"""What a bus can do in the break after each trip of its block."""

import re

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from auction.files import header_key
from auction.importers.gtfs.assumptions import Assumptions
from auction.importers.gtfs.blocks import SAME_PLACE_KM, dead_run_km, distinct
from auction.importers.gtfs.distances import DESTINATION, ORIGIN, km_between
from clearing.arrays import ends_run

TERMINUS_CONNECT_MIN, TERMINUS_LEAVE_MIN = 1, 1
_LEAST_CHARGE_MIN = 3


def with_breaks(trips: pd.DataFrame, assumed: Assumptions) -> pd.DataFrame:
    """Sort by block and time, and describe the break after each trip.

    It lasts `break_min` whole minutes from `free_min`. The bus spends it at the depot (`to_depot`), or else
    drives `onward_km` to its next trip. `terminus` names the place if the bus could charge there.
    """
    trips = trips.sort_values("block", kind="stable", ignore_index=True)
    following, last = trips.shift(-1), ends_run(trips["block"].to_numpy())
    # As in the simulation, a trip takes up every minute that it touches.
    free_min = np.maximum(np.ceil(trips["arrival_s"] / 60), trips["departure_s"] // 60 + 1)
    break_min = (following["departure_s"] // 60 - free_min).clip(lower=0).mask(last, 0)
    onward_km = np.where(last, 0, dead_run_km(trips[DESTINATION], following[ORIGIN], assumed)).round(3)
    long_enough = break_min >= max(assumed.depot_break_min, 2 * assumed.depot_run_min + _LEAST_CHARGE_MIN)
    to_depot = last | (long_enough & (onward_km <= 2 * assumed.depot_km))
    same_stop = (trips["to_stop"] == following["from_stop"]) & (trips["to_stop"] != "")
    stays = same_stop | (km_between(trips[DESTINATION], following[ORIGIN]) <= SAME_PLACE_KM)
    could_charge = (
        stays & ~to_depot & (break_min >= TERMINUS_CONNECT_MIN + _LEAST_CHARGE_MIN + TERMINUS_LEAVE_MIN)
    )
    return trips.assign(
        free_min=free_min,
        break_min=break_min,
        onward_km=onward_km,
        to_depot=to_depot,
        terminus=_termini(trips[could_charge]).reindex(trips.index, fill_value=""),
    )


def _termini(trips: pd.DataFrame) -> pd.Series:
    """Name the place where each trip ends. The busiest stop takes in its neighbours, then the next, and so on."""
    stops = trips.groupby("to_stop")[[*DESTINATION, "to_name"]].first()
    stops = stops.loc[trips.groupby("to_stop").size().sort_values(ascending=False, kind="stable").index]
    head = np.arange(len(stops))
    mapped = np.flatnonzero(stops[DESTINATION].notna().all(axis=1))
    for one, other in sorted(KDTree(stops[DESTINATION].to_numpy()[mapped]).query_pairs(SAME_PLACE_KM)):
        busier, quieter = mapped[one], mapped[other]
        if head[busier] == busier and head[quieter] == quieter:
            head[quieter] = busier
    # No dot or space, so that --set can name the site.
    words = (header_key(re.sub(r"\W", " ", name or stop))[:40] for stop, name in stops["to_name"].items())
    names = np.array(distinct(header_key(f"stop {each}") for each in words), dtype=str)
    return trips["to_stop"].map(pd.Series(names[head], stops.index)).astype("str")
