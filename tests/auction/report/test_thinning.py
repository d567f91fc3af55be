import numpy as np
import pandas as pd
import pytest

from auction.report.curves import MOST_STEPS, merit_curve
from auction.report.timeline import Timeline, choose
from clearing.grid import TimeGrid

YEAR = TimeGrid.regular(*(pd.Timestamp(day, tz="Europe/Berlin") for day in ("2025-01-01", "2026-01-01")), 15)


def test_a_year_becomes_local_days_with_their_extremes():
    values = pd.Series(np.random.default_rng(0).normal(size=YEAR.size))
    days, timeline = values.groupby(YEAR.starts.date), Timeline(YEAR)
    low, high, mean = (trace["y"][:-1] for trace in timeline.lines(pd.DataFrame([values], index=["a"])))
    assert np.array([low, high, mean]) == pytest.approx(np.array([days.min(), days.max(), days.mean()]))
    assert "each day" in timeline.note


def test_a_stack_of_many_names_keeps_the_energy():
    names = pd.Series([f"bidder {n}" for n in range(100)])
    timeline = Timeline(YEAR)
    layers = timeline.stack(names, pd.Series(YEAR.starts[::350][:100]), pd.Series(np.arange(100.0)))
    assert (layers[0]["name"], layers[-1]["name"]) == ("bidder 99", "93 others")
    hours = TimeGrid(timeline.edges).hours
    assert sum(layer["y"][:-1] @ hours for layer in layers) == pytest.approx(4950 / 4)


def test_a_thinned_curve_keeps_true_corners_and_all_near_the_margin():
    price = np.random.default_rng(0).permutation(100_000).astype(float)
    levels, ends = merit_curve(price, np.full(len(price), 2.0), near_mw=77_777)
    assert len(levels) <= MOST_STEPS
    assert (ends == 2 * (levels + 1)).all()
    assert {0, 99_999, *range(38_880, 38_900)} <= set(levels)


def test_a_choice_is_whole_where_it_fits_and_keeps_what_is_notable():
    assert choose(3, 5, {"peak": 1}) == {0: "", 1: " (peak)", 2: ""}
    assert choose(365, 4, {"peak": 7}) == {0: "", 7: " (peak)", 182: "", 364: ""}
