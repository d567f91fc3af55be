"""The span that holds a service day and its recharging, and synthetic prices for it."""

from datetime import date, datetime, time
from math import ceil
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from auction.importers.gtfs.assumptions import Assumptions
from clearing.grid import MINUTE

HOUR = pd.Timedelta(hours=1)
_RECHARGE_SLACK = 1.25  # so that even the last bus has a choice of when to charge
PRICE_CURRENCY = "EUR"
# Made up, by the hour of the clock: a night trough, a morning peak, a midday dip and an evening peak.
_PRICES = np.ravel(
    [[62, 55, 50, 48, 51, 60, 82, 105, 112, 96, 80, 70], [64, 61, 66, 76, 94, 122, 138, 128, 108, 92, 80, 69]]
)


def service_origin(day: date, timezone: str) -> pd.Timestamp:
    """GTFS counts from twelve hours before noon, which is not midnight on a day when the clocks change."""
    return pd.Timestamp(datetime.combine(day, time(12), ZoneInfo(timezone))) - 12 * HOUR


def span_of(trips: pd.DataFrame, assumed: Assumptions) -> tuple[pd.Timestamp, pd.Timestamp]:
    """From the hour of the first pull-out, for a day, or for as long as the last bus needs to be full again."""
    run = assumed.depot_run_min * MINUTE
    buses = trips.groupby("vehicle").agg(
        km=("km", "sum"), back=("arrival", "max"), own=("battery_kwh", "max")
    )
    range_km = buses["own"].fillna(assumed.battery_kwh) * assumed.km_per_battery_kwh
    recharge_min = (
        _RECHARGE_SLACK * np.minimum(buses["km"], range_km) / assumed.km_per_minute(assumed.charger_kw)
    )
    full = (buses["back"] + pd.to_timedelta(np.ceil(recharge_min) + 1, unit="min")).max() + run
    first = (trips["departure"].min() - run).tz_convert("UTC").floor("min").tz_convert(full.tz)
    start = first - first.minute * MINUTE
    tomorrow = start + 24 * HOUR
    if tomorrow.utcoffset() > start.utcoffset():  # over a day by the clock would be cleared as two
        tomorrow -= HOUR
    return start, start + ceil((max(full, tomorrow) - start) / HOUR) * HOUR


def spelled(instant: pd.Timestamp) -> str:
    """By the clock, with the offset only in an hour that comes twice."""
    repeated = pd.isna(instant.tz_localize(None).tz_localize(instant.tz, ambiguous="NaT"))
    return (instant if repeated else instant.tz_localize(None)).isoformat(" ", "minutes")


def synthetic_prices(start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """They run a day past the span on both sides, so that it can be widened."""
    starts = pd.date_range(start - 24 * HOUR, end + 24 * HOUR, freq="h", inclusive="left")
    return pd.DataFrame({"start": starts, "price": _PRICES[starts.hour]})
