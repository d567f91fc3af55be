"""Each rule of the capacity auction, on cases small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from clearing.bids import AWARD_COLUMNS, ReserveBids
from clearing.errors import InputError
from clearing.grid import TimeGrid
from clearing.reserve import Requirement, ReserveMarket, ReserveRules, clear_reserve
from tests.clearing.reserve.auctions import awarded, bids_of, cleared, market_of, products, zone_prices


def amounts(result):
    return dict(zip(result.payments["bidder"], result.payments["amount"], strict=True))


@pytest.mark.parametrize(("payment", "paid"), [("pay_as_cleared", [168, 112]), ("pay_as_bid", [72, 112])])
def test_payment(payment, paid):
    result = cleared(bids_of([3, 7, 9], [6, 6, 6]), market_of(10, grid=products(1, 4), payment=payment))
    assert list(result.awards) == [*AWARD_COLUMNS, "energy_price"]
    assert awarded(result) == [6, 4, 0]
    assert result.awards["status"].tolist() == ["accepted", "partly_accepted", "out_of_the_money"]
    assert result.price_in("anywhere", "symmetric") == [7]
    assert amounts(result) == {"b0": paid[0], "b1": paid[1], "b2": 0, "tso": -sum(paid)}
    assert result.welfare == -4 * (6 * 3 + 4 * 7)


@pytest.mark.parametrize(
    ("rules", "columns", "status"),
    [
        ({"min_bid_mw": 5}, {}, "below_min_bid"),
        ({"bid_step_mw": 5}, {}, "off_bid_step"),
        ({"max_indivisible_mw": 3}, {"min_mw": [4, 0]}, "indivisible_too_large"),
        ({}, {"price": [101, 2]}, "above_price_cap"),
        ({"energy_price_cap": 50}, {"energy_price": [-51, 50]}, "beyond_energy_price_cap"),
        ({"max_bids_per_bidder": 1}, {"bidder": "one", "price": [3, 2]}, "too_many_bids"),
        ({}, {"direction": ["up", "symmetric"]}, "wrong_direction"),
        ({}, {"zone": ["B", "A"]}, "unknown_zone"),
    ],
)
def test_a_bid_that_breaks_a_rule_is_rejected_with_the_reason(rules, columns, status):
    bids = bids_of(**{"price": [1, 2], "mw": [4, 5]} | columns)
    result = cleared(bids, market_of({"mw": 10, "zone": "A"}, "afrr", symmetric=True, **rules))
    assert result.awards["status"].tolist() == [status, "accepted"]
    assert result.procurement["unmet_mw"].tolist() == [5]


@pytest.mark.parametrize("min_bid_mw", [0, 1])
def test_a_bid_without_volume_breaks_no_rule(min_bid_mw):
    bids = bids_of([1, 2], [0, 5], bidder="one")
    result = cleared(bids, market_of(5, min_bid_mw=min_bid_mw, max_bids_per_bidder=1))
    assert result.awards["status"].tolist() == ["zero_volume", "accepted"]


def test_where_nothing_is_required_no_price_is_the_reason():
    assert set(cleared(bids_of([-1, 0, 5], [5, 5, 5]), market_of(0)).awards["status"]) == {"not_required"}


def test_tenths_of_a_megawatt_are_on_their_step():
    result = cleared(
        bids_of([1, 2, 3], [0.3, 0.7, 0.1 + 0.2]), market_of(1.1, bid_step_mw=0.1, min_bid_mw=0.3)
    )
    assert awarded(result) == [0.3, 0.7, 0.1]


def test_thirds_meet_a_requirement():
    assert zone_prices(cleared(bids_of([1, 1, 2], [1 / 3] * 3), market_of(1))) == {"system": 2}


@pytest.mark.parametrize(("follow", "mw"), [(True, 3), (False, 2.5)])
def test_awards_follow_the_step_if_the_rules_say_so(follow, mw):
    assert awarded(cleared(bids_of([1], [5]), market_of(2.5, bid_step_mw=1, awards_follow_step=follow))) == [
        mw
    ]


def test_a_product_with_no_bids_is_unmet_at_the_cap():
    result = cleared(bids_of([1], [5]), market_of(5, grid=products(2)))
    assert result.prices["price"].tolist() == [1, 100]
    assert result.procurement["unmet_mw"].tolist() == [0, 5]
    assert result.welfare == -5 - 500


def test_no_bids_at_all():
    result = cleared(ReserveBids.joined([]), market_of(5, "afrr"))
    assert result.prices["price"].tolist() == [100, 100]
    assert amounts(result) == {"tso": 0}


def test_a_bid_at_the_cap_goes_before_a_shortage():
    assert awarded(cleared(bids_of([100, 100], [3, 2], min_mw=[3, 0]), market_of(4))) == [3, 1]


def test_over_procurement_where_it_is_cheaper():
    assert awarded(cleared(bids_of([1, 5], [12, 10], min_mw=[12, 0]), market_of(10))) == [12, 0]


@pytest.mark.parametrize("price", [0, -5])
def test_nothing_is_bought_only_because_it_is_free(price):
    bids = bids_of([price] * 4, [7, 6, 4, 9], min_mw=[7, 6, 4, 9])
    assert awarded(cleared(bids, market_of(10))) == [0, 6, 4, 0]


@pytest.mark.parametrize(("allowed", "mw"), [(True, [3, 7, 0]), (False, [6, 7, 0])])
def test_paradoxical_rejection_of_a_divisible_bid(allowed, mw):
    bids = bids_of([1, 2, 30], [6, 7, 5], min_mw=[0, 7, 0])
    assert awarded(cleared(bids, market_of(10, paradoxical_rejection=allowed))) == mw


def test_an_indivisible_bid_can_be_paradoxically_rejected():
    result = cleared(bids_of([4, 5], [20, 10], min_mw=[20, 0]), market_of(10, paradoxical_rejection=False))
    assert result.awards["status"].tolist() == ["paradoxically_rejected", "accepted"]


@pytest.mark.parametrize(
    ("rules", "mw"),
    [({}, [0.6, 1.8, 3.6]), ({"bid_step_mw": 1}, [1, 2, 3]), ({"ties": "by_id"}, [1, 3, 2])],
)
def test_ties(rules, mw):
    assert awarded(cleared(bids_of([2, 2, 2], [1, 3, 6]), market_of(6, **rules))) == pytest.approx(mw)


def test_of_equal_indivisible_bids_the_first_id_wins():
    result = cleared(bids_of([2, 2, 2], [4, 4, 4], min_mw=4, id=["c", "a", "b"]), market_of(7))
    assert result.awards["status"].tolist() == ["at_the_money", "accepted", "accepted"]


def test_scoring_weighs_in_the_energy_price_of_either_direction():
    # Up: 1 + 0.1 * 200 against 5 + 0.1 * 60. Down: 1 - 0.1 * 10 against 5 - 0.1 * 90.
    bids = bids_of(
        [1, 5, 1, 5], [9] * 4, direction=["up", "up", "down", "down"], energy_price=[200, 60, 10, 90]
    )
    result = cleared(bids, market_of(4, "afrr", energy_weight=0.1))
    assert awarded(result) == [0, 4, 0, 4]
    assert result.prices["price"].tolist() == [5, 5]


@pytest.mark.parametrize(
    ("offered_mw", "bought_mw", "price", "welfare"),
    [(20, 10, 12, 6 * 40 - 10 * 12), (7, 7, 40, 3 * 40 - 7 * 12), (3, 3, 100, -100 - 3 * 12)],
)
def test_an_elastic_requirement(offered_mw, bought_mw, price, welfare):
    result = cleared(bids_of([12], [offered_mw]), market_of({"mw": [4, 6, 5], "price": [np.inf, 40, 10]}))
    assert (awarded(result), zone_prices(result)["system"], result.welfare) == ([bought_mw], price, welfare)


ZONES = {"zone": list("ABCD"), "mw": 10, "core_mw": [0, 0, 6, 2], "export_limit_mw": [3, 20, 20, 20]}


def test_prices_across_zones():
    result = cleared(bids_of([1, 5, 9, 2, 3], [30, 30, 30, 2, 5], zone=list("ABCDA")), market_of(ZONES))
    assert awarded(result) == [13, 19, 6, 2, 0]
    assert zone_prices(result) == {"A": 1, "B": 5, "C": 9, "D": 5}
    assert result.awards["status"].iloc[-1] == "export_limit"


def test_each_zone_its_own_price():
    bids = bids_of([1, 5, 9, 2], [30, 30, 30, 2], zone=list("ABCD"))
    assert zone_prices(cleared(bids, market_of(ZONES, zone_price="own"))) == {"A": 1, "B": 5, "C": 9, "D": 2}


def test_an_indivisible_bid_needed_for_the_core_share_sets_no_common_price():
    bids = bids_of([1, 5, 9, 2], [30, 30, 8, 2], zone=list("ABCD"), min_mw=[0, 0, 8, 0])
    result = cleared(bids, market_of(ZONES, paradoxical_rejection=False))
    assert awarded(result) == [13, 17, 8, 2]
    assert zone_prices(result) == {"A": 1, "B": 5, "C": 9, "D": 5}


def test_an_unmet_core_share_raises_only_its_own_price():
    result = cleared(bids_of([1, 5, 2], [30, 30, 2], zone=list("ABD")), market_of(ZONES))
    assert zone_prices(result) == {"A": 1, "B": 5, "C": 100, "D": 5}
    assert result.procurement["unmet_mw"].tolist() == [0, 0, 6, 0]


def test_over_procurement_is_no_export():
    need = {"zone": list("AB"), "mw": 10, "export_limit_mw": 0}
    assert awarded(cleared(bids_of([1, 5], [12, 30], zone=list("AB"), min_mw=[12, 0]), market_of(need))) == [
        12,
        10,
    ]


def test_a_block_pools_its_limits_and_has_one_price():
    need = {"zone": list("ABC"), "block": ["AB", "AB", ""], "mw": 10, "export_limit_mw": [4, 0, 0]}
    result = cleared(bids_of([1, 5], [50, 50], zone=list("AC")), market_of(need))
    assert (awarded(result), zone_prices(result)) == ([24, 6], {"A": 1, "B": 1, "C": 5})


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 3), ("2025-10-26", 5)])
def test_products_on_days_of_23_and_25_hours(day, hours):
    start = pd.Timestamp(day, tz="Europe/Berlin")
    grid = TimeGrid.by_clock(start, start + pd.DateOffset(days=1), 240)
    result = cleared(bids_of([7] * 6, [2] * 6, period=range(6)), market_of(2, grid=grid))
    assert result.payments["amount"].tolist() == [14 * hours, *[14 * 4] * 5, -14 * (20 + hours)]


@pytest.mark.parametrize(("payment", "paid"), [("pay_as_cleared", 8 * 5), ("pay_as_bid", 3 * 5)])
def test_price_takers(payment, paid):
    prices = pd.DataFrame({"zone": "system", "direction": "symmetric", "period": [0], "price": 8.0})
    market = ReserveMarket(
        "fcr", products(), ReserveRules(payment=payment, min_bid_mw=1), outside_prices=prices
    )
    result = cleared(bids_of([3, 9, 1], [5, 5, 0.5], zone="NL"), market)
    assert result.awards["status"].tolist() == ["accepted", "out_of_the_money", "below_min_bid"]
    assert (amounts(result)["b0"], result.welfare) == (paid, (8 - 3) * 5)


@pytest.mark.parametrize("product", ["10min", "5h", "8d", "36h"])
def test_odd_product_lengths_are_refused(product):
    with pytest.raises(ValidationError, match="no product length"):
        ReserveRules(product=product)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="bid b0 of b0: fcr has no product 3"):
        clear_reserve(bids_of([1], [1], period=3), market_of(1))
    with pytest.raises(InputError, match="core_mw must be part"):
        Requirement.of(mw=1, core_mw=2)
    with pytest.raises(InputError, match="direction must be symmetric"):
        market_of({"mw": 1, "direction": "up"})
    with pytest.raises(InputError, match="no symmetric price in zone E"):
        cleared(bids_of([1], [1], zone="A"), market_of(ZONES)).price_in("E", "symmetric")
