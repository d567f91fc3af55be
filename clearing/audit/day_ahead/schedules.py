"""Storage bids and units, period by period."""

import numpy as np

from clearing.arrays import Flags, Floats
from clearing.audit.day_ahead.evidence import MW, PRICE, Evidence, Violations, worst
from clearing.bids import PeriodLimits, StorageBid, UnitOffer


def check_storage(seen: Evidence) -> Violations:
    hours = seen.grid.hours
    for bid, buys, sells in seen.storage_rows:
        if seen.refused[buys].any():
            continue
        curtailed = seen.result.curtailed_mw[bid.id]
        charged = (seen.mw[buys] + curtailed) * hours * bid.efficiency
        discharged = 0 * hours if sells is None else seen.mw[sells] * hours / bid.discharge_efficiency
        excesses = _storage_excesses(bid, charged, discharged)
        excesses["is curtailed below zero"] = -curtailed * hours
        if seen.prices_bind:
            cheap = seen.price[buys] < seen.market.price_cap - PRICE
            excesses["is curtailed below the price cap"] = curtailed * hours * cheap
        yield from _report(seen, "storage", f"storage bid {bid.id}", excesses, "MWh")
        if bid.limits:
            yield from _check_limits(bid.id, bid.limits, charged - discharged)


def _check_limits(name: str, limits: PeriodLimits, net_mwh: Floats) -> Violations:
    total = limits.members @ net_mwh
    beyond = np.maximum(limits.min_mwh - total, total - limits.max_mwh)
    return worst(
        "storage",
        beyond - MW / 10,
        lambda row: f"storage bid {name} breaks a limit on a set of periods by {beyond[row]:.6g} MWh",
    )


def _storage_excesses(bid: StorageBid, charged: Floats, discharged: Floats) -> dict[str, Floats]:
    soc = bid.soc_start_mwh + np.cumsum(charged - discharged - bid.trip_mwh)
    at_end, net = np.arange(len(soc)) == len(soc) - 1, (charged - discharged).sum()
    excesses = {
        "charges above its limit": charged - bid.charge_max_mwh,
        "falls below its minimum charge": bid.soc_min_mwh - soc,
        "ends short of its need": at_end * (bid.need_mwh - net),
        "ends above its need and extra energy": at_end * (net - bid.need_mwh - bid.extra_mwh),
        "charges and discharges at once": np.minimum(charged, discharged),
    }
    if bid.soc_max_mwh is not None:
        excesses["rises above its maximum charge"] = soc - bid.soc_max_mwh
    if bid.discharge_max_mwh is not None:
        excesses["discharges above its limit"] = discharged - bid.discharge_max_mwh
    if bid.tapers:
        room = bid.charge_max_mwh[1:] + bid.soc_min_mwh[:-1] - soc[:-1]
        excesses["charges more than it has room for"] = np.append(0, charged[1:] - room)
    return excesses


def check_units(seen: Evidence) -> Violations:
    for unit, rows in seen.unit_rows:
        if seen.refused[rows].any():
            continue
        mw, on = seen.mw[rows], seen.result.unit_on[unit.id]
        yield from _report(
            seen, "unit", f"unit {unit.id}", _unit_excesses(unit, mw, on, seen.grid.hours), "MW"
        )
        yield from _report(seen, "unit", f"unit {unit.id}", _early_switches(unit, on, seen.grid.hours), "h")


def _unit_excesses(unit: UnitOffer, mw: Floats, on: Flags, hours: Floats) -> dict[str, Floats]:
    before, was_on = np.append(unit.initial_mw, mw[:-1]), np.append(unit.initially_on, on[:-1])
    up, down = unit.ramp_up_mw_per_h * hours, unit.ramp_down_mw_per_h * hours
    first = np.maximum(up, unit.min_mw) if unit.start_mw is None else unit.start_mw
    last = np.maximum(down, unit.min_mw) if unit.stop_mw is None else unit.stop_mw
    return {
        "produces above its capacity, or while off,": mw - unit.max_mw * on,
        "produces below its minimum": unit.min_mw * on - mw,
        "ramps up too fast": mw - before - np.where(was_on, up, first),
        "ramps down too fast": before - mw - np.where(on, down, last),
    }


def _early_switches(unit: UnitOffer, on: Flags, hours: Floats) -> dict[str, Floats]:
    early, state, held_h = np.zeros(len(on)), unit.initially_on, unit.initial_h
    for period, length_h in enumerate(hours):
        if on[period] != state:
            early[period] = (unit.min_up_h if state else unit.min_down_h) - held_h
            state, held_h = on[period], 0.0
        held_h += length_h
    free_after_h = 0 if unit.initially_on else unit.min_down_h - unit.initial_h
    due = unit.must_run & (hours.cumsum() - hours >= free_after_h - 1e-9)
    return {"switches too early": early, "must run, and is off": hours * (due & ~on)}


def _report(seen: Evidence, rule: str, who: str, excesses: dict[str, Floats], unit: str) -> Violations:
    faults, excess = list(excesses), np.array(list(excesses.values()))

    def told(index: int) -> str:
        fault, period = divmod(index, seen.grid.size)
        return f"{who} {faults[fault]} by {excess.flat[index]:.6g} {unit} at {seen.grid.label(period)}"

    return worst(rule, excess - (MW / 10 if unit == "MWh" else MW), told)
