"""Long stands at few chargers: the effort stays bounded."""

import numpy as np
import pandas as pd
import pytest

import auction
from clearing.solver import Program
from tests.cases import DAY, fleet, price_taker, run_case

PRICES = 50 + 25 * np.sin(np.arange(24) * np.pi / 6) + np.random.default_rng(0).normal(0, 10, 24)


def split_shifts(buses):
    rng, opens = np.random.default_rng(0), pd.Timestamp(DAY)
    minutes = (
        rng.integers([300, 180, 20, 200], [480, 330, 200, 400], (buses, 4)).cumsum(axis=1).reshape(-1, 2)
    )
    times = {
        name: opens + pd.to_timedelta(minutes[:, i], "min") for i, name in enumerate(["departure", "arrival"])
    }
    return pd.DataFrame(
        {"vehicle": np.arange(2 * buses) // 2, **times, "kwh": rng.uniform(60, 110, 2 * buses)}
    )


@pytest.fixture
def solves(monkeypatch):
    """The options of every solve."""
    seen, solve = [], Program.solve
    monkeypatch.setattr(
        Program, "solve", lambda *args, **options: seen.append(options) or solve(*args, **options)
    )
    return seen


def test_an_overnight_depot_needs_few_solves(tmp_path, solves):
    keys = fleet(battery_kwh=300, soc_min=0.2, soc_start=0.3, chargers=10, charger_kw=150, efficiency=0.95)
    figures = run_case(price_taker(tmp_path, PRICES, {"f": keys}, trips=split_shifts(60))).summary["bidders"][
        "f"
    ]
    assert figures["shortfall_kwh"] == 0
    assert figures["cost_gap"] <= 0.0025 * figures["cost"]
    assert figures["repluggings"] <= 3 * 60
    assert len(solves) < 300


def test_a_large_search_goes_window_by_window(tmp_path, solves):
    prices = pd.DataFrame({"start": pd.date_range(DAY, periods=24, freq="h"), "price": PRICES})
    prices.to_csv(tmp_path / "prices.csv", index=False)
    result = run_case(
        "campus", bidders__campus__chargers=2, markets__day_ahead__prices=tmp_path / "prices.csv"
    )
    figures = result.summary["bidders"]["campus"]
    assert figures["shortfall_kwh"] == 0
    assert {options["mip_max_nodes"] for options in solves if "mip_max_nodes" in options} == {10}


def test_a_fleet_too_close_to_call_is_named_with_a_remedy():
    with pytest.raises(
        auction.NoResultError, match=r"campus: its chargers are on the very edge.*Add a charger"
    ):
        run_case(
            "campus", bidders__campus__chargers=2, bidders__campus__charger_kw=203, solver__time_limit_s=0.01
        )
