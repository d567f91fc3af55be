"""Generators, loads, and storage bids written by hand."""

import numpy as np
import pytest

from tests.cases import DAY, awarded_mw, price_taker, run_case, write_case


@pytest.mark.parametrize("period", ["1h", "30min", "15min"])
def test_generators_and_loads_form_the_price_and_scarcity_curtails_at_the_cap(tmp_path, period):
    content = {
        "time": {"start": f"{DAY} 00:00", "end": f"{DAY} 03:00"},
        "markets": {"day_ahead": {"period": period, "price_cap": 1000}},
        "bidders": {
            "plant": {
                "type": "generator",
                "steps": [{"mw": 10, "cost": 60}, {"mw": 10, "cost": 20}],
                "availability": [1, 1, 0.5] * 8,
            },
            "homes": {"type": "load", "mw": 4, "profile": "profile.csv"},
            "mill": {"type": "load", "mw": 5, "price": 45},
        },
    }
    result = run_case(
        write_case(tmp_path, content, profile=f"start,value\n{DAY} 00:00,1\n{DAY} 01:00,2\n{DAY} 02:00,3\n")
    )
    assert result.prices["price"].to_numpy() == pytest.approx(
        np.repeat([20, 45, 1000], len(result.prices) // 3)
    )
    homes = result.summary["bidders"]["homes"]
    assert (homes["energy_kwh"], homes["shortfall_kwh"]) == pytest.approx((22_000, 2000))
    assert result.summary["welfare"] == pytest.approx(22 * 1000 + 7 * 45 - 24 * 20 - 5 * 60)


def test_a_storage_bid_written_by_hand(tmp_path):
    bid = {
        "type": "storage_bid",
        "need_mwh": 3,
        "extra_mwh": 1,
        "soc_start_mwh": 1,
        "trip_mwh": [0, 2, 2],
        "charge_max_mwh": 2.5,
        "threshold_price": 25,
        "efficiency": 0.5,
    }
    result = run_case(price_taker(tmp_path, [40, 30, 10], {"s": bid}))
    # One MWh is due by the second hour; the third takes all that it can, half a MWh of it beyond the need.
    assert awarded_mw(result, "s") == pytest.approx([0, 2, 5])
    assert result.summary["welfare"] == pytest.approx(25 * 1 - 2 * 30 - 5 * 10)


def test_a_batterys_bid_can_be_handed_in_again_from_the_results(tmp_path):
    battery = {"type": "battery", "power_mw": 1, "energy_mwh": 2, "efficiency": 0.8, "degradation_cost": 30}
    case = price_taker(tmp_path, [50, 10, 100, 40], {"b": battery})
    table = run_case(case).tables["storage_bids"].drop(columns=["id", "bidder"])
    series = ["start", "trip_mwh", "soc_min_mwh", "soc_max_mwh", "charge_max_mwh", "discharge_max_mwh"]
    table[series].to_csv(case / "bid.csv", index=False)
    keys = table.drop(columns=series).to_dict("records")[0]
    again = run_case(case, bidders__b={"type": "storage_bid", "periods": str(case / "bid.csv"), **keys})
    # A MWh sold for 100 - 30 needs 1 / 0.64 bought: one at 10, and the rest at 40.
    assert again.summary["welfare"] == pytest.approx(70 - 10 - (1 / 0.64 - 1) * 40)


def test_a_fleets_bid_can_be_handed_in_again_from_the_results(tmp_path):
    first = run_case("campus", bidders__campus__bid="published")
    table = first.tables["storage_bids"]
    table[["start", "trip_mwh", "soc_min_mwh", "charge_max_mwh"]].to_csv(tmp_path / "bid.csv", index=False)
    keys = (
        table[["need_mwh", "extra_mwh", "soc_start_mwh", "efficiency", "tapers"]]
        .iloc[:1]
        .to_dict("records")[0]
    )
    again = run_case(
        "campus", bidders__campus={"type": "storage_bid", "periods": str(tmp_path / "bid.csv"), **keys}
    )
    assert awarded_mw(again, "campus") == pytest.approx(awarded_mw(first, "campus"), abs=1e-6)
