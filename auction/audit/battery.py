"""Recomputes a stationary battery's charge from its schedule."""

import numpy as np

from auction.audit.record import TOLERANCE_KWH, BidderRecord
from bidders.battery.settings import BatterySettings
from clearing.audit.violation import Violation


def audit_battery(battery: BatterySettings, record: BidderRecord) -> list[Violation]:
    rows, capacity_kwh = record.schedule, 1000 * battery.energy_mwh
    minute = record.minute_of(rows["start"])
    grid_kwh = np.bincount(minute, rows["grid_kwh"].to_numpy(dtype=float), record.minutes)
    stored_kwh = np.where(grid_kwh > 0, grid_kwh * battery.efficiency, grid_kwh / battery.efficiency)
    soc_kwh = record.memory.get("soc_kwh", battery.soc_start * capacity_kwh) + stored_kwh.cumsum()
    record.memory["soc_kwh"] = soc_kwh[-1]
    drawn_mw, power_mw = grid_kwh * 60 / 1000, np.full(record.minutes, battery.power_mw)
    record.flag("power", np.abs(drawn_mw) > power_mw + 1e-6, "runs at {:.4f} MW", drawn_mw)
    record.flag(
        "charge_min", soc_kwh < battery.soc_min * capacity_kwh - TOLERANCE_KWH, "falls to {:.3f} kWh", soc_kwh
    )
    record.flag(
        "charge_max", soc_kwh > battery.soc_max * capacity_kwh + TOLERANCE_KWH, "rises to {:.3f} kWh", soc_kwh
    )
    agrees = np.abs(rows["soc_kwh"].to_numpy(dtype=float) - soc_kwh[minute]) <= TOLERANCE_KWH
    wrong = np.isin(np.arange(record.minutes), minute[~agrees])
    record.flag("charge_reported", wrong, "holds {:.3f} kWh, not what the schedule says", soc_kwh)
    record.check_meter(drawn_mw)
    # The plan is the award: a battery that runs empty or full has left it, and pays for that as imbalance.
    record.check_reserve(-power_mw, power_mw, planned_mw=record.bought_mw)
    return record.violations
