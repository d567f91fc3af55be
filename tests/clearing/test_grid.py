import pandas as pd
import pytest

from clearing.grid import TimeGrid, parse_minutes


def day(date):
    start = pd.Timestamp(date, tz="Europe/Berlin")
    return start, start + pd.DateOffset(days=1)


@pytest.mark.parametrize(("date", "hours"), [("2025-03-30", 23), ("2025-06-01", 24), ("2025-10-26", 25)])
def test_days_have_their_true_length(date, hours):
    assert TimeGrid.regular(*day(date), 15).size == 4 * hours
    assert TimeGrid.by_clock(*day(date), 60).hours.tolist() == [1] * hours
    assert TimeGrid.by_clock(*day(date), 240).hours.tolist() == [hours - 20, 4, 4, 4, 4, 4]


def test_products_are_cut_to_the_span():
    start = pd.Timestamp("2025-01-15 07:00", tz="America/New_York")
    grid = TimeGrid.by_clock(start, start + pd.Timedelta(hours=12), 240)
    assert grid.hours.tolist() == [1, 4, 4, 3]
    instants = start + pd.to_timedelta([-1, 0, 60, 719, 720], unit="min")
    assert grid.locate(instants).tolist() == [-1, 0, 1, 3, -1]


def test_durations():
    assert [parse_minutes(text) for text in ("15min", "15 Minutes", "0.5h", "1d", "1w")] == [
        15,
        15,
        30,
        1440,
        10080,
    ]
    for text in ("", "0h", "4", "90s", "soon"):
        with pytest.raises(ValueError, match="whole minutes"):
            parse_minutes(text)


def test_products_that_do_not_divide_the_hour_meet_midnight_after_the_clocks_change():
    start, midnight = day("2025-03-30")
    assert midnight in TimeGrid.by_clock(start, midnight + pd.Timedelta(hours=3), 45).edges
