import numpy as np
import pandas as pd
import pytest

from clearing.grid import TimeGrid
from tests.auction.files.samples import BERLIN, grid, refusal

DAY = "2025-01-15"


def rows(clocks, day=DAY):
    """A series whose values count its rows from 1."""
    return "start,price\n" + "".join(f"{day} {clock},{n}\n" for n, clock in enumerate(clocks.split(), 1))


def test_periods_take_the_mean_over_time(folder):
    series = folder.series(rows("00:00 01:00 02:00"))
    assert series.on(grid(DAY, 3, 30)).tolist() == [1, 1, 2, 2, 3, 3]
    assert series.on(grid(f"{DAY} 00:45", 2)).tolist() == [1.75, 2.75]


def test_hours_then_quarter_hours(folder):
    series = folder.series(rows("00:00 01:00 02:00 02:15 02:30 02:45"))
    assert series.on(grid(DAY, 3)).tolist() == [1, 2, 4.5]
    assert not series.covers(*grid(DAY, 3.25).edges[[0, -1]])


def test_quarter_hours_then_hours(folder):
    assert folder.series(rows("00:00 00:15 00:30 00:45 01:00 02:00 03:00")).on(grid(DAY, 4)).tolist() == [
        2.5,
        5,
        6,
        7,
    ]


@pytest.mark.parametrize(
    ("clocks", "gap"),
    [
        ("00:00 01:00 03:00", "02:00 03:00"),
        ("00:00 02:00 03:00", "01:00 02:00"),
        ("00:00 02:00", "01:00 02:00"),
        ("00:00 02:00 04:00 05:00", "01:00 02:00"),
        ("00:00 00:15 00:30 01:00 01:30 01:45", "00:45 01:00"),
        ("00:00 01:00 01:15 01:30", "00:15 01:00"),
        ("00:00 01:00 02:00 02:30 02:45", "02:15 02:30"),
    ],
)
def test_a_missing_row_is_a_gap(folder, clocks, gap):
    first, last = gap.split()
    assert f"no price from {DAY} {first} to {DAY} {last}" in refusal(
        folder.series(rows(clocks)).on, grid(DAY, 3)
    )


def test_a_blank_matters_only_in_the_span(folder):
    series = folder.series(rows("00:00 01:00 02:00").replace(",2\n", ",\n"))
    assert series.on(grid(f"{DAY} 02:00", 1)).tolist() == [3]
    assert refusal(series.on, grid(DAY, 3)).startswith(
        f"f.csv, line 3: no price from {DAY} 01:00 to {DAY} 02:00"
    )


def test_only_the_simulated_hours_of_each_day(folder):
    series = folder.series(rows("07:00 08:00") + "2025-01-16 07:00,5\n2025-01-16 08:00,6\n")
    assert series.on(grid("2025-01-16 07:00", 2)).tolist() == [5, 6]
    assert "rows are missing" in refusal(series.on, grid(f"{DAY} 07:00", 3))


def test_a_lone_row_lasts_for_the_period_that_it_begins(folder):
    assert folder.series(rows("04:00")).on(grid(f"{DAY} 04:00", 4, 240)).tolist() == [1]
    assert not folder.series(rows("04:00")).covers(*grid(f"{DAY} 04:00", 24).edges[[0, -1]])
    assert "its only row" in refusal(folder.series(rows("04:00")).on, grid(f"{DAY} 04:00", 2))
    assert folder.series(rows("04:00"), period="2h").on(grid(f"{DAY} 04:00", 2)).tolist() == [1, 1]


@pytest.mark.parametrize(("day", "first_hours"), [("2025-03-30", 3), ("2025-10-26", 5)])
def test_products_follow_the_clock(folder, day, first_hours):
    series = folder.series(rows("00:00 04:00 08:00 12:00 16:00 20:00", day), "capacity_price")
    assert (
        series.on(grid(day, first_hours + 20)).tolist()
        == [1] * first_hours + np.repeat(range(2, 7), 4).tolist()
    )


def test_rows_that_are_regular_in_utc_do_not_follow_the_clock(folder):
    series = folder.series(rows("00:00Z 04:00Z 08:00Z", "2025-03-30") + "2025-03-29 20:00Z,0\n")
    assert series.on(grid("2025-03-29 21:00", 16, 240)).tolist() == [0, 1, 2, 3]


def test_ends_give_uneven_rows(folder):
    text = f"start,end,value\n{DAY} 00:00,{DAY} 07:00,10\n{DAY} 07:00,{DAY} 24:00,34\n"
    assert folder.series(text).on(grid(DAY, 24, 1440)) == pytest.approx([(7 * 10 + 17 * 34) / 24])
    assert "starts before the one in f.csv, line 2 ends" in refusal(
        folder.series, text.replace("07:00,10", "08:00,10")
    )
    assert "ends before it starts" in refusal(folder.series, text.replace("24:00", "06:00"))


def test_two_values_for_one_time(folder):
    assert "line 4, column start: the row has the same start" in refusal(
        folder.series, rows("00:00 01:00 01:00")
    )


def test_zones_and_directions(folder):
    text = "start,zone,direction,price\n" + "".join(
        f"{DAY} 0{hour}:00,{zone},{way},{price + hour}\n"
        for hour in (0, 1)
        for zone, way, price in [("DE", "Up", 10), ("DE", "down", 20), ("FR", "up", 30)]
    )
    series, hours = folder.series(text, "capacity_price"), grid(DAY, 2)
    assert (series.zones, series.directions) == (("DE", "FR"), ("down", "up"))
    assert series.on(hours, "DE", "down").tolist() == [20, 21]
    assert 'several zones: "DE", "FR"' in refusal(series.on, hours)
    assert 'no direction "down"' in refusal(series.on, hours, "FR", "down")
    chosen = folder.series(text, "capacity_price", zone="de", direction="up")
    assert chosen.on(hours, "any", "any").tolist() == [10, 11]


def test_a_column_of_a_wide_file(folder):
    text = f"start,wind,sun\n{DAY} 00:00,0.5,0\n{DAY} 01:00,75%,0\n"
    assert folder.series(text, "share", column="wind").on(grid(DAY, 2)).tolist() == [0.5, 0.75]
    assert "the column share is missing" in refusal(folder.series, text, "share")


def test_prices_per_kwh_are_suspected(folder):
    folder.series(f"start,price\n{DAY} 00:00,0.08\n{DAY} 01:00,0.11\n")
    assert "per kWh" in folder.warnings[0]


def test_samples_of_frequency(folder):
    seconds = [0, 1, 2.1, 3, 4, 9, 10]
    text = "start,frequency_hz\n" + "".join(f"{DAY} 00:00:{s:04.1f},{50 + s / 100:.3f}\n" for s in seconds)
    series, at = folder.series(text, "frequency_hz"), pd.date_range(DAY, periods=11, freq="s", tz=BERLIN)
    assert series.samples(at[3], at[10]).to_dict() == {at[3]: 50.03, at[4]: 50.04, at[9]: 50.09}
    assert series.covers(at[0], at[5]) and not series.covers(at[0], at[6])
    assert "no frequency_hz" in refusal(series.on, TimeGrid(at[[0, 10]]))
