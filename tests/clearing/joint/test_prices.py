"""Joint auctions that are small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from clearing.bids.headroom import Headroom
from clearing.errors import InputError, NoResultError
from clearing.joint import clear_jointly
from tests.clearing.day_ahead.books import awarded, battery, block, book, market, network, status, step, unit
from tests.clearing.joint.systems import (
    call,
    cleared,
    offer,
    plant,
    prices,
    reserve_mw,
    two_plants,
    with_two_plants,
)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("step_mw", [0, 1, 5])
def test_upward_reserve_is_paid_the_energy_margin_that_it_forgoes(minutes, step_mw):
    where = market(minutes=minutes)
    calls = [call(where, [offer("cheap", 40, 2)], 10, bid_step_mw=step_mw)]
    result = cleared(book(*two_plants()), where, calls, [plant("cheap", 100)])
    assert awarded(result.day_ahead) == approx({"cheap": 90, "dear": 30, "town": 120})
    assert prices(result) == approx([50, 2 + (50 - 20)])
    assert result.welfare == approx((120 * 1000 - 90 * 20 - 30 * 50 - 10 * 2) * minutes / 60)
    assert result.reserves["afrr"].payments.set_index("bidder")["amount"]["cheap"] == approx(
        320 * minutes / 60
    )
    assert result.day_ahead.gap == 0


def test_reserve_goes_to_spare_capacity_although_its_bid_is_dearer():
    result = with_two_plants([offer("cheap", 40, 2), offer("dear", 40, 7)], 10)
    assert reserve_mw(result) == {"cheap": 0, "dear": 10}
    assert prices(result) == approx([50, 7])
    assert result.reserves["afrr"].awards["status"].tolist() == ["opportunity_cost", "partly_accepted"]


def test_downward_reserve_is_paid_the_loss_of_running():
    result = with_two_plants([offer("dear", 40, 1, "down")], {"mw": 30, "direction": "down"})
    assert awarded(result.day_ahead) == approx({"cheap": 90, "dear": 30, "town": 120})
    assert prices(result, "down") == approx([20, 1 + (50 - 20)])


def test_the_energy_price_carries_the_reserve_that_it_displaces():
    # One more MWh comes from `cheap` at 20, whose reserve `other` must then replace at 12 instead of 2.
    result = with_two_plants([offer("cheap", 40, 2), offer("other", 40, 12)], 30, demand_mw=90)
    assert reserve_mw(result) == approx({"cheap": 10, "other": 20})
    assert prices(result) == approx([30, 12])


def test_the_power_margin_multiplies_the_opportunity_cost():
    result = with_two_plants([offer("cheap", 40)], 8, power_margin=0.25)
    assert awarded(result.day_ahead)["cheap"] == approx(90)
    assert prices(result) == approx([50, 30 * 1.25])


def test_a_step_that_gives_way_to_reserve_says_so():
    result = with_two_plants([offer("cheap", 100)], 100, demand_mw=50)
    assert status(result.day_ahead)["cheap"] == "held_for_reserve"


def test_a_long_product_costs_the_mean_of_its_periods():
    where = market(4, 15)
    calls = [call(where, [offer("cheap", 40)], 10)]
    result = cleared(book(*two_plants([50, 120, 120, 50], 4)), where, calls, [plant("cheap", 100, 4)])
    assert prices(result) == approx([20, 50, 50, 20, 15])


def test_a_short_product_bears_the_whole_period_that_it_blocks():
    where = market()
    offers = [offer("cheap", 40, period=quarter) for quarter in range(4)]
    calls = [call(where, offers, {"mw": [4, 10, 4, 4], "period": range(4), "direction": "up"}, minutes=15)]
    result = cleared(book(*two_plants()), where, calls, [plant("cheap", 100)])
    assert prices(result) == approx([50, 0, 4 * 30, 0, 0])


def test_two_reserves_price_each_other():
    # `cheap` has 10 MW to spare and aFRR needs them, so it forgoes the FCR price of 9.
    where = market()
    fcr = [offer("cheap", 10, 0, "symmetric"), offer("other", 10, 9, "symmetric")]
    calls = [call(where, fcr, {"mw": 5}, "fcr"), call(where, [offer("cheap", 20)], 8)]
    result = cleared(book(*two_plants(90)), where, calls, [plant("cheap", 100)])
    assert reserve_mw(result, "fcr") == approx({"cheap": 2, "other": 3})
    assert prices(result) == approx([29, 9])
    assert prices(result, "symmetric", "fcr") == approx([29, 9])


@pytest.mark.parametrize(("duration", "sold_mw", "price"), [("15min", 3.5, 7.5), ("30min", 3, 15)])
def test_a_store_keeps_the_energy_behind_its_reserve(duration, sold_mw, price):
    # It holds 2 MW in the second hour. Each MWh kept for that is one not sold at 50 and bought back at 20.
    where = market(3, outside=[50, 35, 20])
    store = battery("store", 3, 4, 10, soc_start_mwh=4)
    power = np.full(3, 10.0)
    headroom = Headroom("store", -power, power, "store", np.zeros(3), np.full(3, 4.0))
    calls = [call(where, [offer("store", 5)], 2, energy_duration=duration)]
    result = cleared(book(storage=[store]), where, calls, [headroom])
    assert result.day_ahead.sold_mw["store"] == approx([sold_mw, 0, 0])
    assert prices(result)[-1] * 3 == approx(price)


def test_twin_stores_that_hold_different_reserve_trade_differently():
    # One indivisible megawatt, behind which the store keeps 1 of its 4 MWh.
    where, power = market(2, outside=[50, 20]), np.full(2, 10.0)
    stores = [battery(name, 2, 4, 10, soc_start_mwh=4) for name in "ab"]
    headrooms = [Headroom(name, -power, power, name, np.zeros(2), np.full(2, 4.0)) for name in "ab"]
    calls = [call(where, [offer(name, 1) for name in "ab"], 1, bid_step_mw=1, energy_duration="1h")]
    result = cleared(book(storage=stores), where, calls, headrooms)
    assert sorted(mw[0] for mw in result.day_ahead.sold_mw.values()) == approx([3, 4])
    assert prices(result)[-1] == approx(30 / 2)


def test_steps_that_cost_nothing_are_not_bought_beyond_the_requirement():
    result = with_two_plants([offer("dear", 40), offer("other", 40)], 10, bid_step_mw=1)
    assert reserve_mw(result) == {"dear": 5, "other": 5}
    assert prices(result) == [50, 0]


def test_a_whole_step_is_priced_at_its_dearest_part():
    # The first 2 of 5 MW are idle, and 3 are worth 30 each: 18 on average, which beats 25 from `other`.
    offers = [offer("cheap", 10), offer("other", 10, 25)]
    result = with_two_plants(offers, 5, demand_mw=98, bid_step_mw=5)
    assert reserve_mw(result) == {"cheap": 5, "other": 0}
    assert prices(result) == approx([50, 30])
    assert result.reserves["afrr"].awards["status"].tolist() == ["partly_accepted", "paradoxically_rejected"]


def test_an_indivisible_bid_sets_the_price_and_is_never_at_a_loss():
    result = with_two_plants([offer("cheap", 40), offer("lump", 12, 20, min_mw=12)], 10)
    assert reserve_mw(result) == {"cheap": 0, "lump": 12}  # 240 against 300
    assert prices(result) == approx([50, 20])


def test_an_elastic_requirement_stops_at_the_opportunity_cost():
    demand = {"mw": [5, 5, 5], "price": [np.inf, 40, 25], "direction": "up"}
    result = with_two_plants([offer("cheap", 40)], demand)
    assert reserve_mw(result) == {"cheap": 10}
    assert prices(result) == approx([50, 30])


def test_reserve_goes_unmet_where_it_costs_more_than_the_cap():
    result = with_two_plants([offer("cheap", 40)], 10, demand_mw=96, price_cap=25)
    assert result.reserves["afrr"].procurement["unmet_mw"].sum() == approx(6)
    assert prices(result) == [20 + 25, 25]


def test_downward_reserve_without_a_buyer_leaves_energy_at_the_floor():
    result = with_two_plants([offer("cheap", 40, 0, "down")], {"mw": 10, "direction": "down"}, demand_mw=4)
    assert reserve_mw(result) == {"cheap": 4}
    assert prices(result, "down") == [-500, 10_000]


def test_tied_blocks_stay_whole():
    where = market(2)
    plans = [block(name, "buy", mw, 900, group="g") for name, mw in (("early", [5, 0]), ("late", [0, 5]))]
    calls = [call(where, [offer("cheap", 40)], 10)]
    result = cleared(book(*two_plants(periods=2), *plans), where, calls, [plant("cheap", 100, 2)])
    assert sorted(awarded(result.day_ahead)[name] for name in ("early", "late")) == [0, 5]


def test_a_product_without_bids_is_priced_at_the_cap():
    assert prices(with_two_plants([], 10, price_cap=500)) == approx([50, 500])


def test_open_prices_take_the_middle_for_energy_and_the_least_for_reserve():
    # `cheap` is exactly full, so energy may cost 20 to 50, and reserve anything above its margin.
    assert prices(with_two_plants([offer("cheap", 10)], 10, demand_mw=90)) == approx([35, 15])


def test_a_core_share_gives_its_zone_a_price_of_its_own():
    offers = [offer("cheap", 40, zone="A"), offer("other", 40, 3, zone="B")]
    result = with_two_plants(
        offers, {"mw": [10, 10], "zone": ["A", "B"], "core_mw": [4, 0], "direction": "up"}
    )
    assert reserve_mw(result) == approx({"cheap": 4, "other": 16})
    assert [result.reserves["afrr"].price_in(zone, "up")[0] for zone in "AB"] == approx([30, 3])


def test_an_export_limit_keeps_a_zone_cheap():
    offers = [offer("cheap", 40, zone="A"), offer("other", 40, 3, zone="B")]
    limits = {"mw": [10, 10], "zone": ["A", "B"], "export_limit_mw": [9, 2], "direction": "up"}
    result = with_two_plants(offers, limits)
    assert reserve_mw(result) == approx({"cheap": 8, "other": 12})
    assert [result.reserves["afrr"].price_in(zone, "up")[0] for zone in "AB"] == approx([30, 3])


def test_behind_a_full_link_capacity_is_free_for_reserve():
    where = market(network=network(("north", "south", 60)))
    orders = [step("cheap", "sell", 100, 20, zone="north"), step("dear", "sell", 100, 50, zone="south")]
    bids = book(*orders, step("town", "buy", 120, 1000, zone="south"))
    result = cleared(bids, where, [call(where, [offer("cheap", 50, 2)], 30)], [plant("cheap", 100)])
    assert result.day_ahead.prices["price"].tolist() == approx([20, 50])
    assert result.reserves["afrr"].price_in("system", "up") == approx([2])


@pytest.mark.parametrize(("price", "mw"), [(25, 0), (35, 40)])
def test_at_outside_prices_a_plant_takes_the_better_market(price, mw):
    outside = pd.DataFrame({"zone": "system", "direction": ["up", "down"], "period": 0, "price": price})
    result = with_two_plants([offer("cheap", 40), offer("other", 5, price)], None, outside=outside)
    assert reserve_mw(result) == {"cheap": mw, "other": 5}
    assert prices(result) == approx([50, price])


def test_pay_as_bid_pays_the_bid_and_reports_the_marginal_price():
    result = with_two_plants([offer("cheap", 40, 2)], 10, payment="pay_as_bid")
    assert result.reserves["afrr"].awards["price"].tolist() == [2]
    assert prices(result) == approx([50, 32])


def test_a_held_award_stays_and_is_paid_at_least_its_bid():
    offers = [offer("fleet", 6, 45), offer("cheap", 40)]
    result = with_two_plants(offers, 10, held_mw=np.array([4, np.nan]))
    assert reserve_mw(result) == approx({"fleet": 4, "cheap": 6})
    assert prices(result) == approx([50, 45])


def test_a_block_that_would_lose_is_rejected():
    # With the block, `cheap` has room to spare and the price falls to 20, below the block's 25.
    where = market()
    bids = book(*two_plants(), block("block", "sell", [40], 25))
    result = cleared(bids, where, [call(where, [offer("cheap", 40)], 10)], [plant("cheap", 100)])
    assert status(result.day_ahead)["block"] == "paradoxically_rejected"
    assert prices(result) == approx([50, 30])


def test_a_unit_shares_its_capacity_too():
    where = market()
    bids = book(*two_plants()[1:], units=[unit("cheap", 100, 20, min_mw=30, start_cost=100)])
    result = cleared(bids, where, [call(where, [offer("cheap", 40)], 10)], [plant("cheap", 100)])
    assert awarded(result.day_ahead)["cheap"] == approx(90)
    assert prices(result) == approx([50, 30])


@pytest.mark.parametrize(
    ("rules", "shares"),
    [
        ({}, [2.5, 7.5]),
        ({"bid_step_mw": 2}, [2, 8]),
        ({"ties": "by_id"}, [10, 0]),
        ({"ties": "by_id", "bid_step_mw": 2}, [10, 0]),
    ],
)
def test_tied_reserve_follows_the_markets_rule(rules, shares):
    result = with_two_plants([offer("other", 30, 4), offer("dear", 10, 4)], 10, **rules)
    assert list(reserve_mw(result).values()) == approx(shares)


def test_tied_energy_is_shared_pro_rata_with_bidders_that_offer_reserve():
    where = market()
    bids = book(*two_plants(140), step("twin", "sell", 300, 50))
    result = cleared(bids, where, [call(where, [offer("dear", 40)], 10)], [plant("dear", 100)])
    assert awarded(result.day_ahead) == approx({"cheap": 100, "dear": 10, "twin": 30, "town": 140})


def test_output_that_earlier_reserve_forces_needs_a_buyer():
    where = market()
    calls = [call(where, [offer("dear", 10, 0, "down")], {"mw": 5, "direction": "down"})]
    with pytest.raises(NoResultError, match="dear must sell between 30 and 100 MW"):
        clear_jointly(book(*two_plants(10)), where, calls, [plant("dear", 100, min_mw=30)])


def test_a_headroom_that_does_not_fit_is_refused():
    where, mw = market(), np.ones(2)
    with pytest.raises(InputError, match=r"(?s)2 periods.*no storage bid ghost"):
        clear_jointly(book(), where, [call(where, [], 1)], [Headroom("cheap", mw, mw, "ghost", mw, mw)])
    for fault, arguments in {
        "above": (mw, -mw),
        "finite": (mw, mw * np.inf),
        "together": (mw, mw, "x"),
    }.items():
        with pytest.raises(InputError, match=fault):
            Headroom("cheap", *arguments)


def test_whole_steps_of_one_product_beside_a_day_of_periods():
    where = market(24)
    calls = [call(where, [offer("other", 10, 3)], 5, bid_step_mw=1)]
    assert prices(cleared(book(*two_plants(periods=24)), where, calls, [])) == approx([50] * 24 + [3])


def test_a_load_that_buys_to_hold_reserve_can_outbid_the_cap_with_a_warning():
    # Each MW that it draws is one more that it can shed, and meets a requirement that costs 10,000 unmet.
    where, bids = market(), book(step("load", "buy", 5, 50), step("plant", "sell", 3, 20))
    result = cleared(bids, where, [call(where, [offer("load", 5)], 5)], [plant("load", 0, min_mw=-5)])
    assert prices(result) == approx([50 + 10_000, 10_000])
    assert ["beyond price_floor or price_cap" in text for text in result.day_ahead.warnings] == [True]
