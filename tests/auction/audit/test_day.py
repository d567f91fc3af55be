"""The audit of deliveries and money catches a corrupted result of each kind."""

from dataclasses import replace

import numpy as np
import pytest

import auction
from auction.audit.day import audit_day
from auction.simulation import simulate
from tests.cases import fleet, price_taker, trips


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    bidders = {
        "f": fleet(battery_kwh=400, soc_start=0, soc_end=0.01, chargers=2, charger_kw=300, grid_kw=500),
        "battery": {"type": "battery", "power_mw": 1, "energy_mwh": 1, "reserves": []},
        "plant": {"type": "generator", "mw": 5, "cost": 25, "max_reserve_mw": 1},
        "town": {"type": "load", "steps": [{"mw": 2}, {"mw": 1, "price": 25}]},
    }
    markets = {"fcr": {"requirement_mw": 1.05, "product": "1h", "frequency": "synthetic"}}
    table = trips(*(f"{bus},04:00,05:00,300" for bus in "abc"))
    folder = price_taker(
        tmp_path_factory.mktemp("case"),
        [10, 50, 20, 60, 30],
        bidders,
        markets=markets,
        more={"expectations": {"day_ahead": 30}},
        trips=table,
    )
    case = auction.load_case(folder)
    return case, next(simulate(case, []))


def rules_broken(sound, table=None, where=None, **changes):
    case, day = sound
    tables = {name: frame.copy() for name, frame in day.tables.items()}
    if table:
        row = tables[table].query(where).index[0]
        for column, change in changes.items():
            tables[table].loc[row, column] = (
                change(tables[table].loc[row, column]) if callable(change) else change
            )
    return {violation.rule for violation in audit_day(case, day.record, tables, {})}


def test_a_sound_result_passes(sound):
    assert rules_broken(sound) == set()


CHARGING, DRIVING = "bidder == 'f' and grid_kwh > 1", "bidder == 'f' and start.dt.hour == 4"


@pytest.mark.parametrize(
    ("rule", "table", "where", "changes"),
    [
        ("power", "schedules", CHARGING, {"grid_kwh": 5.1}),
        ("grid_limit", "schedules", CHARGING, {"grid_kwh": 9}),
        ("charger", "schedules", CHARGING, {"charger": ""}),
        ("chargers", "schedules", CHARGING, {"charger": "C3"}),
        ("charger_shared", "schedules", CHARGING + " and charger == 'C2'", {"charger": "C1"}),
        ("presence", "schedules", DRIVING, {"grid_kwh": 1, "charger": "C1"}),
        ("charge_min", "schedules", CHARGING, {"grid_kwh": -200}),
        ("charge_max", "schedules", CHARGING, {"grid_kwh": 401}),
        ("charge_target", "schedules", CHARGING, {"grid_kwh": -200}),
        ("charge_reported", "schedules", CHARGING, {"soc_kwh": lambda kwh: kwh + 0.01}),
        ("charge_reported", "schedules", CHARGING, {"soc_kwh": np.nan}),
        ("meter", "schedules", CHARGING, {"grid_kwh": lambda kwh: kwh - 0.01}),
        ("schedule_rows", "schedules", CHARGING, {"vehicle": "ghost"}),
        ("charge_reported", "schedules", "bidder == 'battery'", {"soc_kwh": np.nan}),
        ("power", "schedules", "bidder == 'battery'", {"grid_kwh": 17}),
        ("charge_max", "schedules", "bidder == 'battery'", {"grid_kwh": 600}),
        ("charge_min", "schedules", "bidder == 'battery'", {"grid_kwh": -600}),
        (
            "shortfall",
            "awards",
            "bidder == 'f' and market == 'day_ahead'",
            {"awarded_mw": lambda mw: mw + 0.001},
        ),
        ("reserve_held", "awards", "bidder == 'f' and market == 'fcr'", {"awarded_mw": 0.6}),
        ("reserve_held", "awards", "bidder == 'plant' and market == 'fcr'", {"awarded_mw": 3}),
        ("capacity", "awards", "bidder == 'plant' and market == 'day_ahead'", {"awarded_mw": 6}),
        ("shortfall", "awards", "bidder == 'plant' and market == 'day_ahead'", {"awarded_mw": 0.01}),
        ("activation", "responses", "bidder == 'plant'", {"delivered_mw": 5}),
        ("settlement", "awards", "bidder == 'plant' and market == 'day_ahead'", {"price": 11}),
        (
            "settlement",
            "settlement",
            "bidder == 'plant' and item == 'capacity'",
            {"amount": lambda paid: paid + 1},
        ),
        (
            "settlement",
            "settlement",
            "bidder == 'plant' and item == 'activated_energy'",
            {"amount": lambda paid: paid + 1},
        ),
        ("money_balance", "settlement", "bidder == 'tso'", {"amount": lambda paid: paid + 0.1}),
    ],
)
def test_each_corruption_is_named(sound, rule, table, where, changes):
    assert rule in rules_broken(sound, table, where, **changes)


def test_a_day_that_is_not_settled_at_all_is_caught(sound):
    case, day = sound
    tables = {name: table for name, table in day.tables.items() if name != "settlement"}
    assert {violation.rule for violation in audit_day(case, day.record, tables, {})} == {"settlement"}


def test_a_shortfall_that_is_claimed_but_not_there_is_caught(sound):
    case, day = sound
    deliveries = day.record.deliveries | {"f": replace(day.record.deliveries["f"], shortfall_kwh=3)}
    record = replace(day.record, deliveries=deliveries)
    assert [violation.message for violation in audit_day(case, record, day.tables, {})] == [
        "f on 2025-01-15: misses its award by 0.000 kWh, but reports 3.000."
    ]


@pytest.mark.parametrize(
    ("more_mw", "shortfall_kwh", "rules"),
    [
        (0, 0, set()),
        (0, 3001, {"shortfall"}),  # it goes without 1 MW in the three hours above 25
        (0.001, 0, {"meter", "capacity"}),
        (-0.5, 0, {"meter", "shortfall"}),  # its 2 MW name no price
        (-0.5, 1500, {"meter"}),
        (np.nan, 0, {"meter", "shortfall"}),
    ],
)
def test_a_loads_wrong_delivery_is_caught(sound, more_mw, shortfall_kwh, rules):
    case, day = sound
    true = day.record.deliveries["town"]
    false = replace(true, drawn_mw=true.drawn_mw + more_mw, shortfall_kwh=shortfall_kwh)
    record = replace(day.record, deliveries=day.record.deliveries | {"town": false})
    assert {violation.rule for violation in audit_day(case, record, day.tables, {})} - {"settlement"} == rules
