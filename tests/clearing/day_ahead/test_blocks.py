import pandas as pd
import pytest
from pytest import approx

from clearing.errors import InputError
from tests.clearing.day_ahead.books import (
    START,
    awarded,
    block,
    book,
    by_bidder,
    cleared,
    market,
    paid,
    status,
    step,
    unit,
)
from tests.clearing.day_ahead.brute_force import best_welfare, paradoxical_book

OTHERS = [step("dear", "sell", 13, 100), step("keen", "buy", 10, 300), step("cool", "buy", 14, 10)]
LUMPY = {
    "block": book(block("lumpy", "sell", [12], 40, min_ratio=11 / 12), *OTHERS),
    "unit": book(*OTHERS, units=[unit("lumpy", 12, 40, min_mw=11)]),
}


@pytest.mark.parametrize("kind", LUMPY)
@pytest.mark.parametrize(
    ("pricing", "welfare", "price", "make_whole", "lost"),
    [
        ("ip", 2570, 10, {"lumpy": 11 * 30}, {"lumpy": 11 * 30}),
        ("relaxed", 2570, 40, {"cool": 30}, {"cool": 30}),
        ("convex_hull", 2570, 40, {"cool": 30}, {"cool": 30}),
        ("european", 2000, 100, {}, {"lumpy": 12 * 60}),
    ],
)
def test_a_seller_of_eleven_or_nothing(kind, pricing, welfare, price, make_whole, lost):
    result = cleared(LUMPY[kind], market(pricing=pricing))
    nothing = dict.fromkeys(["lumpy", "dear", "keen", "cool"], 0)
    assert (result.welfare, result.gap) == approx((welfare, 0))
    assert result.price_in("system") == approx([price])
    assert by_bidder(result, "make_whole") == approx(nothing | make_whole)
    assert by_bidder(result, "lost_opportunity_cost") == approx(nothing | lost)


def test_buyers_fund_make_whole_payments_by_their_energy():
    money = paid(cleared(LUMPY["block"], market(pricing="ip")))
    assert (money["keen", "uplift"], money["cool", "uplift"]) == approx((-300, -30))


def test_paradoxical_rejection_is_flagged():
    assert status(cleared(LUMPY["block"]))["lumpy"] == "paradoxically_rejected"


def test_the_block_to_drop_need_not_be_the_one_that_loses():
    """Together they push the price to 20, where only `large` loses. Alone it earns more welfare than `small`."""
    blocks = [block("large", "sell", [9], 30), block("small", "sell", [2], 15)]
    result = cleared(book(*blocks, step("keen", "buy", 10, 100), step("cool", "buy", 10, 20)))
    assert result.welfare == approx(9 * 70)
    assert status(result)["small"] == "paradoxically_rejected"


def test_children_may_carry_a_parent_and_never_the_reverse():
    load = [step("d", "buy", 10, 50), step("s", "sell", 10, 50)]
    carried = [block("parent", "sell", [2], 55), block("child", "sell", [2], 30, parent="parent")]
    assert awarded(cleared(book(*load, *carried)))["parent"] == 2
    burden = [block("parent", "sell", [2], 30), block("child", "sell", [2], 55, parent="parent")]
    assert status(cleared(book(*load, *burden)))["child"] == "out_of_the_money"
    too_heavy = [block("parent", "sell", [2], 90), block("child", "sell", [2], 30, parent="parent")]
    assert status(cleared(book(*load, *too_heavy)))["child"] == "parent_rejected"


def test_a_parent_without_volume_does_not_hold_back_its_child():
    family = step("parent", "sell", 0, 10, type="block", scope="test") + block(
        "child", "sell", [10], 20, parent="parent", min_ratio=0.2
    )
    others = [block(f"b{n}", "sell", [1], 90) for n in range(3)]
    assert awarded(cleared(book(family, *others, step("d", "buy", 5, 50))))["child"] == approx(5)


def test_names_of_groups_are_each_bidders_own():
    options = [
        block(name, "buy", profile, 99, bidder=bidder, group="g", scope="")
        for bidder in "xy"
        for name, profile in (("early", [1, 0]), ("late", [0, 1]))
    ]
    awards = cleared(book(*options), market(2, outside=[30, 20])).awards
    assert awards["status"].tolist() == ["excluded_by_group", "accepted"] * 2


def test_an_exactly_matched_block_is_priced_between_the_two_bids():
    assert cleared(book(block("b", "sell", [10], 40), step("d", "buy", 10, 100))).price_in(
        "system"
    ) == approx([70])


def test_prices_that_one_block_ties_together_are_nearest_their_middles():
    """p0 + p1 >= 150 with both at most 100 gives the intervals 50-100, whose middles just pay the block."""
    buyers = [step("d", "buy", 1, 100, period) for period in range(3)]
    assert cleared(book(block("b", "sell", [1, 1], 75), *buyers[:2]), market(2)).price_in("system") == approx(
        [75, 75]
    )
    # With three periods the intervals are 25-100. Their middles sum to 187.5, so each moves up to 75.
    assert cleared(book(block("b", "sell", [1, 1, 1], 75), *buyers), market(3)).price_in("system") == approx(
        [75] * 3
    )


