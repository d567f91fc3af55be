"""A bus fleet's table in a case, and the timetable that it makes."""

import re
from dataclasses import replace
from datetime import time
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from auction.audit.fleet import FleetRules, audit_fleet
from auction.case.bidders.loaded import LoadedBidder, Source
from auction.case.bidders.trips import Line, on_minutes, read_trips, trips_from_lines
from auction.files import Column, FileRef
from bidders.bus import BusFleet, BusFleetSettings
from bidders.vehicles.timetable import Sites, Stands, Timetable, Trips, Vehicles, gaps_between
from clearing.arrays import total_by
from clearing.errors import InputError

VEHICLE_COLUMNS = [
    Column("vehicle", "text"),
    Column("battery_kwh", "number", np.nan, minimum=0),
    Column("soc_start", "number", np.nan, minimum=0, maximum=1),
]


def _clock(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError('write a clock time, like "07:00"')
    return re.sub(r"^24:00", "00:00", re.sub(r"^(\d:)", r"0\1", value)) if isinstance(value, str) else value


Clock = Annotated[time, BeforeValidator(_clock)]


class BusFleetTable(BusFleetSettings):
    trips: FileRef | None = Field(
        None, description="A table of trips. With clock times alone, it repeats daily."
    )
    lines: tuple[Line, ...] | FileRef | None = Field(None, description="Or lines: a list, or a table.")
    service_start: Clock | None = Field(
        None, description="When lines start each day. Without it, as the span does."
    )
    service_end: Clock | None = Field(None, description="When their last cycles must be back.")
    vehicles: FileRef | None = Field(None, description="A table of `vehicle`, `battery_kwh` and `soc_start`.")

    @model_validator(mode="after")
    def _one_timetable(self) -> Self:
        if (self.trips is None) == (self.lines is None):
            raise ValueError("give either trips or lines")
        return self


def load_bus_fleet(settings: BusFleetTable, source: Source) -> LoadedBidder:
    if settings.trips:
        dated = read_trips(settings.trips, source)
    else:
        dated = trips_from_lines(settings.lines or (), settings.service_start, settings.service_end, source)
    trips, buses = on_minutes(dated, source), _buses(settings, dated, source)
    _warn_of_units(settings, trips, buses, source)
    timetable = _timetable(settings, trips, buses, int(source.span.edge_minutes[-1]))
    return LoadedBidder(
        settings,
        partial(BusFleet, source.name, settings, timetable=timetable),
        partial(audit_fleet, FleetRules(timetable)),
    )


def _buses(settings: BusFleetTable, trips: pd.DataFrame, source: Source) -> pd.DataFrame:
    """By name: min_kwh, max_kwh, start_kwh and end_kwh."""
    buses = trips.groupby("vehicle")[["battery_kwh"]].first().assign(soc_start=np.nan)
    if settings.vehicles:
        table = source.files.table(settings.vehicles, VEHICLE_COLUMNS)
        own = table.frame
        table.flag(own["vehicle"].duplicated(), lambda _: "an earlier row has this bus. Keep one.", "vehicle")
        table.flag(
            ~own["vehicle"].isin(buses.index), lambda _: "this bus has no trip. Check its name.", "vehicle"
        )
        outside = (own["soc_start"] < settings.soc_min) | (own["soc_start"] > settings.soc_max)
        table.flag(outside, lambda _: "write a share between the fleet's soc_min and soc_max.", "soc_start")
        table.raise_faults()
        buses = own.set_index("vehicle").combine_first(buses)
    battery_kwh = buses["battery_kwh"].fillna(settings.battery_kwh or np.nan)
    if not (battery_kwh > 0).all():
        bus = battery_kwh.index[~(battery_kwh > 0)][0]
        raise InputError(
            f"{source.key}.battery_kwh: bus {bus} has no battery. Set this key, or give the bus its own."
        )
    start = buses["soc_start"].fillna(settings.soc_max if settings.soc_start is None else settings.soc_start)
    end = settings.soc_min if settings.soc_end is None else settings.soc_end
    shares = {"min_kwh": settings.soc_min, "max_kwh": settings.soc_max, "start_kwh": start, "end_kwh": end}
    return pd.DataFrame({name: share * battery_kwh for name, share in shares.items()}).sort_index()


def _timetable(settings: BusFleetTable, trips: pd.DataFrame, buses: pd.DataFrame, minutes: int) -> Timetable:
    driven = Trips(
        buses.index.get_indexer(trips["vehicle"]),
        *(trips[name].to_numpy() for name in ("start", "end", "kwh")),
    )
    vehicles = Vehicles(
        buses.index.to_numpy(dtype=str), *(buses[name].to_numpy(dtype=float) for name in buses)
    )
    # A bus that is on the road when the span ends must still get back.
    unfinished = (driven.end - minutes).clip(min=0) / (driven.end - driven.start)
    homeward_kwh = vehicles.min_kwh + total_by(driven.vehicle, driven.kwh * unfinished, len(buses))
    vehicles = replace(vehicles, end_kwh=np.maximum(vehicles.end_kwh, homeward_kwh))
    vehicle, start, end, _ = gaps_between(driven, len(buses), minutes)
    stands = Stands(vehicle, start, end, np.zeros_like(vehicle), np.full(len(vehicle), settings.charger_kw))
    sites = Sites(np.array([""]), np.array([settings.chargers]), np.array([np.inf]))
    return Timetable(minutes, vehicles, driven, stands, sites, settings.efficiency).window(0, minutes)


def _warn_of_units(settings: BusFleetTable, trips: pd.DataFrame, buses: pd.DataFrame, source: Source) -> None:
    mean_kw = 60 * trips["kwh"].sum() / (trips["end"] - trips["start"]).sum()
    doubts = {
        f"a battery of {buses['max_kwh'].median():g} kWh": not 2 <= buses["max_kwh"].median() <= 5000,
        f"a charger of {settings.charger_kw:g} kW": not 1 <= settings.charger_kw <= 5000,
        f"a mean driving power of {mean_kw:.3g} kW": mean_kw > 0 and not 0.5 <= mean_kw <= 2000,
    }
    for what in (what for what, doubtful in doubts.items() if doubtful):
        source.files.warn(f"{source.key}: {what} is unusual for a bus. Vehicles are in kW and kWh.")
