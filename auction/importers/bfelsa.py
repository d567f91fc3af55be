"""Sessions and ERCOT scenarios of TU Delft's B-FELSA benchmark, as used by Romero et al. (2021)."""

import configparser
import re
from pathlib import Path

import numpy as np
import pandas as pd

from auction.files import Column, Sheet, Table, read_sheets, read_text, to_table
from auction.importers.imported import ImportedCase
from clearing.errors import InputError

_TIMEZONE = "America/Chicago"
_SERIES = {"capacity_price": "cprice", "activation": "ptu", "energy_price": "price"}
_MARKET_FILES = ["da.csv", *(f"{stem}_{way}.csv" for stem in _SERIES.values() for way in ("up", "down"))]
_AMOUNTS = {
    "arrival soc": "arrival_kwh",
    "minimum soc": "target_kwh",
    "battery capacity": "battery_kwh",
    "max charging speed": "max_kw",
}
_QUARTER, _PLANNED_ON = pd.Timedelta(minutes=15), 30


def convert(paths: list[Path]) -> ImportedCase:
    """One scenario becomes the day that happens, and the fleet plans on the others."""
    fleet, files, notes = _find(paths)
    sessions = read_fleet(fleet)
    start, end = sessions["arrival"].min().floor("h"), sessions["departure"].max().ceil("h")
    scenarios, prices = read_market(files, start, end)
    names = scenarios["scenario"].unique()
    happens = scenarios["scenario"] == names[-1]
    day = scenarios[happens]
    calls = day.pivot(index="start", columns="direction", values="activation")
    least_mw = float(10 ** np.round(np.log10(len(sessions) / 500)))
    tables = {
        "sessions.csv": sessions,
        "prices.csv": prices,
        "scenarios.csv": scenarios[~happens],
        "afrr_prices.csv": day[["start", "direction", "capacity_price"]],
        "afrr_energy_prices.csv": day[["start", "direction", "energy_price"]],
        "imbalance.csv": (calls["up"] - calls["down"]).mul(1000).reset_index(name="imbalance_mw"),
    }
    afrr = {
        "product": "15min",
        "min_bid_mw": least_mw,
        "prices": "afrr_prices.csv",
        "imbalance": "imbalance.csv",
    }
    afrr |= {"energy_prices": "afrr_energy_prices.csv", "procured_mw": 1000}
    planning = {"file": "scenarios.csv", "count": min(_PLANNED_ON, max(len(names) - 2, 1))}
    ev = {
        "type": "ev_fleet",
        "sessions": "sessions.csv",
        "efficiency": 0.9,
        "unmet_penalty": 60,
        "soc_min": 0,
    }
    settings = {
        "title": f"B-FELSA: {len(sessions)} sessions of {fleet.name} at ERCOT prices",
        "currency": "USD",
        "time": {"start": f"{start:%Y-%m-%d %H:%M}", "end": f"{end:%Y-%m-%d %H:%M}", "timezone": _TIMEZONE},
        "markets": {"day_ahead": {"period": "1h", "prices": "prices.csv"}, "afrr": afrr},
        "expectations": {"day_ahead": "prices.csv"},
        "bidders": {"ev": ev | {"scenarios": planning}},
    }
    notes += [
        "Data: B-FELSA (TU Delft), derived from Dundee City Council's sessions and ERCOT's prices. Its batteries "
        "and targets are assumptions, and its scenarios' dates are artificial.",
        f"Scenario {names[-1]} is the day that happens, with up and down netted in each quarter-hour. The fleet "
        f"knows only the other {len(names) - 1}, and plans on {planning['count']} of them.",
        f"As in Romero et al. (2021): products of 15 minutes, a minimum bid of {least_mw:g} MW, an efficiency of "
        "90%, 60 per MWh of unmet demand, and day-ahead prices that are known.",
        "Capacity prices are taken to be per MW and hour, and the day-ahead file's hours to be starts.",
    ]
    return ImportedCase(settings, tables, notes)


