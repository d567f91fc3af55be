import pandas as pd
import pytest

from auction.files import Column
from tests.auction.files.samples import BERLIN, refusal

COLUMNS = [Column("id", "text"), Column("start", "time")]


def times(folder, *cells, ids="", **settings):
    rows = "".join(f"{name};{cell}\n" for name, cell in zip(ids or "a" * len(cells), cells, strict=True))
    return folder.table("id;start\n" + rows, COLUMNS, **settings).frame["start"].tolist()


def autumn_night(folder, *clocks, **settings):
    """In UTC. The clocks of Berlin go back at 01:00 UTC, from 03:00 to 02:00."""
    found = times(folder, *(f"2025-10-26 {clock}" for clock in clocks), **settings)
    return " ".join(f"{time.tz_convert('UTC'):%H:%M}" for time in found)


SPELLINGS = """2025-10-15 19:30|2025-10-15T19:30:00|2025-10-15T19:30:00.000+02:00
2025-10-15 17:30Z|2025-10-15 17:30:00 UTC
2025-10-15 13:30-0400|2025-10-15T19:30+02|2025/10/15 19:30|15.10.2025 19:30
15.10.25 19.30
15/10/2025 19:30|10/15/2025 7:30 PM|10/15/25 7:30:00 p.m.|15-10-2025 19:30|15-Oct-2025 19:30
Oct 15, 2025 7:30pm
15 October 2025, 19h30|15. Okt. 2025 19:30 Uhr|Wed, 15 Oct 2025 17:30:00 GMT|October 15th, 2025 at 7:30 PM
20251015T193000|202510151930|2025-10-15 19:30 (CEST)|2025-10-15 19:30 GMT+2|1760549400|1760549400000
45945.8125|2025-10-14 43:30|2025-10-15  19:30"""


@pytest.mark.parametrize("cell", SPELLINGS.replace("\n", "|").split("|"))
def test_spellings_of_a_time(folder, cell):
    assert times(folder, cell) == [pd.Timestamp("2025-10-15 19:30", tz=BERLIN)]


def test_midnight_and_noon(folder):
    found = times(folder, "2025-01-15", "2025-01-14 24:00", "2025-01-15 12:00 AM", "2025-01-15 12 PM")
    assert [(time.day, time.hour) for time in found] == [(15, 0), (15, 0), (15, 0), (15, 12)]


@pytest.mark.parametrize(
    "cell",
    [
        "2025-02-30 07:00",
        "2025-01-15 07:60",
        "2025-01-15 13:00 PM",
        "9999-01-01",
        "7",
        "2025-07-01 12:00 CET",
    ],
)
def test_what_is_no_time(folder, cell):
    assert f'line 2, column start: "{cell}" is not a date and time' in refusal(times, folder, cell)


def test_day_and_month_are_never_guessed(folder):
    assert 'set date_order = "dmy" or date_order = "mdy"' in refusal(times, folder, "03/04/2025")
    assert times(folder, "03/04/2025", date_order="mdy")[0].month == 3
    assert times(folder, "03/04/2025", "13/04/2025")[0].month == 4
    assert times(folder, "03.04.2025")[0].month == times(folder, "04/04/2025")[0].month == 4
    assert "line 4" in refusal(times, folder, "13/04/2025", "14/04/2025", "04/15/2025")


def test_the_skipped_hour_does_not_exist(folder):
    assert "does not exist in Europe/Berlin" in refusal(times, folder, "2025-03-30 02:30")
    assert times(folder, "2025-03-30 02:30", timezone="UTC") == [pd.Timestamp("2025-03-30 02:30Z")]


def test_order_decides_the_repeated_hour(folder):
    assert autumn_night(folder, "01:00", "02:00", "02:00", "03:00") == "23:00 00:00 01:00 02:00"
    assert autumn_night(folder, "03:00", "02:00", "02:00", "01:00") == "02:00 01:00 00:00 23:00"
    assert autumn_night(folder, "02:00", "02:30", "02:00", "02:30") == "00:00 00:30 01:00 01:30"
    interleaved = autumn_night(folder, "01:00", "01:00", "02:00", "02:00", "02:00", "02:00", ids="ababab")
    assert interleaved == "23:00 23:00 00:00 00:00 01:00 01:00"
    own_ids = autumn_night(folder, "01:30", "02:30", "02:30", "02:00", "02:00", ids="abcde")
    assert own_ids == "23:30 00:30 00:30 01:00 01:00"


@pytest.mark.parametrize(
    ("clocks", "ids"),
    [
        ("02:30", ""),
        ("01:00 02:00 03:00", ""),
        ("01:30 02:00 02:00 02:30 02:30 03:00", ""),  # sorted by the clock, which mixes the passes
        ("02:00 04:00 01:00 02:00 03:00", ""),
        ("01:00 02:00 02:00 03:00", "abcd"),  # two orders for one hour, or one for each
    ],
)
def test_where_order_does_not_decide(folder, clocks, ids):
    assert "Add its UTC offset, or set repeated_hour" in refusal(
        autumn_night, folder, *clocks.split(), ids=ids
    )


def test_an_offset_or_the_setting_decides(folder):
    assert autumn_night(folder, "02:30+01:00", "02:30 CEST") == "01:30 00:30"
    assert autumn_night(folder, "02:30", repeated_hour="second") == "01:30"
