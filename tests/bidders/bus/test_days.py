"""Spans of several days: batteries carry over, and tomorrow's first trip is never stranded."""

import pytest

import auction
from tests.cases import awarded_mw, fleet, price_taker, run_case, trips


def test_the_evening_buys_only_what_the_morning_cannot(tmp_path):
    # The second day's trip leaves at 01:00 with 90 kWh. One hour gives 60, so 30 come from the day before.
    prices = [50] * 20 + [40] + [50] * 3 + [10] * 24
    case = price_taker(
        tmp_path, prices, {"f": fleet(soc_start=0)}, trips=trips("1,2025-01-16 01:00,2025-01-16 02:00,90")
    )
    bought_kwh = 1000 * awarded_mw(run_case(case), "f")
    assert bought_kwh[[20, 24]] == pytest.approx([30, 60])
    assert bought_kwh.sum() == pytest.approx(90)


def test_a_shared_charger_makes_the_evening_buy_more(tmp_path):
    rows = (f"{bus},2025-01-16 01:00,2025-01-16 02:00,50" for bus in "abc")
    result = run_case(
        price_taker(tmp_path, [50] * 24 + [10] * 24, {"f": fleet(soc_start=0)}, trips=trips(*rows))
    )
    bought_kwh = 1000 * awarded_mw(result, "f")
    assert bought_kwh.sum() == pytest.approx(150)
    assert 150 - 60 <= bought_kwh[:24].sum() <= 150 - 0.97 * 60 + 1e-6


def test_a_trip_across_midnight_has_its_energy_on_board(tmp_path):
    case = price_taker(
        tmp_path,
        [20] * 24 + [1] * 24,
        {"f": fleet(soc_start=0)},
        trips=trips("1,2025-01-15 23:30,2025-01-16 01:30,80"),
    )
    assert 1000 * awarded_mw(run_case(case), "f")[:24].sum() == pytest.approx(80)


def test_a_trip_that_outlasts_the_span_must_still_get_back(tmp_path):
    case = price_taker(
        tmp_path,
        [20, 20, 20],
        {"f": fleet(soc_start=0)},
        trips=trips("1,2025-01-15 02:30,2025-01-15 04:30,80"),
    )
    assert run_case(case).summary["bidders"]["f"]["energy_kwh"] == pytest.approx(80)


@pytest.mark.parametrize(
    ("start", "end", "hours"), [("2025-03-08", "2025-03-11", 71), ("2025-11-01", "2025-11-04", 73)]
)
def test_lines_run_every_day_through_a_change_of_the_clocks(start, end, hours):
    result = run_case("campus", time__start=start, time__end=end)
    assert len(result.prices) == hours
    assert result.summary["bidders"]["campus"]["energy_kwh"] == pytest.approx((3 * 4762.48 - 907.5) / 0.95)


def test_extra_energy_is_valued_once_however_many_days_it_is_kept(tmp_path):
    keys = fleet(soc_start=0.5, threshold_price=30)
    result = run_case(price_taker(tmp_path, [20] * 72, {"f": keys}, trips=trips("1,08:00,09:00,40")))
    # Three trips need 120 - 50 kWh; ending full takes 100 more.
    assert result.summary["welfare"] == pytest.approx(30 * 0.1 - 20 * 0.17)


@pytest.mark.parametrize(
    ("keys", "rows", "message"),
    [
        (
            {},
            ["7,01:00,02:00,120"],
            r"any number of chargers; bus 7 runs short from 01:00.*uses 120.0 kWh.*gives 100.0",
        ),
        ({"soc_start": 0}, ["7,01:00,02:00,80"], r"charger of its own it is 20.00 kWh short by 02:00"),
        ({"soc_start": 0}, ["7,00:00,01:00,5"], r"bus 7 runs short from 00:00"),
        (
            {"soc_start": 0},
            [f"{bus},01:00,02:00,50" for bus in "abc"],
            r"with 1 charger; bus.* from 01:00\. With 3 chargers",
        ),
        (
            {"soc_start": 0, "grid_kw": 25},
            ["7,01:00,02:00,50"],
            r"within the grid limit; bus 7.* With 30 kW more one does",
        ),
        # Sharing a charger within the one minute would do.
        (
            {"soc_start": 0},
            ["a,00:01,01:00,0.5", "b,00:01,01:00,0.5"],
            r"with 1 charger; bus . runs short from 00:01",
        ),
    ],
)
def test_an_impossible_fleet_is_told_who_when_and_why(tmp_path, keys, rows, message):
    with pytest.raises(auction.NoResultError, match=message):
        run_case(price_taker(tmp_path, [1, 1, 1], {"f": fleet(**keys)}, trips=trips(*rows)))