def _find(paths: list[Path]) -> tuple[Path, dict[str, Path], list[str]]:
    """The sessions file, and the market's files: among those named, or else beside it."""
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(*(f"{path}: no such file or folder." for path in missing))
    named = [file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
    fleets = [path for path in paths if path.suffix.lower() == ".ini"]
    fleets = fleets or [path for path in named if path.suffix.lower() == ".ini"]
    if not fleets:
        raise InputError("bfelsa: no sessions were named. Add a file such as dundee_50EVs.ini.")
    fleet, notes = max(fleets, key=lambda path: path.stat().st_size), []
    if others := [path.name for path in fleets if path != fleet]:
        notes.append(
            f"Took the largest fleet, {fleet.name}. For another, name it alone: {', '.join(others)}."
        )
    nearby = [folder / name for folder in (fleet.parent / "ercot", fleet.parent) for name in _MARKET_FILES]
    files = {path.name.lower(): path for path in (*nearby, *named) if path.is_file()}
    if lacking := [name for name in _MARKET_FILES if name not in files]:
        raise InputError(
            f"bfelsa: found no {', '.join(lacking)}. Name the folder that holds the market's files too."
        )
    return fleet, files, notes


def read_fleet(path: Path) -> pd.DataFrame:
    """A sessions table. The file has one section a session, in MWh and MW."""
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"))
    try:
        parser.read_string(read_text(path), path.name)
    except configparser.Error as error:
        raise InputError(f"{path.name}: is no INI file of sessions: {' '.join(str(error).split())}") from None
    if not parser.sections():
        raise InputError(f"{path.name}: has no sessions. Each is a section, like [0].")
    keys = ["arrival", "departure", *_AMOUNTS]
    written = pd.DataFrame([dict(parser[name]) for name in parser.sections()], parser.sections())
    written = written.reindex(columns=keys).astype("str")
    times = {
        key: pd.to_datetime(
            written[key].where(written[key].str.fullmatch(r"[\d-]+[ T][\d:]+")),
            format="ISO8601",
            errors="coerce",
        )
        for key in keys[:2]
    }
    read = pd.DataFrame(
        {
            key: local.dt.tz_localize(_TIMEZONE, ambiguous="NaT", nonexistent="NaT")
            for key, local in times.items()
        }
        | {key: (1000 * pd.to_numeric(written[key], errors="coerce")).round(6) for key in _AMOUNTS}
    )
    if faults := [
        f"{path.name}, section [{read.index[row]}], {keys[column]}: is missing or cannot be read. "
        f"Write it like {'2016-04-01 16:00:00' if column < 2 else '0.03'}."
        for row, column in np.argwhere(read.isna().to_numpy())
    ]:
        raise InputError(*faults)
    return read.rename(columns=_AMOUNTS).reset_index(names="vehicle")


def read_market(
    files: dict[str, Path], start: pd.Timestamp, end: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scenarios that every file has, and the day-ahead prices, from `start` up to `end`."""
    quarters = pd.date_range(start, end, freq=_QUARTER, inclusive="left", name="start")
    parts = {
        (way, quantity): _read_wide(files[f"{stem}_{way}.csv"], quarters)
        for way in ("up", "down")
        for quantity, stem in _SERIES.items()
    }
    shared = [name for name in next(iter(parts.values())) if all(name in part for part in parts.values())]
    if len(shared) < 2:
        raise InputError(
            "bfelsa: the market's files share fewer than two scenarios. Their columns are S1, S2, ..."
        )
    wide = pd.concat(
        {key: part[shared] for key, part in parts.items()}, axis=1, names=["direction", None, "scenario"]
    )
    scenarios = pd.DataFrame(wide.stack(["scenario", "direction"])).reset_index()

    columns = [
        Column("delivery_date", "time"),
        Column("hour_ending", "time", clock=True),
        Column("day_ahead_price", "number"),
    ]
    table = to_table(_sheet(files["da.csv"]), columns)
    hours = table.frame["delivery_date"] + table.frame["hour_ending"]
    prices = (
        _during(table, hours, quarters[::4])[["day_ahead_price"]].set_axis(["price"], axis=1).reset_index()
    )
    return scenarios[["scenario", "start", "direction", *_SERIES]], prices


def _sheet(path: Path) -> Sheet:
    if not (sheets := read_sheets(path)):
        raise InputError(f"{path.name}: the file is empty. It needs a header and rows.")
    return sheets[0]


def _read_wide(path: Path, quarters: pd.DatetimeIndex) -> pd.DataFrame:
    sheet = _sheet(path)
    names = dict.fromkeys(
        key.upper() for keys in sheet.top_keys for key in keys if re.fullmatch(r"s\d+", key)
    )
    table = to_table(sheet, [Column("datetime", "time"), *(Column(name, "number") for name in names)])
    return _during(table, table.frame["datetime"], quarters)[list(names)]


def _during(table: Table, written: pd.Series, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows whose clock times are `starts`."""
    clock, wanted = written.dt.tz_localize(None), starts.tz_localize(None)
    table.flag(clock.duplicated(), lambda _: "an earlier row has this time. Keep one.")
    table.raise_faults()
    if len(lacking := wanted[~wanted.isin(clock)]):
        raise InputError(
            f"{table.name}: has no row for {lacking[0]:%Y-%m-%d %H:%M}, when cars are charging. Add it."
        )
    return table.frame.set_axis(clock).loc[wanted].set_axis(starts)
