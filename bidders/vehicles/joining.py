"""Several fleets as one timetable."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from bidders.vehicles.timetable import Columns, Timetable, Visits

Table = TypeVar("Table", bound=Columns)


def stacked(parts: list[Table]) -> Table:
    names = [column.name for column in fields(parts[0])]
    return type(parts[0])(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def join_fleets(fleets: Mapping[str, Timetable]) -> Timetable:
    """Vehicles and sites get their fleet's name in front, if there are several. All have one efficiency."""
    first, *others = fleets.values()
    if not others:
        return first
    vehicles, trips, stands, sites, visits = [], [], [], [], []
    before = sites_before = 0
    for name, fleet in fleets.items():
        count = len(fleet.vehicles)
        vehicles.append(replace(fleet.vehicles, name=f"{name} " + fleet.vehicles.name))
        sites.append(replace(fleet.sites, name=np.char.strip(f"{name} " + fleet.sites.name)))
        trips.append(replace(fleet.trips, vehicle=fleet.trips.vehicle + before))
        stands.append(
            replace(
                fleet.stands, vehicle=fleet.stands.vehicle + before, site=fleet.stands.site + sites_before
            )
        )
        always = (np.full(count, value) for value in (0, fleet.minutes, 0.0, 0.0, np.nan))
        visits.append(fleet.visits or Visits(*always))
        before, sites_before = before + count, sites_before + len(fleet.sites)
    return Timetable(
        first.minutes,
        stacked(vehicles),
        stacked(trips),
        stacked(stands),
        stacked(sites),
        first.efficiency,
        stacked(visits),
    )
