"""A MATPOWER case as one hour of a nodal auction with DC power flow."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from auction.importers.cost_curves import CLOCK, CostSteps, case_settings, load_price, only_text
from auction.importers.imported import ImportedCase
from clearing.arrays import Floats
from clearing.errors import InputError

START = pd.Timestamp("2025-01-01")
CURVE_STEPS = 20
_HEADERS = {
    "bus": "bus type pd qd gs",
    "gen": "bus pg qg qmax qmin vg base status pmax pmin",
    "branch": "from to r x b rate_a rate_b rate_c tap shift status",
    "gencost": "model startup shutdown count",
    "dcline": "from to status pf pt qf qt vf vt pmin pmax",
}
_ALWAYS = [
    "The case is one hour, on an arbitrary date. Each bus is a zone, and its load bids the price cap.",
    "DC power flow leaves out losses, voltages, reactive power and transformer taps. "
    "A line's reactance is (r² + x²) / x, as in PGLib's DC baseline.",
    "Start-up costs, ramps and reserves are left out: every generator in service is on.",
]


def convert(paths: list[Path]) -> ImportedCase:
    name, text = only_text(paths, "MATPOWER case (.m)")
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"[%#].*", "", text))
    base = re.search(r"\.baseMVA\s*=\s*(\d+\.?\d*(?:[eE][+-]?\d+)?)", text)
    tables = {table: _matrix(name, text, table) for table in _HEADERS}
    _check(name, tables, base is not None)
    notes, buses = list(_ALWAYS), tables["bus"][tables["bus"]["type"] != 4]
    if re.search(r"\.(bus|gen|branch|gencost)\s*\(.*\)\s*=", text):
        raise InputError(
            f"{name}: changes its tables with code, which is not run. Save it with savecase first."
        )

    def in_service(table: str, *ends: str) -> pd.DataFrame:
        rows = tables[table]
        live = (rows["status"] > 0) & rows[list(ends)].isin(set(buses["bus"])).all(axis=1)
        if not live.all():
            notes.append(f"{(~live).sum()} rows of mpc.{table} are out of service or isolated, and left out.")
        return rows[live]

    orders, units = _generators(name, in_service("gen", "bus"), tables["gencost"], notes)
    price = load_price(orders, units)
    for bus, mw in zip(buses["bus"], buses["pd"] + buses["gs"], strict=True):
        load = {"id": f"load_{bus:.0f}", "bidder": f"load_{bus:.0f}", "zone": f"{bus:.0f}"}
        if mw > 0:
            orders.append({**load, "side": "buy", "price": price, "mw": mw})
        elif mw < 0:
            units += CostSteps.through(np.array([-mw]), np.zeros(1)).unit_rows(
                **load, min_mw=-mw, must_run="yes"
            )
    made = {
        "orders.csv": pd.DataFrame(orders).assign(start=f"{START:{CLOCK}}"),
        "units.csv": pd.DataFrame(units),
        "lines.csv": _lines(in_service("branch", "from", "to"), float(base[1]) if base else 0, notes),
        "links.csv": _links(in_service("dcline", "from", "to"), notes),
    }
    made["links.csv"] = _with_islands(made["links.csv"], made["lines.csv"], buses["bus"], notes)
    made = {file: table for file, table in made.items() if len(table)}
    return ImportedCase(case_settings(START, 1, made, price_cap=price), made, notes)


def _matrix(name: str, text: str, table: str) -> pd.DataFrame:
    """The table's columns by name; those after the named ones keep their position."""
    headers = _HEADERS[table].split()
    found = re.search(rf"\.{table}\s*=\s*\[(.*?)\]", text, re.DOTALL)
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\r\n]", found[1] if found else "")]
    numbers = []
    for count, row in enumerate(filter(None, rows), 1):
        try:
            numbers.append([float(cell) for cell in row])
        except ValueError:
            numbers.append([])
        if len(numbers[-1]) < len(headers) or np.isnan(numbers[-1]).any():
            raise InputError(
                f"{name}, mpc.{table}, row {count}: it needs at least {len(headers)} plain numbers."
            )
    frame = pd.DataFrame(numbers) if numbers else pd.DataFrame(np.zeros((0, len(headers))))
    return frame.rename(columns=dict(enumerate(headers)))


def _check(name: str, tables: dict[str, pd.DataFrame], has_base: bool) -> None:
    missing = [table for table in ("bus", "gen", "gencost") if tables[table].empty] + ["baseMVA"] * (
        not has_base
    )
    if missing:
        raise InputError(
            f"{name}: has no mpc.{', mpc.'.join(missing)}. Give a MATPOWER case of version 2 with costs."
        )
    faults = []
    if len(tables["gencost"]) < len(tables["gen"]):
        faults.append(f"{name}: mpc.gencost has fewer rows than mpc.gen. Give each generator a cost.")
    if tables["bus"]["bus"].duplicated().any():
        faults.append(f"{name}: mpc.bus has a bus number twice. Renumber one.")
    for table, ends in (("gen", ["bus"]), ("branch", ["from", "to"]), ("dcline", ["from", "to"])):
        unknown = ~tables[table][ends].isin(set(tables["bus"]["bus"])).all(axis=1)
        faults += [
            f"{name}, mpc.{table}, row {row + 1}: its bus is not in mpc.bus."
            for row in np.flatnonzero(unknown)
        ]
    if faults:
        raise InputError(*faults)


