"""Small depots, written out or random, and how to run them under a strategy."""

import numpy as np
import pandas as pd

from tests.cases import DAY, fleet, price_taker, run_case

WITHOUT_DISCHARGING = ("on_arrival", "constant_power", "peak_shaving", "day_ahead")
STRATEGIES = (*WITHOUT_DISCHARGING, "day_ahead_v2g", "day_ahead_fcr", "day_ahead_afrr")


def under(case, strategy, **keys):
    """Keywords are the depot's keys."""
    return run_case(
        case, **{f"bidders__depot__{key}": value for key, value in {"strategy": strategy, **keys}.items()}
    )


def figures(result):
    return result.summary["bidders"]["depot"]


def random_depot(folder, seed, days=1, sessions=False, foresight=False, **keys):
    """Six buses, volatile prices, and activation far stronger than any real system's."""
    rng, buses = np.random.default_rng(seed), 6
    bus, day = (each.ravel() for each in np.indices((buses, days)))

    def at(earliest, latest):
        minutes = 1440 * day + rng.integers(60 * earliest, 60 * latest, len(day))
        return pd.Timestamp(DAY) + pd.to_timedelta(minutes, unit="min")

    names, keys = (
        [f"B{each}" for each in bus],
        {"chargers": buses, "efficiency": 0.93, "soc_min": 0.2, **keys},
    )
    if sessions:
        table = {
            "vehicle": names,
            "arrival": at(6, 14),
            "departure": at(17, 30),
            "battery_kwh": 200,
            "max_kw": 60,
        }
        table |= {"arrival_kwh": rng.uniform(40, 90, len(day)), "target_kwh": rng.uniform(80, 200, len(day))}
        keys |= {"trips": None, "sessions": "trips.csv", "battery_kwh": None}
    else:
        table = {
            "vehicle": names,
            "departure": at(4, 11),
            "arrival": at(12, 20),
            "kwh": rng.uniform(30, 140, len(day)),
        }
        keys |= {"battery_kwh": 200, "soc_start": 0.6, "soc_end": 0.6}
    markets = {
        "fcr": {"prices": "capacity.csv", "frequency": "synthetic", "frequency_std_mhz": 120},
        "afrr": {"requirement_mw": 0.2, "imbalance": "synthetic", "imbalance_std_mw": 0.4, "price_cap": 20},
    }
    more = {"seed": seed} | ({"expectations": {"day_ahead": "prices.csv"}} if foresight else {})
    prices = (60 + 50 * np.sin(np.arange(24 * days) / 3.8) + rng.normal(0, 40, 24 * days)).round(2)
    capacity = pd.DataFrame({"start": pd.date_range(DAY, periods=6 * days, freq="4h"), "price": 10})
    return price_taker(
        folder,
        prices,
        {"depot": fleet(**keys)},
        markets=markets,
        more=more,
        trips=pd.DataFrame(table),
        capacity=capacity,
    )


def of_sessions(folder, prices, *rows, period="1h", markets=None, tables=None, **keys):
    """Lossless, with a charger for each session."""
    table = "\n".join(["vehicle,arrival,departure,arrival_kwh,target_kwh,battery_kwh,max_kw", *rows]) + "\n"
    depot = {"type": "bus_fleet", "sessions": "sessions.csv", "efficiency": 1, **keys}
    return price_taker(
        folder, prices, {"depot": depot}, period=period, markets=markets, sessions=table, **(tables or {})
    )


def drawn_kw(result):
    """By minute, from the schedule."""
    span, rows = result.case.span, result.schedules
    minute = (rows["start"] - span.start) // pd.Timedelta(minutes=1)
    return 60 * np.bincount(minute, rows["grid_kwh"], span.edge_minutes[-1])
