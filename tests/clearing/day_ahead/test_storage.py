import numpy as np
import pytest
from pytest import approx

from clearing.bids import PeriodLimits
from clearing.errors import InputError, NoResultError
from tests.clearing.day_ahead.books import (
    awarded,
    battery,
    block,
    book,
    cleared,
    fleet,
    market,
    paid,
    status,
    step,
)


def at_most(members, mwh):
    return PeriodLimits(np.array([members], dtype=bool), np.array([-np.inf]), np.array([mwh]))


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_need_is_bought_in_the_cheapest_periods(minutes):
    bid = fleet("f", 3, need_mwh=1.2, charge_max_mwh=0.8, efficiency=0.8)
    result = cleared(book(storage=[bid]), market(3, minutes, outside=[30, 10, 20]))
    assert result.bought_mw["f"] * minutes / 60 == approx([0, 1, 0.5])
    assert paid(result)["f", "energy"] == approx(-20)
    assert result.welfare == approx(-20)


def test_extra_energy_is_bought_below_the_threshold():
    bid = fleet("f", 3, 1, 1, extra_mwh=5, threshold_price=25)
    result = cleared(book(storage=[bid]), market(3, outside=[30, 10, 20]))
    assert result.bought_mw["f"] == approx([0, 1, 1])
    assert result.welfare == approx(25 - 30)


def test_a_minimum_charge_forces_early_buying():
    bid = fleet("f", 3, 2, 2, trip_mwh=np.array([0, 0.5, 0]), soc_min_mwh=np.array([0, 1, 0]))
    assert cleared(book(storage=[bid]), market(3, outside=[20, 30, 10])).bought_mw["f"] == approx(
        [1.5, 0, 0.5]
    )


def test_a_tapering_bid_takes_less_when_it_is_fuller():
    bids = [fleet(name, 2, 2, 2, soc_start_mwh=0.5, tapers=name == "tapers") for name in ("tapers", "plain")]
    with pytest.raises(NoResultError, match=r"limits of storage bid tapers, at"):
        cleared(book(storage=bids), market(2, outside=[20, 10]))
    bids = [
        fleet(name, 2, 1.5, 2, tapers=name == "tapers", extra_mwh=9, threshold_price=99)
        for name in ("tapers", "plain")
    ]
    result = cleared(book(storage=bids), market(2, outside=[20, 10]))
    assert result.bought_mw["tapers"] == approx([0, 2])
    assert result.bought_mw["plain"] == approx([2, 2])


def test_a_large_fleet_moves_the_price():
    supply = [step("cheap", "sell", 5, 10, t) + step("dear", "sell", 50, 40 + t, t) for t in range(2)]
    result = cleared(book(*supply, storage=[fleet("f", 2, 14, 20)]), market(2))
    assert result.bought_mw["f"] == approx([9, 5])
    assert result.price_in("system") == approx([40, 40])


def test_scarcity_curtails_ordinary_demand_before_the_need():
    orders = [step("s", "sell", 5, 20), step("load", "buy", 4, 4000)]
    result = cleared(book(*orders, storage=[fleet("f", 1, 3, 10)]))
    assert awarded(result) == approx({"s": 5, "load": 2, "f": 3})
    result = cleared(book(*orders, storage=[fleet("f", 1, 7, 10)]))
    assert awarded(result) == approx({"s": 5, "load": 0, "f": 5})
    assert result.curtailed_mw["f"] == approx([2])
    assert (result.price_in("system"), status(result)["f"]) == ([4000], "curtailed")


def test_a_need_with_no_seller_at_all_is_curtailed():
    assert cleared(book(storage=[fleet("f", 2, 3, 2)]), market(2)).curtailed_mw["f"].sum() == approx(3)


def test_fleets_that_differ_only_in_size_share_cheap_energy_pro_rata():
    supply = [step("cheap", "sell", 3, 10, 0), step("dear", "sell", 50, 40, 1)]
    result = cleared(book(*supply, storage=[fleet("a", 2, 2, 2), fleet("b", 2, 4, 4)]), market(2))
    assert result.bought_mw["a"] == approx([1, 1])
    assert result.bought_mw["b"] == approx([2, 2])


