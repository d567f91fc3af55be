"""A PGLib-UC instance as a day-ahead auction of units in one zone."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from auction.case.time_span import MOST_DAYS
from auction.importers.cost_curves import CLOCK, CostSteps, case_settings, load_price, only_text
from auction.importers.imported import ImportedCase
from clearing.errors import InputError

MIP_GAP = 0.005
_NOTES = [
    "Demand bids the price cap, and renewable plants offer at 0. Their minimum outputs are left out, "
    "so they may be curtailed.",
    "The spinning reserve requirement is left out, so costs lie below PGLib-UC's.",
    "Each unit has one start-up cost, that of its hottest start; the dearer colder starts are left out.",
    "Each day is its own auction, and sees nothing of the next. Units carry their state over.",
    f"solver.mip_gap is {MIP_GAP}; the gap that remains is reported.",
]


def convert(paths: list[Path]) -> ImportedCase:
    name, text = only_text(paths, "PGLib-UC instance (.json)")
    try:
        instance = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: is not JSON ({error.msg}). Give a PGLib-UC instance."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{name}: is nested too deeply, or has an endless number. Give a PGLib-UC instance."
        ) from None
    date = re.search(r"\d{4}-\d\d-\d\d", name)
    start = pd.to_datetime(date[0] if date else "", errors="coerce")
    start, notes = pd.Timestamp("2025-01-01") if pd.isna(start) else start, list(_NOTES)
    place = "the top level"
    try:
        hours, units, orders = int(instance["time_periods"]), [], []
        if not 0 < hours <= 24 * MOST_DAYS:
            raise ValueError
        starts = pd.date_range(start, periods=hours, freq="h").strftime(CLOCK)
        for place, plant in instance["thermal_generators"].items():
            units += _unit_rows(place, plant, notes)
        for place, plant in instance.get("renewable_generators", {}).items():
            orders.append(_steps(place, "sell", starts, 0.0, plant["power_output_maximum"]))
        place, price = "demand", load_price(units)
        orders.append(_steps("demand", "buy", starts, price, instance["demand"]))
    except KeyError as error:
        raise InputError(f"{name}, {place}: the key {error} is missing. Give a PGLib-UC instance.") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
        raise InputError(
            f"{name}, {place}: a value has the wrong type or length. Give a PGLib-UC instance."
        ) from None
    tables = {"orders.csv": pd.concat(orders, ignore_index=True)} | (
        {"units.csv": pd.DataFrame(units)} if units else {}
    )
    settings = case_settings(start, hours, tables, pricing="ip", price_cap=price)
    return ImportedCase(settings | {"solver": {"mip_gap": MIP_GAP}}, tables, notes)


def _steps(name: str, side: str, starts: pd.Index, price: float, mw: list[float]) -> pd.DataFrame:
    columns = {"id": name, "bidder": name, "side": side, "start": starts, "price": price}
    return pd.DataFrame({**columns, "mw": np.asarray_chkfinite(mw, dtype=float).reshape(len(starts))})


def _unit_rows(name: str, plant: dict[str, Any], notes: list[str]) -> list[dict[str, Any]]:
    points = np.array([(point["mw"], point["cost"]) for point in plant["piecewise_production"]], dtype=float)
    steps, on = CostSteps.through(points[:, 0], points[:, 1]), bool(plant["unit_on_t0"])
    if not steps.is_convex:
        notes.append(f"{name}'s cost is not convex; its cheaper later steps are raised.")
    least, up, down = (
        float(plant[key]) for key in ("power_output_minimum", "ramp_up_limit", "ramp_down_limit")
    )
    return steps.unit_rows(
        id=name,
        min_mw=least,
        start_cost=min(plant["startup"], key=lambda category: category["lag"])["cost"],
        ramp_up_mw_per_h=up,
        ramp_down_mw_per_h=down,
        # PGLib-UC's ramps also hold, above the minimum output, in a run's first and last hour.
        start_mw=max(min(plant["ramp_startup_limit"], least + up), least),
        stop_mw=max(min(plant["ramp_shutdown_limit"], least + down), least),
        min_up_h=plant["time_up_minimum"],
        min_down_h=plant["time_down_minimum"],
        must_run="yes" if plant["must_run"] else "no",
        initially_on="yes" if on else "no",
        initial_mw=float(np.clip(plant["power_output_t0"], least, steps.ends_mw[-1])) if on else 0.0,
        initial_h=plant["time_up_t0" if on else "time_down_t0"],
    )
