"""Each trip's ends on the map, and its length from the best source that the feed has."""

from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from auction.files import Column
from auction.importers.gtfs.assumptions import Assumptions, Unit
from auction.importers.gtfs.feed import Feed, some
from clearing.arrays import Floats, ends_run, starts_run, total_by

EARTH_KM = 6371.0
ORIGIN, DESTINATION = ["from_x", "from_y", "from_z"], ["to_x", "to_y", "to_z"]
_POINT = ["x", "y", "z"]
_KM_PER_UNIT = dict(zip(get_args(Unit), (0.001, 1.0, 1.609344, 0.0003048), strict=True))
_SHAPE_ENDS_WITHIN_KM = 1.0
_FASTEST_KMH = 150
_LEAST_SHARE_OF_MAP = 0.7
_STOPS = [
    Column("stop_id", "text"),
    Column("stop_name", "text", ""),
    Column("stop_lat", "number", np.nan, minimum=-90, maximum=90),
    Column("stop_lon", "number", np.nan, minimum=-180, maximum=180),
]
_SHAPES = [
    Column("shape_id", "text"),
    Column("shape_pt_lat", "number", np.nan, minimum=-90, maximum=90),
    Column("shape_pt_lon", "number", np.nan, minimum=-180, maximum=180),
    Column("shape_pt_sequence", "number"),
]


def km_between(one: ArrayLike, other: ArrayLike) -> Floats:
    """The chord between points in space. Up to 300 km, it is within 0.01% of the way over the ground."""
    return np.linalg.norm(np.asarray(one) - np.asarray(other), axis=-1)


def _points(latitude: pd.Series, longitude: pd.Series) -> Floats:
    """In km from the Earth's centre. Exporters write 0, 0 for a place that they do not know."""
    north, east = np.radians(latitude.where((latitude != 0) | (longitude != 0))), np.radians(longitude)
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return np.where(np.isnan(points).any(axis=1, keepdims=True), np.nan, EARTH_KM * points)


def _paths(owner: pd.Series, points: Floats) -> pd.DataFrame:
    """By owner of a run of rows: the length of the line through its known points, and its two ends."""
    known = ~np.isnan(points[:, 0])
    (path, names), points = pd.factorize(owner[known]), points[known]
    steps_km = np.where(starts_run(path), 0, km_between(points, np.roll(points, 1, axis=0)))
    columns = [total_by(path, steps_km, len(names)), points[starts_run(path)], points[ends_run(path)]]
    return pd.DataFrame(np.column_stack(columns), names, ["km", *ORIGIN, *DESTINATION])


def with_distances(
    feed: Feed, trips: pd.DataFrame, calls: pd.DataFrame, assumed: Assumptions
) -> pd.DataFrame:
    """Add service_km and its km_source, the points of both ends, and the names of the stops there."""
    stops = feed.table("stops.txt", _STOPS).frame.drop_duplicates("stop_id").set_index("stop_id")
    stops[_POINT] = _points(stops["stop_lat"], stops["stop_lon"])
    if unknown := sorted(set(calls["stop_id"].unique()) - set(stops.index) - {""}):
        feed.notes.append(f"Stops that stops.txt lacks, and so are not on the map: {some(unknown)}.")
    calls, every = calls.join(stops, on="stop_id"), pd.RangeIndex(len(trips))
    by_stops = _paths(calls["trip"], calls[_POINT].to_numpy()).reindex(every)
    stops_km, shape_km = by_stops["km"].where(by_stops["km"] > 0), _shape_km(feed, trips, by_stops)
    hours = (trips["arrival_s"] - trips["departure_s"]).reset_index(drop=True) / 3600
    stated = _stated(calls).reindex(every)
    expected_km = (shape_km.fillna(stops_km) * assumed.stop_detour, hours * assumed.service_kmh)
    stated_km = stated * _km_per_unit(feed, stated, expected_km, trips["agency_id"], assumed)
    too_far = stated_km > np.fmax(_FASTEST_KMH * (hours + 0.1), 2 * shape_km.fillna(stops_km))
    doubtful = too_far | (stated_km < _LEAST_SHARE_OF_MAP * stops_km)
    if doubtful.any():
        feed.notes.append(
            f"Trips whose shape_dist_traveled fits neither stops nor times: {doubtful.sum():,}."
        )
    sources = pd.DataFrame(
        {
            "shape_dist_traveled": stated_km.mask(doubtful),
            "shape": shape_km,
            "stops": stops_km * assumed.stop_detour,
            "duration": expected_km[1].fillna(0),
        }
    )
    named = calls.groupby("trip")[["stop_id", "stop_name"]]
    first, last = named.first().reindex(every), named.last().reindex(every)
    added = by_stops[[*ORIGIN, *DESTINATION]].assign(
        service_km=sources.bfill(axis=1).iloc[:, 0].round(3),
        km_source=sources.notna().idxmax(axis=1),
        from_stop=first["stop_id"],
        to_stop=last["stop_id"],
        to_name=last["stop_name"].fillna(""),
    )
    return trips.join(added.set_axis(trips.index))