def _generators(
    name: str, generators: pd.DataFrame, costs: pd.DataFrame, notes: list[str]
) -> tuple[list, list]:
    """Steps where that is all a generator needs; a unit that must run where it has a minimum or a fixed cost."""
    orders: list[dict[str, Any]] = []
    units: list[dict[str, Any]] = []
    for row, bus, least, most in generators[["bus", "pmin", "pmax"]].itertuples():
        bidder, cost = {"bidder": f"gen_{row + 1}", "zone": f"{bus:.0f}"}, costs.iloc[row].dropna().to_numpy()
        if not -np.inf < least <= most < np.inf:
            raise InputError(f"{name}, mpc.gen, row {row + 1}: Pmin and Pmax must be finite, and in order.")
        if not _is_cost(cost):
            raise InputError(
                f"{name}, mpc.gencost, row {row + 1}: give n coefficients, or n points that rise in MW."
            )
        for side, low, high in (("sell", max(least, 0), most), ("buy", least, 0)):
            if high <= 0 if side == "sell" else low >= 0:
                continue
            mw, cost_per_h = _cost_points(cost, low, high, notes)
            steps = CostSteps.through(mw, cost_per_h)
            if not steps.is_convex:
                notes.append(f"gen_{row + 1}'s cost is not convex; its cheaper later steps are raised.")
            if side == "sell" and (low > 0 or steps.fixed_per_h):
                units += steps.unit_rows(id=f"gen_{row + 1}", **bidder, min_mw=low, must_run="yes")
                continue
            for index, (width, price) in enumerate(
                zip(np.diff(steps.ends_mw, prepend=low), steps.prices, strict=True)
            ):
                suffix = f"_{side}_{index + 1}" if side == "buy" or len(steps.prices) > 1 else ""
                orders.append(
                    {"id": f"gen_{row + 1}{suffix}", **bidder, "side": side, "price": price, "mw": width}
                )
        if most < 0:
            notes.append(f"gen_{row + 1} must consume at least {-most:g} MW; that minimum is left out.")
    return orders, units


def _is_cost(cost: Floats) -> bool:
    if not np.isfinite(cost).all() or cost[0] not in (1, 2):
        return False
    count = int(cost[3])
    if cost[0] == 2:
        return len(cost) >= 4 + count >= 4
    return len(cost) >= 4 + 2 * count >= 8 and bool((np.diff(cost[4 : 4 + 2 * count : 2]) > 0).all())


def _cost_points(cost: Floats, low: float, high: float, notes: list[str]) -> tuple[Floats, Floats]:
    count = int(cost[3])
    if cost[0] == 1:
        knots, money = cost[4 : 4 + 2 * count].reshape(-1, 2).T
        mw = np.concatenate([[low], knots[(knots > low) & (knots < high)], [high]])
        return mw, make_interp_spline(knots, money, k=1)(mw)
    coefficients = cost[4 : 4 + count]
    curved = coefficients[:-2].any()
    note = f"Quadratic and higher costs become {CURVE_STEPS} steps of equal width, exact at their ends."
    if curved and note not in notes:
        notes.append(note)
    mw = np.linspace(low, high, CURVE_STEPS + 1 if curved else 2)
    return mw, np.polyval(coefficients, mw).astype(float)


def _lines(branches: pd.DataFrame, base_mva: float, notes: list[str]) -> pd.DataFrame:
    """A limit on the angle difference is a limit on the flow. A branch without reactance carries nothing."""
    resistive = (branches["x"] == 0) & (branches["r"] != 0)
    if resistive.any():
        notes.append(f"{resistive.sum()} branches have no reactance, so no susceptance, and are left out.")
    if branches["shift"].any():
        notes.append(f"The phase shifts of {(branches['shift'] != 0).sum()} transformers are left out.")
    branches = branches[~resistive & (branches["from"] != branches["to"])]
    reactance = ((branches["r"] ** 2 + branches["x"] ** 2) / branches["x"]).fillna(0)
    limit = branches["rate_a"].where(branches["rate_a"] > 0)
    if 12 in branches:
        degrees = branches[[11, 12]].abs().max(axis=1)
        by_angle = base_mva * np.radians(degrees.where(degrees.between(0, 360, "neither"))) / reactance.abs()
        limit = np.fmin(limit, by_angle.replace(np.inf, np.nan))
        if (branches[11] != -branches[12]).any():
            notes.append("Angle limits that differ by direction are taken at the wider of the two.")
    return branches[["from", "to"]].astype(int).assign(reactance=reactance, max_mw=limit)


def _links(dc_lines: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if len(dc_lines):
        notes.append("DC lines become links without losses.")
    limits = (
        dc_lines.astype({"from": int, "to": int})
        .groupby(["from", "to"], as_index=False)[["pmin", "pmax"]]
        .sum()
    )
    return limits.rename(columns={"pmin": "min_mw", "pmax": "max_mw"})


def _with_islands(
    links: pd.DataFrame, lines: pd.DataFrame, buses: pd.Series, notes: list[str]
) -> pd.DataFrame:
    """A case takes a zone that its network does not name for a misspelt one."""
    joined = np.concatenate([table[["from", "to"]].to_numpy().ravel() for table in (lines, links)])
    alone = buses[~buses.isin(joined)].astype(int)
    if alone.empty or not len(joined):
        return links
    notes.append(f"{len(alone)} buses have no branch in service, and get a link with limits of 0.")
    return pd.concat([links, pd.DataFrame({"from": alone, "to": joined[0], "min_mw": 0.0, "max_mw": 0.0})])
