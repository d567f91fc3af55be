"""Small cases written for a test."""

import sys

import numpy as np
import pandas as pd
import pytest
import tomli_w

import auction
from auction.cli import main

DAY = "2025-01-15"


def write_case(folder, content, **tables):
    """Each table becomes NAME.csv; it is text or a DataFrame."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    (folder / "case.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
    return folder


def run_case(case, **overrides):
    """Double underscores in a keyword stand for dots. A failed audit is a warning, and so fails the test."""
    return auction.run(
        auction.load_case(case, {key.replace("__", "."): value for key, value in overrides.items()})
    )


def command(monkeypatch, *arguments):
    """The exit status of `fleetclear` with these arguments."""
    monkeypatch.setattr(sys, "argv", ["fleetclear", *map(str, arguments)])
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code


def series(values, freq, column="price"):
    return pd.DataFrame({"start": pd.date_range(DAY, periods=len(values), freq=freq), column: values})


def price_taker(
    folder, prices, bidders, start="00:00", period="1h", day=DAY, markets=None, more=None, **tables
):
    """A case of one period for each price, in UTC."""
    edges = pd.date_range(f"{day} {start}", periods=len(prices) + 1, freq=period)
    content = {
        "time": {"start": str(edges[0]), "end": str(edges[-1])},
        "markets": {"day_ahead": {"period": period, "prices": "prices.csv"}, **(markets or {})},
        "bidders": bidders,
        **(more or {}),
    }
    return write_case(folder, content, prices=pd.DataFrame({"start": edges[:-1], "price": prices}), **tables)


def fleet(**keys):
    """Lossless buses of 100 kWh on one charger that gives 1 kWh a minute."""
    usual = {"battery_kwh": 100, "chargers": 1, "charger_kw": 60, "efficiency": 1, "trips": "trips.csv"}
    return {key: value for key, value in {"type": "bus_fleet", **usual, **keys}.items() if value is not None}


def trips(*rows, extra=""):
    return "\n".join([f"vehicle,departure,arrival,kwh{extra}", *rows]) + "\n"


def awarded_mw(result, bidder, market="day_ahead", direction=None):
    """By period; for energy, net purchase."""
    rows = result.awards.query("bidder == @bidder and market == @market")
    rows = rows if direction is None else rows[rows["direction"] == direction]
    return (
        (rows["awarded_mw"] * np.where(rows["direction"] == "sell", -1, 1))
        .groupby(rows["start"])
        .sum()
        .to_numpy()
    )


def paid(result, bidder, item, market=None):
    rows = result.settlement.query("bidder == @bidder and item == @item")
    return rows["amount"][rows["market"].eq(market) | (market is None)].sum()
