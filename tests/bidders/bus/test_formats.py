"""`asap`, `steps` and `blocks`."""

import numpy as np
import pytest

from tests.cases import awarded_mw, fleet, price_taker, run_case, trips


def test_asap_serves_first_come_first_at_full_power_and_any_price(tmp_path):
    table = trips("late,00:00,00:20,30", "early,00:00,00:10,45.5")
    result = run_case(price_taker(tmp_path, [3000, 1], {"f": fleet(bid="asap")}, trips=table))
    charging = result.schedules.query("grid_kwh > 0").groupby("vehicle")["start"].agg(["min", "max"])
    assert charging.map(lambda time: f"{time:%H:%M}").to_numpy().tolist() == [
        ["00:10", "00:55"],
        ["00:56", "01:25"],
    ]
    assert 1000 * awarded_mw(result, "f") == pytest.approx([49.5, 26])


def test_asap_lets_the_needy_go_first_where_the_queue_would_strand_them(tmp_path):
    table = trips("a,00:00,00:10,90", "b,00:00,00:20,90", "b,00:50,01:30,35")
    result = run_case(price_taker(tmp_path, [1, 1], {"f": fleet(bid="asap")}, trips=table))
    assert "lets the needy go first" in " ".join(result.summary["warnings"])
    assert result.schedules["soc_kwh"].min() >= -1e-6


def test_steps_follow_the_forecast_and_never_the_result(tmp_path):
    more = {"expectations": {"day_ahead": [30, 10, 20] * 8}}
    case = price_taker(
        tmp_path,
        [1, 90, 50, 1],
        {"f": fleet(bid="steps", soc_start=0)},
        more=more,
        trips=trips("1,03:00,04:00,70"),
    )
    awards = run_case(case).awards
    assert dict(zip(awards["start"].dt.hour, 1000 * awards["awarded_mw"], strict=True)) == pytest.approx(
        {1: 60, 2: 10}
    )


def test_without_a_forecast_yesterdays_prices_are_expected(tmp_path):
    yesterday, today = np.full((2, 24), 50.0)
    yesterday[2], today[5] = 10, 1
    case = price_taker(
        tmp_path,
        [*yesterday, *today],
        {"f": fleet(bid="steps", soc_start=0)},
        trips=trips("1,08:00,09:00,40"),
    )
    for start in ("2025-01-15", "2025-01-16"):  # simulated, or only in the file
        charging = run_case(case, time__start=start).schedules.query("grid_kwh > 0")
        assert set(charging["start"][charging["start"].dt.day == 16].dt.hour) == {2}


def test_more_blocks_never_cost_more_and_the_storage_order_costs_least(tmp_path):
    prices = np.array([44, 52, 38, 61, 35, 47, 55, 40, 0])
    more = {"expectations": {"day_ahead": 45}}
    rows = trips("1,08:00,09:00,80", "2,04:00,05:00,50", "2,08:00,09:00,60")
    case = price_taker(tmp_path, prices, {"f": fleet(soc_start=0, bid="blocks")}, more=more, trips=rows)
    results = [run_case(case, bidders__f__blocks=count) for count in (1, 4, 16)]
    costs = [
        result.summary["bidders"]["f"]["cost"]
        for result in (*results, run_case(case, bidders__f__bid="exact"))
    ]
    assert costs == sorted(costs, reverse=True)
    assert costs[0] > costs[2] >= costs[3] == pytest.approx((60 * 35 + 60 * 38 + 60 * 40 + 10 * 44) / 1000)
    awards = results[2].awards
    assert awards["id"].nunique() == 16
    assert awards["id"][awards["awarded_mw"] > 0].nunique() == 1
    assert results[2].summary["bidders"]["f"]["shortfall_kwh"] == 0
