from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from clearing.bids import UnitOffer
from clearing.errors import InputError, NoResultError
from tests.clearing.day_ahead.books import book, by_bidder, cleared, market, paid, step, unit

SCARF = [
    unit(f"{kind}{n}", capacity, marginal, min_mw=minimum, start_cost=fixed)
    for kind, (count, capacity, minimum, fixed, marginal) in zip(
        ("smokestack", "high_tech", "medium"),
        [(6, 16, 0, 53, 3), (5, 7, 0, 30, 2), (5, 6, 2, 0, 7)],
        strict=True,
    )
    for n in range(count)
]


def load(*mw):
    return [row for period, value in enumerate(mw) for row in step("load", "buy", value, 4000, period)]


def backup(periods, price=100):
    return [row for period in range(periods) for row in step("backup", "sell", 1000, price, period)]


@pytest.mark.parametrize(
    ("demand", "cost", "price"), [(10, 65, 6.2857), (22, 142, 6.2857), (40, 254, 6.3125), (61, 388, 6.3125)]
)
def test_scarfs_example_as_adapted_by_hogan_and_ring(demand, cost, price):
    result = cleared(book(load(demand), units=SCARF), market(pricing="convex_hull"))
    assert 4000 * demand - result.welfare == approx(cost)
    assert result.price_in("system") == approx([price], abs=5e-5)
    high_tech = min(demand, 35)
    hull_cost = high_tech * 44 / 7 + (demand - high_tech) * 101 / 16
    assert result.surplus["lost_opportunity_cost"].sum() == approx(cost - hull_cost)


@pytest.mark.parametrize("minutes", [60, 15])
def test_ramps_are_by_the_hour_at_any_period_length(minutes):
    slow = unit("slow", 100, 10, ramp_up_mw_per_h=20, initially_on=True, initial_mw=10)
    result = cleared(book(load(90, 90), backup(2), units=[slow]), market(2, minutes, pricing="ip"))
    assert result.dispatch.unit_mw["slow"] == approx(10 + 20 * minutes / 60 * np.array([1, 2]))


@pytest.mark.parametrize(("minutes", "periods_on"), [(60, 1), (30, 2), (15, 4)])
def test_minimum_up_time_and_fixed_cost_are_in_hours(minutes, periods_on):
    peaker = unit("peaker", 10, 10, min_up_h=1, fixed_cost_per_h=8, start_cost=5)
    result = cleared(book(load(10, 0, 0, 0, 0), backup(5), units=[peaker]), market(5, minutes, pricing="ip"))
    assert result.unit_on["peaker"].tolist() == [True] * periods_on + [False] * (5 - periods_on)
    assert by_bidder(result, "value")["peaker"] == approx(-100 * minutes / 60 - 8 - 5)


def test_minimum_down_time_counts_the_hours_before_the_day():
    resting = unit("resting", 10, 10, min_mw=5, min_down_h=3, initial_h=2)
    result = cleared(book(load(6, 8, 0, 7, 7), backup(5), units=[resting]), market(5, pricing="ip"))
    assert result.dispatch.unit_mw["resting"] == approx([0, 0, 0, 7, 7])


def test_a_unit_takes_outside_prices_and_pay_as_bid_covers_its_start():
    plant = UnitOffer(id="u", bidder="u", step_ends_mw=(4, 10), step_prices=(20, 45), min_mw=2, start_cost=50)
    result = cleared(book(units=[plant]), market(3, outside=[40, 10, 50], payment="pay_as_bid"))
    assert result.dispatch.unit_mw["u"] == approx([4, 2, 10])
    assert (paid(result)["u", "energy"], paid(result)["u", "start_up"]) == approx((200 + 6 * 45, 50))


def test_identical_units_share_their_output():
    twins = [unit(name, 10, 10, must_run=True) for name in "ab"]
    assert cleared(book(load(8), units=twins)).awards["awarded_mw"].tolist() == approx([8, 4, 4])