def test_a_battery_buys_low_and_sells_high():
    bid = battery("b", 2, 1, 1, efficiency=0.8, discharge_efficiency=0.9, discharge_cost=2)
    result = cleared(book(storage=[bid]), market(2, outside=[10, 50]))
    assert result.bought_mw["b"] == approx([1.25, 0])
    assert result.sold_mw["b"] == approx([0, 0.9])
    assert result.welfare == approx(0.9 * 48 - 12.5)


@pytest.mark.parametrize("pricing", ["european", "ip", "relaxed", "convex_hull"])
@pytest.mark.parametrize("with_block", [False, True])
def test_a_full_battery_burns_no_energy_at_negative_prices(pricing, with_block):
    bid = battery("b", 1, 1, 1, soc_start_mwh=1, efficiency=0.8, discharge_efficiency=0.8)
    orders = [
        step("wind", "sell", 10, -100),
        step("d", "buy", 5, 50),
        block("k", "sell", [6 * with_block], -200),
    ]
    result = cleared(book(*orders, storage=[bid]), market(pricing=pricing))
    assert (result.bought_mw["b"], result.sold_mw["b"]) == (approx([0]), approx([0]))


def test_revised_limits_bind_in_the_next_round():
    bid, seen = fleet("f", 3, 2, 2), []
    limits = [at_most([0, 1, 0], 1), at_most([0, 1, 1], 1.5)]

    def revise(tentative):
        seen.append(tentative.bought_mw["f"])
        return [tentative.book.storage[0].limited(limits.pop(0))] if limits else []

    result = cleared(book(storage=[bid]), market(3, outside=[30, 10, 20]), revise)
    assert np.array(seen) == approx(np.array([[0, 2, 0], [0, 1, 1], [0.5, 1, 0.5]]))
    assert np.array_equal(result.bought_mw["f"], seen[-1])
    assert (result.rounds, len(result.book.storage[0].limits)) == (3, 2)
    at_once = cleared(result.book, result.market)
    assert at_once.bought_mw["f"] == approx(seen[-1])


def test_a_bid_below_the_minimum_is_refused_and_the_step_does_not_apply():
    bids = [fleet("small", 2, 0.5, 0.5), fleet("large", 2, 0.3, 1.1)]
    result = cleared(book(storage=bids), market(2, outside=[10, 20], min_bid_mw=1, bid_step_mw=1))
    assert awarded(result) == approx({"small": 0, "large": 0.3})
    assert status(result)["small"] == "below_min_bid"
    off_step, below_minimum = result.warnings
    assert "bid_step_mw does not bind the storage bid of large" in off_step
    assert "storage bid of large meets min_bid_mw with its largest power limit" in below_minimum


def test_a_bid_that_keeps_the_volume_rules_anyway_gets_no_warning():
    where = market(2, outside=[10, 20], min_bid_mw=1, bid_step_mw=1)
    assert cleared(book(storage=[fleet("f", 2, 2, 2)]), where).warnings == []


@pytest.mark.parametrize("more", [{"discharge_cost": np.nan}, {"limits": at_most([1, 1, 1], 1)}])
def test_a_malformed_bid_is_bad_input(more):
    with pytest.raises(InputError, match="storage bid b: "):
        battery("b", 2, 1, 1, **more)


@pytest.mark.parametrize("more", [{"need_mwh": 5}, {"need_mwh": 1, "soc_max_mwh": np.zeros(2)}])
def test_a_bid_that_contradicts_itself_is_named(more):
    bids = [fleet("fine", 2, 1, 1), fleet("wrong", 2, charge_max_mwh=1, **more)]
    with pytest.raises(NoResultError, match="limits of storage bid wrong, at any price"):
        cleared(book(storage=bids), market(2, outside=[10, 20]))
