"""What holds for any joint auction."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearing.bids import Orders, ReserveBids
from tests.clearing.day_ahead.books import book, market, step
from tests.clearing.joint.systems import call, cleared, offer, plant, prices

NAMES = "abc"
plants = st.lists(
    st.tuples(st.integers(3, 9), st.sampled_from([10, 20, 20, 45]), st.sampled_from([0, 0, 3])),
    min_size=3,
    max_size=3,
)
CAP = 200


def system(sizes, demand_mw, need_mw, **rules):
    where = market()
    orders = [step(name, "sell", mw + 0.5, cost) for name, (mw, cost, _) in zip(NAMES, sizes, strict=True)]
    offers = [offer(name, 3, holding) for name, (*_, holding) in zip(NAMES, sizes, strict=True)]
    offers.append(offer("file", 2, 12, min_mw=2 if rules.get("bid_step_mw") else 0))
    headrooms = [plant(name, mw + 0.5) for name, (mw, *_) in zip(NAMES, sizes, strict=True)]
    bids = book(*orders, step("town", "buy", demand_mw, 100))
    return bids, where, [call(where, offers, need_mw, price_cap=CAP, **rules)], headrooms


def best_welfare(sizes, demand_mw, need_mw):
    """Every choice of whole megawatts of reserve, with the rest dispatched by merit."""
    best = -np.inf
    for *held, from_file in product(*[range(4)] * 3, [0, 2]):
        welfare, left = -12 * from_file - CAP * max(need_mw - sum(held) - from_file, 0), demand_mw
        for (mw, cost, holding), reserve in sorted(zip(sizes, held, strict=True), key=lambda p: p[0][1]):
            sold = min(left, mw + 0.5 - reserve)
            welfare, left = welfare + sold * (100 - cost) - reserve * holding, left - sold
        best = max(best, welfare)
    return best


@settings(max_examples=14)
@given(plants, st.integers(1, 25), st.integers(0, 12))
def test_whole_steps_equal_brute_force(sizes, demand_mw, need_mw):
    result = cleared(*system(sizes, demand_mw, need_mw, bid_step_mw=1))
    assert result.welfare == pytest.approx(best_welfare(sizes, demand_mw, need_mw), abs=2e-3)


@settings(max_examples=6)
@given(plants, st.integers(1, 25), st.integers(1, 10))
def test_the_reserve_price_is_the_welfare_that_the_last_megawatt_costs(sizes, demand_mw, need_mw):
    demand_mw += 0.25  # so that the energy price is unique
    full, less = (cleared(*system(sizes, demand_mw, need_mw - mw)) for mw in (0, 0.01))
    assert prices(full)[1] == pytest.approx((less.welfare - full.welfare) / 0.01, abs=1e-3)


@settings(max_examples=6)
@given(
    plants, st.integers(1, 25), st.integers(0, 12), st.sampled_from([0, 1]), st.randoms(use_true_random=True)
)
def test_the_order_of_rows_changes_nothing(sizes, demand_mw, need_mw, step_mw, random):
    bids, where, (reserve,), headrooms = system(sizes, demand_mw, need_mw, bid_step_mw=step_mw)

    def shuffled(table):
        return table.sample(frac=1, random_state=random.randrange(100)).reset_index(drop=True)

    one = cleared(bids, where, [reserve], headrooms)
    mixed = replace(reserve, bids=ReserveBids(shuffled(reserve.bids.table)))
    other = cleared(
        replace(bids, orders=Orders(shuffled(bids.orders.table))), where, [mixed], headrooms[::-1]
    )
    for ours, theirs in ((one.day_ahead, other.day_ahead), (one.reserves["afrr"], other.reserves["afrr"])):
        assert ours.prices.equals(theirs.prices)
        assert ours.awards.set_index("id").sort_index().equals(theirs.awards.set_index("id").sort_index())