def test_the_state_carries_over():
    plant = unit("u", 10, 10, initially_on=True, initial_mw=3, initial_h=5)
    hours = np.full(3, 0.5)
    stayed = plant.after(np.array([True, True, True]), np.array([3, 4, 5]), hours)
    stopped = plant.after(np.array([True, False, False]), np.array([3, 0, 0]), hours)
    assert (stayed.initially_on, stayed.initial_mw, stayed.initial_h) == (True, 5, 6.5)
    assert (stopped.initially_on, stopped.initial_mw, stopped.initial_h) == (False, 0, 1)


def schedules(plant, periods):
    """Every corner of a unit with whole-numbered limits, as its output and its cost."""
    for mw in product([0, *range(int(plant.min_mw), int(plant.max_mw) + 1)], repeat=periods):
        mw = np.array(mw)
        on, edge = mw > 0, max(plant.min_mw, plant.ramp_up_mw_per_h)
        was_on, rise = np.append(False, on[:-1]), np.diff(mw, prepend=0)
        if (rise <= np.where(was_on, plant.ramp_up_mw_per_h, edge)).all():
            yield mw, plant.step_prices[0] * mw.sum() + plant.start_cost * (on & ~was_on).sum()


@pytest.mark.parametrize("seed", range(6))
def test_convex_hull_prices_leave_the_least_lost_opportunity(seed, monkeypatch):
    if seed % 2:  # as in a large book, where only the units that need it are mixed
        monkeypatch.setattr("clearing.day_ahead.pricing.convex_hull.FEW_BIDS", 0)
    random = np.random.default_rng(seed)
    plants = [
        unit(
            f"u{n}",
            7,
            int(random.integers(10, 50)),
            min_mw=2,
            start_cost=int(random.integers(150)),
            ramp_up_mw_per_h=3,
        )
        for n in range(3)
    ]
    demand = random.integers(2, 14, 3)
    corners = [(n, mw, cost) for n, plant in enumerate(plants) for mw, cost in schedules(plant, 3)]
    owner, mw, cost = (np.array(column) for column in zip(*corners, strict=True))
    mixes = np.block([[mw.T, np.eye(3)], [owner == np.arange(3)[:, None], np.zeros((3, 3))]])
    hull_cost = linprog(np.append(cost, [100] * 3), A_eq=mixes, b_eq=np.append(demand, [1] * 3)).fun
    result = cleared(book(load(*demand), backup(3), units=plants), market(3, pricing="convex_hull"))
    best_cost = 4000 * demand.sum() - result.welfare
    assert result.surplus["lost_opportunity_cost"].sum() == approx(best_cost - hull_cost, abs=1e-4)
    assert result.price_gap == 0


def test_the_european_rule_keeps_a_unit_whose_day_as_a_whole_pays():
    plant = unit("u", 10, 20, min_mw=5, start_cost=300, min_up_h=2)
    orders = [load(12, 7), backup(2), step("cheap", "sell", 9, 10, 1)]
    result = cleared(book(*orders, units=[plant]), market(2))
    assert result.dispatch.unit_mw["u"] == approx([10, 5])
    assert result.price_in("system") == approx([100, 10])


def test_output_that_finds_no_buyer_is_explained():
    with pytest.raises(NoResultError, match="in system at 2025-04-01 01:00, 3 MWh find no buyer"):
        cleared(book(load(6, 2), units=[unit("u", 10, 10, min_mw=5, must_run=True)]), market(2))


def test_a_unit_that_contradicts_itself_is_bad_input():
    with pytest.raises(InputError, match="unit u: its min_mw lies above its capacity"):
        unit("u", 10, 10, min_mw=11)


def test_a_unit_off_the_bid_step_takes_part_with_a_warning():
    result = cleared(book(units=[unit("u", 2.5, 10)]), market(outside=[30], bid_step_mw=1))
    assert result.dispatch.unit_mw["u"] == approx([2.5])
    assert ["bid_step_mw does not bind units" in text for text in result.warnings] == [True]
