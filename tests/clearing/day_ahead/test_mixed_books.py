"""Laws that hold for any book, on generated ones with every kind of bid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from clearing.audit.day_ahead import audit_day_ahead
from clearing.bids import Book, Orders
from clearing.day_ahead import DayAheadResult
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.models import assemble
from clearing.solver import Program, modelling
from tests.clearing.day_ahead.books import battery, block, book, cleared, fleet, market, network, step, unit

PERIODS = 3


def mixed(seed, pricing, steps=12):
    """Few distinct prices and volumes, so that ties are everywhere."""
    random = np.random.default_rng(seed)

    def draw(low, high):
        return int(random.integers(low, high))

    def zone():
        return "ABC"[draw(0, 3)]

    orders = [
        step(f"s{n}", ("buy", "sell")[n % 2], draw(0, 6), 10 * draw(-2, 9), period, zone=zone())
        for period in range(PERIODS)
        for n in range(steps)
    ]
    for n in range(draw(0, 5)):
        more = {"zone": zone(), "min_ratio": (1, 1, 0.5, 0)[draw(0, 4)], "group": "g" * draw(0, 2)}
        more["parent"] = "b0" if n and draw(0, 2) else ""
        orders.append(
            block(
                f"b{n}", ("buy", "sell")[draw(0, 2)], random.integers(1, 8, PERIODS), 10 * draw(1, 6), **more
            )
        )
    storage = [
        fleet("f", PERIODS, draw(0, 3), 2, zone=zone(), extra_mwh=1, threshold_price=20, efficiency=0.9)
    ]
    storage += [battery("k", PERIODS, 1, 1, zone=zone(), efficiency=0.8)] * draw(0, 2)
    units = [
        unit(f"u{n}", 8, 10 * draw(1, 4), min_mw=3, start_cost=draw(0, 90), zone=zone())
        for n in range(draw(0, 3))
    ]
    lines = draw(0, 2)
    branches = [(a, b, draw(0, 6), *[draw(1, 3)] * lines) for a, b in ("AB", "BC", "AC")]
    where = market(PERIODS, (60, 15)[draw(0, 2)], network(*branches, periods=PERIODS), pricing=pricing)
    return book(*orders, storage=storage, units=units), where


@pytest.mark.parametrize("seed", range(6))
def test_the_live_program_equals_the_whole_linopy_model(seed):
    bids, where = mixed(seed, "ip", steps=150)
    if seed % 2:  # orders alone go to the solver without linopy
        bids = Book(bids.orders)
    auction = Auction(bids, where)
    with modelling() as model:
        whole = assemble(model, auction)
        model.add_objective(whole.welfare, sense="max")
        program = Program.from_model(model)
    found = program.solve_fixed(program.solve())
    plain = DayAheadResult(
        auction, Dispatch.read(auction, whole.columns, found.values), whole.prices(found.duals)
    )
    assert audit_day_ahead(plain) == []
    assert cleared(bids, where).welfare == approx(plain.welfare, abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_rows_changes_nothing(seed):
    bids, where = mixed(seed, ("european", "ip")[seed % 2])
    rows = bids.orders.table.sample(frac=1, random_state=seed).reset_index(drop=True)
    one, other = (
        cleared(bids, where),
        cleared(Book(Orders(rows), bids.storage[::-1], bids.units[::-1]), where),
    )
    assert np.array_equal(one.node_prices, other.node_prices)
    awards = (
        result.awards.sort_values(["id", "direction", "period"], ignore_index=True) for result in (one, other)
    )
    pd.testing.assert_frame_equal(*awards, check_exact=True)


@pytest.mark.parametrize("seed", range(10, 14))
def test_the_rules_stand_in_their_known_order(seed):
    bids, where = mixed(seed, "european")
    european, *others = (
        cleared(bids, replace(where, rules=where.rules.model_copy(update={"pricing": pricing})))
        for pricing in ("european", "ip", "relaxed", "convex_hull")
    )
    assert [result.welfare for result in others] == approx([others[0].welfare] * 3)
    assert european.welfare <= others[0].welfare + 2e-3
    assert european.surplus["make_whole"].sum() == 0