def test_divisible_blocks_and_steps_at_the_price_share_pro_rata():
    sellers = [
        block("a", "sell", [10], 20, min_ratio=0),
        block("b", "sell", [20], 20, min_ratio=0),
        step("c", "sell", 10, 20),
    ]
    assert awarded(cleared(book(*sellers, step("d", "buy", 8, 99)))) == approx(
        {"a": 2, "b": 4, "c": 2, "d": 8}
    )


def test_of_identical_indivisible_blocks_no_name_always_wins():
    orders = book(block("a", "sell", [5], 20), block("b", "sell", [5], 20), step("d", "buy", 7, 99))
    days = [awarded(cleared(orders, market(start=START + pd.Timedelta(days=day)))) for day in range(8)]
    assert {(day["a"], day["b"]) for day in days} == {(5, 0), (0, 5)}


def test_the_european_rule_equals_brute_force():
    paradoxes = 0
    for seed in range(40):
        bids = paradoxical_book(seed)
        unrestricted, european = best_welfare(bids)
        result = cleared(bids, market(2))
        assert (result.welfare, result.gap) == approx((european, 0), abs=1e-5), seed
        if unrestricted > european + 1e-6:
            paradoxes += 1
            assert cleared(bids, market(2, pricing="ip")).welfare == approx(unrestricted)
    assert paradoxes >= 10


def test_a_search_cut_short_reports_a_gap_that_covers_the_optimum():
    bids = paradoxical_book(3, blocks=30, periods=4)
    short, full = (cleared(bids, market(4, search_nodes=nodes)) for nodes in (1, 10**6))
    assert short.gap > 0 == full.gap
    assert short.welfare <= full.welfare + 1e-6 <= short.welfare + short.gap + 2e-6


@pytest.mark.parametrize(
    ("parents", "message"),
    [({"a": "b", "b": "a"}, "its own ancestor"), ({"a": "gone"}, "parent gone is no block")],
)
def test_broken_families_are_bad_input(parents, message):
    with pytest.raises(InputError, match=message):
        cleared(book(*(block(name, "sell", [1], 1, parent=parent) for name, parent in parents.items())))


def test_equally_good_indivisible_blocks_are_not_shared():
    supply = step("s", "sell", 100, 50, 0), step("s", "sell", 100, 50, 1)
    group = block("early", "buy", [5, 0], 900, group="g"), block("late", "buy", [0, 5], 900, group="g")
    result = cleared(book(*supply, *group), market(2))
    assert sorted(awarded(result)[name] for name in ("early", "late")) == pytest.approx([0, 5])


@pytest.mark.parametrize("pricing", ["european", "ip", "relaxed", "convex_hull"])
def test_no_price_leaves_the_limits_only_to_put_a_rejected_block_out_of_the_money(pricing):
    # Nobody buys the block's second hour. Only 20 - 10 * (100 - 20) = -780 there would make it unwilling.
    steps = [step("plant", "sell", 50, 100), step("town", "buy", 20, 300)]
    result = cleared(book(block("long", "sell", [10, 1], 20), *steps), market(2, pricing=pricing))
    assert result.price_in("system")[0] == 100
    assert result.price_in("system")[1] >= -500
    assert status(result)["long"] == "paradoxically_rejected"
    assert result.welfare == approx(20 * 200)


@pytest.mark.parametrize("pricing", ["relaxed", "convex_hull"])
@pytest.mark.parametrize("with_unit", [False, True])
def test_convexified_prices_are_the_best_within_the_limits(pricing, with_unit):
    """Half the block can be served. It would be at the money with 900 + (900 - 10) * 10 = 9800 in hour 1.

    At the cap it forgoes 10 * (900 - 10) - (4000 - 900), and `scarce` its half MW at 4000 - 50.
    """
    orders = [
        block("long", "buy", [10, 1], 900),
        step("plant", "sell", 50, 10),
        step("scarce", "sell", 0.5, 50, 1),
    ]
    units = [unit("idle", 5, 4000, start_cost=9)] * with_unit
    result = cleared(book(*orders, units=units), market(2, pricing=pricing))
    if with_unit:  # with it the block is served, and its start-up cost spread over 5 MW would pass the cap
        assert awarded(result)["idle"] == approx(0.5)
        assert paid(result)["idle", "make_whole"] == approx(9)
    else:
        assert result.surplus["lost_opportunity_cost"].sum() == approx(5800 + 1975)
    assert result.price_in("system") == approx([10, 4000])
    assert (result.price_gap, result.warnings) == (0, [])


def test_a_block_that_is_cut_can_set_an_ip_price_beyond_the_cap_with_a_warning():
    long = block("long", "buy", [10, 1], 900, min_ratio=0.2)
    orders = [long, step("plant", "sell", 50, 10), step("scarce", "sell", 0.5, 50, 1)]
    result = cleared(book(*orders), market(2, pricing="ip"))
    assert result.price_in("system") == approx([10, 900 + (900 - 10) * 10])
    assert ["beyond price_floor or price_cap" in text for text in result.warnings] == [True]
