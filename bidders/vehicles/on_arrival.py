"""Charging on arrival, first come first served: the baseline for every saving."""

import numpy as np

from bidders.vehicles.following import earliest
from bidders.vehicles.network import ChargingNetwork
from bidders.vehicles.plugging import Schedule, plug_in
from bidders.vehicles.timetable import Timetable
from clearing.arrays import running_total_by
from clearing.settings import SolverSettings

_CRUMB_KWH = 1e-9


def charge_on_arrival(timetable: Timetable, solver: SolverSettings) -> tuple[Schedule, bool]:
    """The schedule, and whether the queue was kept. Where that strands a vehicle, the needy go first."""
    schedule = _first_come_first_served(timetable)
    soc_kwh, vehicles = schedule.soc_kwh, timetable.vehicles
    if (soc_kwh.min(axis=1) >= vehicles.min_kwh - 1e-7).all() and (
        soc_kwh[:, -1] >= vehicles.end_kwh - 1e-7
    ).all():
        return schedule, True
    network = ChargingNetwork(
        timetable, np.append(np.arange(0, timetable.minutes, 15), timetable.minutes), solver
    )
    return plug_in(network, earliest(network)), False


def _first_come_first_served(timetable: Timetable) -> Schedule:
    stands, stand_at = timetable.stands, timetable.stand_at
    place = np.argsort(np.lexsort((stands.vehicle, stands.start, stands.site)))
    room_kwh = timetable.vehicles.max_kwh[:, None] - timetable.uncharged_kwh
    charged_kwh, charge_kwh = np.zeros(len(stand_at)), np.zeros(stand_at.shape)
    grid_kwh = timetable.sites.grid_kw * timetable.efficiency / 60
    is_limited = np.isfinite(grid_kwh).any()
    for minute in np.flatnonzero((stand_at >= 0).any(axis=0)):
        wanted_kwh = room_kwh[:, minute] - charged_kwh
        stand = stand_at[(stand_at[:, minute] >= 0) & (wanted_kwh > _CRUMB_KWH), minute]
        if not len(stand):
            continue
        stand = stand[np.argsort(place[stand])]
        site = stands.site[stand]
        stand = stand[running_total_by(site, np.ones(len(site))) <= timetable.sites.chargers[site]]
        served = stands.vehicle[stand]
        kwh = np.minimum(wanted_kwh[served], timetable.minute_kwh[stand])
        if is_limited:
            site = stands.site[stand]
            kwh = (grid_kwh[site] - running_total_by(site, kwh) + kwh).clip(0, kwh)
        charge_kwh[served, minute] = kwh
        charged_kwh += charge_kwh[:, minute]
    return Schedule(timetable, charge_kwh > 0, charge_kwh)
