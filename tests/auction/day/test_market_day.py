"""What carries over from one day to the next, and real signals through a whole run."""

import pytest

from tests.cases import DAY, fleet, run_case, trips, write_case


def test_a_running_unit_does_not_start_again_at_midnight(tmp_path):
    content = {
        "time": {"start": DAY, "end": "2025-01-17"},
        "markets": {"day_ahead": {"units": "units.csv", "pricing": "ip"}},
        "bidders": {"town": {"type": "load", "mw": 5, "price": 100}},
    }
    result = run_case(
        write_case(tmp_path, content, units="id,max_mw,min_mw,price,start_cost\nu,10,2,20,700\n")
    )
    assert result.summary["welfare"] == pytest.approx(48 * 5 * (100 - 20) - 700)


def test_a_short_gap_in_a_real_frequency_is_bridged_and_told(data, tmp_path):
    fcr = {"requirement_mw": 1, "frequency": str(data / "balancing" / "rte_frequency_2016-03.txt")}
    content = {
        "time": {"start": "2016-03-01", "end": "2016-03-02", "timezone": "Europe/Paris"},
        "markets": {"fcr": fcr},
        "bidders": {"battery": {"type": "battery", "power_mw": 2, "energy_mwh": 4}},
    }
    result = run_case(write_case(tmp_path, content))
    assert "the last sample holds" in " ".join(result.summary["warnings"])
    assert result.summary["markets"]["fcr"]["activated_mwh"] > 0


def test_the_price_of_an_hour_without_a_buyer_is_not_expected_again(tmp_path):
    content = {
        "time": {"start": DAY, "end": "2025-01-17"},
        "markets": {"day_ahead": {}},
        "bidders": {
            "plant": {"type": "generator", "mw": 5, "cost": 30},
            "f": fleet(bid="steps", soc_start=0, battery_kwh=500),
        },
    }
    result = run_case(write_case(tmp_path, content, trips=trips("1,08:00,09:00,40")))
    assert result.prices["price"].min() < 0
    assert result.summary["bidders"]["f"]["energy_kwh"] == pytest.approx(2 * 40)
