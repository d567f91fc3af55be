"""The audit names each kind of corruption."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from clearing.audit.day_ahead import audit_day_ahead
from clearing.bids import PeriodLimits
from tests.clearing.day_ahead.books import battery, block, book, cleared, fleet, market, network, step, unit

TABLES = ("awards", "prices", "flows", "payments", "surplus")


@cache
def honest():
    steps = [
        step("s1", "sell", 100, 20, t, zone="A")
        + step("s2", "sell", 100, 20, t, zone="A")
        + step("dear", "sell", 50, 60 + 30 * t, t, zone="D")
        + step("d", "buy", 30, 200, t, zone="C")
        + step("e", "buy", 40, 200, t, zone="D")
        for t in range(2)
    ]
    blocks = [
        block("parent", "sell", [2, 4], 10, zone="A"),
        block("child", "sell", [1, 1], 15, zone="A", parent="parent"),
        block("chosen", "sell", [1, 1], 5, zone="A", group="g"),
        block("other", "sell", [1, 1], 6, zone="A", group="g"),
        block("loser", "sell", [1, 1], 50, zone="A"),
        step("barred", "sell", 1, -900, zone="A"),
    ]
    limit = PeriodLimits(np.array([[True, False]]), np.array([-np.inf]), np.array([1.5]))
    storage = [fleet("f", 2, 2, 2, zone="D", limits=limit), battery("k", 2, 1, 1, zone="D")]
    units = [unit("u", 10, 5, min_mw=4, start_cost=9, ramp_up_mw_per_h=6, min_up_h=2, zone="A")]
    units.append(unit("idle", 10, 50, zone="A"))
    branches = network(("A", "B", 99, 1), ("B", "C", 99, 1), ("A", "C", 99, 1), ("A", "D", 10), periods=2)
    return cleared(book(*steps, *blocks, storage=storage, units=units), market(2, network=branches))


def copy_of(result):
    kept = {name: getattr(result, name) for name in ("book", "market", "welfare")}
    by_id = {name: dict(getattr(result, name)) for name in ("curtailed_mw", "unit_on")}
    return SimpleNamespace(**kept, **by_id, **{name: getattr(result, name).copy() for name in TABLES})


def put(table, where, column, value):
    def corrupt(result):
        frame = getattr(result, table)
        frame.loc[frame.eval(where), column] = value

    return corrupt


def award(name, mw, also="period >= 0"):
    return put("awards", f"id == '{name}' and {also}", "awarded_mw", mw)


def assign(name, change):
    return lambda result: setattr(result, name, change(getattr(result, name)))


def pays(bidder, item):
    row = pd.DataFrame({"bidder": [bidder], "item": [item], "amount": [5.0]})
    return assign("payments", lambda table: pd.concat([table, row]))


def runs(name, on):
    return assign("unit_on", lambda known: known | {name: np.array(on)})


CORRUPTIONS = [
    ("rows", "awards do not", [assign("awards", lambda table: table.iloc[1:])]),
    ("rows", "awards do not", [put("awards", "id == 'd'", "bid_price", 1)]),
    ("rows", "prices do not", [assign("prices", lambda table: table.iloc[:-1])]),
    ("rows", "flows do not", [assign("flows", lambda table: table.iloc[2:])]),
    ("balance", "is 1 MW in C at 2025-04-01 01:00", [award("d", 29, "period == 1")]),
    ("balance", "nan", [award("d", np.nan)]),
    ("volume", "got 31 MW of 30 MW", [award("d", 31)]),
    ("flow_limit", "from A to D", [put("flows", "to == 'D'", "mw", 11)]),
    ("power_flow", "fits no voltage angles", [put("flows", "to == 'B'", "mw", 11)]),
    ("congestion", "from A to D", [put("flows", "to == 'D'", "mw", 9)]),
    ("merit_order", "dear of dear", [put("prices", "zone == 'D'", "price", 55)]),
    ("merit_order", "e of e", [award("e", 39)]),
    ("pro_rata", "unlike others", [award("s1", 1)]),
    ("admission", "barred", [award("barred", 1)]),
    ("admission", "d of d", [put("awards", "id == 'd'", "status", "below_min_bid")]),
    ("status", "as accepted", [put("awards", "id == 'loser'", "status", "accepted")]),
    ("status", "unflagged", [put("awards", "id == 'other'", "status", "out_of_the_money")]),
    ("block_profile", "parent", [award("parent", 2)]),
    ("block_min_ratio", "ratio 0.5", [award("child", 0.5)]),
    ("block_link", "child", [award("parent", 0)]),
    ("block_group", "exceeds 1", [award("other", 1)]),
    ("block_loss", "loses 60", [award("loser", 1)]),
    ("storage", "f ends short of its need by 2 MWh", [award("f", 0)]),
    ("storage", "f ends above", [award("f", 1.4)]),
    ("storage", "a set of periods by 0.5", [award("f", [2, 0])]),
    ("storage", "k charges and discharges at once", [award("k", 0.5)]),
    ("storage", "k falls below", [award("k", [0, 1, 1, 0])]),
    (
        "storage",
        "curtailed below the price cap",
        [award("f", 0), assign("curtailed_mw", lambda c: c | {"f": np.ones(2)})],
    ),
    ("unit", "ramps up too fast by 4", [award("u", 10)]),
    ("unit", "below its minimum", [award("u", 3)]),
    ("unit", "while off", [runs("u", [False, False])]),
    ("unit", "switches too early by 1 h", [award("u", [5, 0]), runs("u", [True, False])]),
    ("unit_loss", "idle loses 60", [award("idle", 1), runs("idle", [True, True])]),
    ("award_price", "settled at 21", [put("awards", "id == 'd'", "price", 21)]),
    ("payment", "congestion_rent of tso", [put("payments", "bidder == 'tso'", "amount", 1)]),
    ("payment", "of nobody", [pays("nobody", "energy")]),
    ("payment", "gift of tso", [pays("tso", "gift")]),
    ("money_sum", "sum to", [put("payments", "bidder == 'd'", "amount", 0)]),
    ("surplus", "value of d", [put("surplus", "bidder == 'd'", "value", 0)]),
    ("surplus", "make_whole of u", [put("surplus", "bidder == 'u'", "make_whole", 9)]),
    ("welfare", "welfare is", [assign("welfare", lambda welfare: welfare + 0.1)]),
    (
        "outside_price",
        "A at",
        [assign("market", lambda m: replace(m, outside_prices={"A": np.array([20, 21])}))],
    ),
]


@pytest.mark.parametrize(
    ("rule", "words", "changes"), CORRUPTIONS, ids=[f"{c[0]}: {c[1]}" for c in CORRUPTIONS]
)
def test_the_audit_names_a_corruption(rule, words, changes):
    result = copy_of(honest())
    assert audit_day_ahead(result) == []
    for change in changes:
        change(result)
    found = audit_day_ahead(result)
    assert any(violation.rule == rule and words in violation.message for violation in found), found


@pytest.mark.parametrize("bid", [step("d", "buy", 1, 10), block("d", "buy", [1], 10)])
def test_the_audit_names_a_price_above_the_cap(bid):
    result = copy_of(cleared(book(bid)))
    result.prices["price"] = result.awards["price"] = 5000.0
    assert [violation.rule for violation in audit_day_ahead(result)] == ["price_limit"]
