import numpy as np
import pytest
from pytest import approx

from clearing.bids import Book
from clearing.errors import InputError
from tests.clearing.day_ahead.books import awarded, block, book, cleared, market, paid, status, step


def test_the_marginal_order_sets_the_price():
    result = cleared(book(step("a", "sell", 10, 20), step("b", "sell", 10, 50), step("d", "buy", 15, 100)))
    assert result.price_in("system") == approx([50])
    assert awarded(result) == approx({"a": 10, "b": 5, "d": 15})
    assert result.welfare == approx(15 * 100 - 10 * 20 - 5 * 50)
    assert status(result) == {"a": "accepted", "b": "partly_accepted", "d": "accepted"}


@pytest.mark.parametrize(
    ("orders", "price"),
    [
        ([step("a", "sell", 10, 20), step("b", "sell", 10, 50), step("d", "buy", 10, 100)], 35),
        ([step("a", "sell", 0.1, 20), step("b", "sell", 0.2, 20), step("d", "buy", 0.3, 100)], 60),
        ([step("a", "sell", 10, 60), step("d", "buy", 10, 40)], 50),
        ([step("d", "buy", 10, 40)], (40 + 4000) / 2),
        ([], (4000 - 500) / 2),
    ],
    ids=["curves meet exactly", "exactly but for rounding", "nothing trades", "one side only", "no bids"],
)
def test_a_price_that_is_not_unique_is_the_middle_of_its_interval(orders, price):
    assert cleared(book(*orders)).price_in("system") == approx([price])


def test_an_empty_book_gives_empty_tables():
    result = cleared(Book())
    assert (len(result.awards), len(result.payments), result.welfare) == (0, 0, 0)


def test_ties_are_shared_pro_rata():
    sellers = [step("a", "sell", 10, 20), step("b", "sell", 10, 20), step("c", "sell", 20, 20)]
    assert awarded(cleared(book(*sellers, step("d", "buy", 8, 99)))) == approx(
        {"a": 2, "b": 2, "c": 4, "d": 8}
    )


def test_buyers_and_sellers_at_one_price_trade_as_much_as_they_can():
    assert awarded(cleared(book(step("a", "sell", 10, 20), step("d", "buy", 7, 20)))) == approx(
        {"a": 7, "d": 7}
    )


def test_a_rejected_order_carries_its_own_periods_price():
    orders = [step("s", "sell", 10, 20 + 10 * t, t) + step("d", "buy", 5, 99, t) for t in range(3)]
    awards = cleared(book(*orders, step("dear", "sell", 1, 90, 1)), market(3)).awards
    assert awards[awards["id"] == "dear"][["price", "status"]].to_numpy().tolist() == [
        [30, "out_of_the_money"]
    ]


def test_orders_that_share_an_id_are_all_kept():
    result = cleared(book(step("s", "sell", 4, 10), step("s", "sell", 4, 20), step("d", "buy", 6, 99)))
    assert result.awards["awarded_mw"].tolist() == approx([4, 2, 6])


def test_an_order_without_volume_changes_nothing():
    empty = step("z", "sell", 0, 25) + step("y", "sell", 0, 25, type="block")
    result = cleared(book(step("s", "sell", 10, 20), empty, step("d", "buy", 10, 40)))
    assert result.price_in("system") == approx([30])
    assert status(result)["z"] == status(result)["y"] == "zero_volume"


def test_quarter_hours_keep_the_price_and_quarter_the_money():
    orders = book(step("s", "sell", 10, 20), step("d", "buy", 8, 100), block("b", "sell", [3], 10))
    result = cleared(orders, market(1, 15))
    assert result.price_in("system") == approx([20])
    assert paid(result)["d", "energy"] == approx(-8 * 20 / 4)
    assert result.welfare == approx((800 - 30 - 100) / 4)


def test_scarcity_curtails_demand_pro_rata_at_the_cap():
    result = cleared(book(step("s", "sell", 6, 20), step("a", "buy", 4, 4000), step("b", "buy", 8, 4000)))
    assert result.price_in("system") == approx([4000])
    assert awarded(result) == approx({"s": 6, "a": 2, "b": 4})


def test_the_rules_refuse_orders_with_the_reason():
    orders = book(
        step("high", "buy", 5, 301),
        step("low", "sell", 5, -1),
        step("small", "sell", 0.5, 5),
        step("odd", "sell", 1.25, 5),
        block("parent", "sell", [2, 2.2], 5),
        block("child", "sell", [2], 5, parent="parent"),
        step("s", "sell", 1.5, 5),
        step("d", "buy", 9, 50),
    )
    result = cleared(orders, market(2, price_cap=300, price_floor=0, min_bid_mw=1, bid_step_mw=0.5))
    assert status(result) == {
        "high": "above_price_cap",
        "low": "below_price_floor",
        "small": "below_min_bid",
        "odd": "off_bid_step",
        "parent": "off_bid_step",
        "child": "parent_rejected",
        "s": "accepted",
        "d": "partly_accepted",
    }


def test_pay_as_bid_leaves_the_welfare_with_the_operator():
    orders = book(step("a", "sell", 10, 20), step("b", "sell", 10, 50), step("d", "buy", 15, 100))
    result = cleared(orders, market(payment="pay_as_bid"))
    assert result.price_in("system") == approx([50])
    assert paid(result) == approx(
        {
            ("a", "energy"): 200,
            ("b", "energy"): 250,
            ("d", "energy"): -1500,
            ("market_operator", "pay_as_bid_residual"): 1050,
        }
    )


def test_with_outside_prices_every_order_clears_against_them():
    orders = book(
        step("in", "sell", 5, 10),
        step("at", "buy", 2, 30),
        step("out", "buy", 5, 10),
        block("gains", "sell", [1, 1], 39),
        block("loses", "sell", [1, 1], 41),
    )
    result = cleared(orders, market(2, outside=[30, 50]))
    assert awarded(result) == approx({"in": 5, "at": 2, "out": 0, "gains": 2, "loses": 0})
    assert paid(result)["outside_market", "energy"] == approx(-4 * 30 - 50)
    assert result.welfare == approx(5 * 20 + 2) == result.surplus["value"].sum()
    assert np.array_equal(result.price_in("system"), [30, 50])


def test_an_order_outside_the_grid_is_bad_input():
    with pytest.raises(InputError, match="bid late of late: its period"):
        cleared(book(step("late", "sell", 1, 1, period=1)))
