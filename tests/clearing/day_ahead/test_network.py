import numpy as np
import pytest
from pytest import approx

from clearing.day_ahead import DayAheadMarket, DayAheadRules
from tests.clearing.day_ahead.books import awarded, book, cleared, grid, market, network, paid, step


def prices(result):
    return dict(zip(result.prices["zone"], result.prices["price"], strict=True))


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_full_link_splits_the_price_and_earns_rent(minutes):
    orders = [
        step("a", "sell", 50, 10, t, zone="A")
        + step("b", "sell", 50, 40, t, zone="B")
        + step("d", "buy", 20, 99, t, zone="B")
        for t in range(2)
    ]
    result = cleared(book(*orders), market(2, minutes, network(("A", "B", [30, 5]), periods=2)))
    assert result.flows["mw"].tolist() == approx([20, 5])
    assert (result.price_in("A"), result.price_in("B")) == (approx([10, 10]), approx([10, 40]))
    assert paid(result)["tso", "congestion_rent"] == approx(5 * 30 * minutes / 60)


def test_coupled_zones_take_the_middle_of_their_common_interval():
    orders = [
        step("a", "sell", 5, 10, zone="A"),
        step("x", "sell", 5, 50, zone="A"),
        step("d", "buy", 5, 40, zone="B"),
    ]
    assert prices(cleared(book(*orders), market(network=network(("A", "B", 9))))) == approx(
        {"A": 25, "B": 25}
    )


@pytest.mark.parametrize(("limit", "shares"), [(99, {"a": 9, "b": 3}), (6, {"a": 6, "b": 6})])
def test_ties_are_shared_across_zones_as_far_as_the_link_allows(limit, shares):
    orders = [
        step("a", "sell", 30, 10, zone="A"),
        step("b", "sell", 10, 10, zone="B"),
        step("d", "buy", 12, 99, zone="B"),
    ]
    assert awarded(cleared(book(*orders), market(network=network(("A", "B", limit))))) == approx(
        shares | {"d": 12}
    )


def test_no_flow_runs_in_circles():
    ring = network(("A", "B", 99), ("B", "C", 99), ("C", "A", 99))
    result = cleared(
        book(step("a", "sell", 9, 10, zone="A"), step("d", "buy", 3, 99, zone="B")), market(network=ring)
    )
    assert result.flows["mw"].tolist() == approx([2, -1, -1])


def test_loop_flow_prices_a_bus_above_every_offer():
    """The line A-C takes 2/3 of A's output and 1/3 of B's, so one more MW at C is 2 from B less 1 from A."""
    lines = network(("A", "B", np.inf, 1), ("B", "C", np.inf, 1), ("A", "C", 50, 1))
    orders = [
        step("a", "sell", 200, 10, zone="A"),
        step("b", "sell", 200, 30, zone="B"),
        step("d", "buy", 90, 99, zone="C"),
    ]
    result = cleared(book(*orders), market(network=lines))
    assert awarded(result) == approx({"a": 60, "b": 30, "d": 90})
    assert prices(result) == approx({"A": 10, "B": 30, "C": 50})
    assert paid(result)["tso", "congestion_rent"] == approx(90 * 50 - 600 - 900)


def test_a_locational_price_passes_the_floor_only_where_it_must():
    lines = network(("A", "B", np.inf, 1), ("B", "C", np.inf, 1), ("A", "C", 10, 1))
    orders = [step("b", "sell", 200, 30, zone="B"), step("d", "buy", 90, 4000, zone="C")]
    assert prices(cleared(book(*orders), market(network=lines))) == approx({"A": -3940, "B": 30, "C": 4000})


def test_islands_clear_apart_and_parallel_lines_share_by_reactance():
    lines = network(("A", "B", 99, 1), ("A", "B", 99, 3), ("C", "D", 99, 1))
    trades = {"AB": 10, "CD": 20, "EE": 30}
    orders = [
        step(f"s{z}", "sell", 9, p, zone=z[0]) + step(f"d{z}", "buy", 4, 99, zone=z[1])
        for z, p in trades.items()
    ]
    result = cleared(book(*orders), market(network=lines))
    assert prices(result) == approx({"A": 10, "B": 10, "C": 20, "D": 20, "E": 30})
    assert result.flows["mw"].tolist() == approx([3, 1, 4])


def test_a_zone_can_be_linked_to_an_outside_market():
    where = DayAheadMarket(
        grid(), network=network(("abroad", "home", 4)), outside_prices={"abroad": np.array([20.0])}
    )
    result = cleared(book(step("s", "sell", 9, 50, zone="home"), step("d", "buy", 6, 99, zone="home")), where)
    assert prices(result) == approx({"abroad": 20, "home": 50})
    assert paid(result)["outside_market", "energy"] == approx(80)


def test_a_link_passes_on_an_outside_price_above_the_cap_with_a_warning():
    link, abroad = network(("abroad", "home", 40)), {"abroad": np.array([500.0])}
    where = DayAheadMarket(grid(), DayAheadRules(price_cap=300), network=link, outside_prices=abroad)
    result = cleared(book(step("s", "sell", 9, 50, zone="home")), where)
    assert prices(result) == approx({"abroad": 500, "home": 500})
    assert ["beyond price_floor or price_cap" in text for text in result.warnings] == [True]