def _shape_km(feed: Feed, trips: pd.DataFrame, by_stops: pd.DataFrame) -> pd.Series:
    """NaN where a trip has no shape, or its stops show that it drives only a part of it."""
    if (trips["shape_id"] == "").all():
        return pd.Series(np.nan, by_stops.index)
    rows = feed.table("shapes.txt", _SHAPES).frame
    rows = rows[rows["shape_id"].isin(trips["shape_id"].unique())]
    rows = rows.sort_values(["shape_id", "shape_pt_sequence", "shape_pt_lat", "shape_pt_lon"])
    shapes = _paths(rows["shape_id"], _points(rows["shape_pt_lat"], rows["shape_pt_lon"]))
    shapes = shapes.reindex(trips["shape_id"]).reset_index(drop=True)
    along, against = (
        np.maximum(
            km_between(shapes[ORIGIN], by_stops[one]), km_between(shapes[DESTINATION], by_stops[other])
        )
        for one, other in ((ORIGIN, DESTINATION), (DESTINATION, ORIGIN))
    )
    elsewhere = np.minimum(along, against) > _SHAPE_ENDS_WITHIN_KM
    too_short = (shapes["km"] <= 0) | (shapes["km"] < _LEAST_SHARE_OF_MAP * by_stops["km"])
    return shapes["km"].mask(elsewhere | too_short)


def _stated(calls: pd.DataFrame) -> pd.Series:
    """By trip, in the feed's unit. The first stop's distance is often left blank for 0."""
    trip, travelled = calls["trip"].to_numpy(), calls["shape_dist_traveled"].to_numpy()
    first, last = starts_run(trip), ends_run(trip)
    length = pd.Series(travelled[last] - np.nan_to_num(travelled[first]), trip[first])
    return length.where(length > 0)


def _km_per_unit(
    feed: Feed,
    stated: pd.Series,
    expected_km: tuple[pd.Series, pd.Series],
    agency: pd.Series,
    assumed: Assumptions,
) -> pd.Series:
    """Each agency's unit is the one that brings its median trip nearest to the map, or else to its times."""
    if assumed.distance_unit:
        feed.notes.append(f"shape_dist_traveled is taken to be in {assumed.distance_unit}, as set.")
        return pd.Series(_KM_PER_UNIT[assumed.distance_unit], stated.index)
    agencies = agency.to_numpy()
    by_map, by_time = (np.log(km.where(km > 0) / stated).groupby(agencies).median() for km in expected_km)
    wanted = by_map.fillna(by_time).dropna()
    units = wanted.map(
        lambda log_km: min(_KM_PER_UNIT, key=lambda unit: abs(np.log(_KM_PER_UNIT[unit]) - log_km))
    )
    if len(units):
        judge = "the map" if by_map[units.index].notna().all() else "speeds, for want of a map"
        feed.notes.append(
            f"shape_dist_traveled is read in {' and '.join(sorted(set(units)))}, judging by {judge}. "
            "If that is wrong, import with --set distance_unit=m, km, mi or ft."
        )
    return pd.Series(units.map(_KM_PER_UNIT).reindex(agencies).to_numpy(dtype=float), stated.index)
