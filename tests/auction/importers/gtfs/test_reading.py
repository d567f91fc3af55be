"""Which trips a day has, when they run, and how long they are."""

import pytest

from auction.importers import import_case
from clearing.errors import InputError
from tests.auction.files.samples import zipped
from tests.auction.importers.gtfs.feeds import CALENDAR, Imported, Trip, files_of, north, shuttle, write_feed
from tests.cases import command

ONE = [Trip("a", "08:00", "08:30")]
CALLS = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs,exact_times\n"
SHAPES = "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"


def write_zip(path, files):
    path.write_bytes(zipped(files))
    return path


@pytest.mark.parametrize("inner", ["", "export/gtfs/"])
def test_zips_and_folders_at_any_depth(tmp_path, load, inner):
    files = files_of(shuttle(3, 10, 30, 5))
    windows = {inner + name.title(): "\ufeff" + text.replace("\n", "\r\n") for name, text in files.items()}
    archive = write_zip(
        tmp_path / "feed.zip", windows | {"__MACOSX/._trips.txt": "\0", "old/stops.txt": "no\n1"}
    )
    write_feed(tmp_path / "unpacked" / inner, files)
    for feed in (archive, tmp_path / "unpacked"):
        assert (
            Imported.of(feed, tmp_path / f"from {feed.name}")
            .table("trips")
            .equals(load(files).table("trips"))
        )


def test_what_is_not_one_feed_is_refused(tmp_path):
    two = {f"{folder}/{name}": text for folder in "ab" for name, text in files_of(ONE).items()}
    (tmp_path / "page.zip").write_text("not,a\nzip,file\n")
    refusals = {
        'several feeds: "a", "b"': [write_zip(tmp_path / "two.zip", two)],
        "holds no trips.txt": [tmp_path / "page.zip"],
        "no such file": [tmp_path / "absent.zip"],
        "takes one feed": [tmp_path / "two.zip"] * 2,
    }
    for message, paths in refusals.items():
        with pytest.raises(InputError, match=message):
            import_case("gtfs", paths, tmp_path / "case", "2025-01-15")
    assert not (tmp_path / "case").exists()


def test_calendars_and_their_exceptions(load):
    trips = [Trip(name, "08:00", "08:30", service=name) for name in ("week", "weekend", "extra")]
    weekly = CALENDAR + "week,1,1,1,1,1,0,0,20250113,20250124\nweekend,0,0,0,0,0,1,1,20250113,20250119\n"
    dates = "service_id,date,exception_type\nweek,20250116,2\nweekend,20250116,1\nextra,20250117,1\nweek,20250122,2\n"
    files = files_of(trips, calendar=weekly, calendar_dates=dates)
    expected = {13: {"week"}, 16: {"weekend"}, 17: {"week", "extra"}, 19: {"weekend"}, 24: {"week"}}
    assert {day: set(load(files, f"2025-01-{day}").by_trip("km")) for day in expected} == expected
    for date in (None, "2025-01-22", "2025-01-25", "0001-01-01"):
        with pytest.raises(InputError, match="run on: 2025-01-13 to 2025-01-21, 2025-01-23 to 2025-01-24"):
            load(files, date)
    assert set(load(files_of(trips, calendar=None, calendar_dates=dates), "2025-01-17").by_trip("km")) == {
        "extra"
    }


def test_a_long_calendar_lists_the_dates_near_the_one_asked_for(load):
    with pytest.raises(
        InputError, match=r"from 2020-01-01 to 2199-12-31, among them .*2025-01-13 to 2025-01-17"
    ):
        load(files_of(ONE, calendar=CALENDAR + "daily,1,1,1,1,1,0,0,20200101,99991231\n"), "2025-01-18")


def test_only_buses_and_coaches_are_taken(load):
    kinds = (0, 2, 3, 4, 11, 109, 200, 700, 715, 800, 1000)
    trips = [Trip(f"t{kind}", "08:00", "08:30", route=f"r{kind}") for kind in kinds]
    files = files_of(trips, routes="route_id,route_type\n" + "".join(f"r{kind},{kind}\n" for kind in kinds))
    assert set(load(files).by_trip("km")) == {"t3", "t200", "t700", "t715"}
    assert "1 of route_type 4," in load(files).notes
    assert set(load(files, route_types=[11, 800]).by_trip("km")) == {"t11", "t800"}


def test_times_past_midnight_blank_times_and_unsorted_stops(load):
    calls = (
        "a,25:10:30,,10,10\na,,,0,9\na,23:40:00,23:50:00,0,2\n"
        "b,23:50:00,23:50:00,0,1\nb,0:20:00,0:25:00,10,2\nc,,,0,1\nc,,,10,2\n"
        "d, 7:05:00, 7:05:00,0,1\nd,7:30,7:30,10,2\nd,,,10,3\n"
    )
    imported = load(files_of([Trip(name, "", "") for name in "abcde"], stop_times=CALLS + calls))
    assert imported.table("trips").sort_values("trip_id")[["departure", "arrival"]].to_numpy().tolist() == [
        ["2025-01-15T23:50:00+01:00", "2025-01-16T01:10:30+01:00"],
        ["2025-01-15T23:50:00+01:00", "2025-01-16T00:20:00+01:00"],
        ["2025-01-15T07:05:00+01:00", "2025-01-15T07:30:00+01:00"],
    ]
    for note in ("no time for them: trips c, e.", "fall back: trips b.", "an end has no time: trips d."):
        assert note in imported.notes


@pytest.mark.parametrize(
    ("zone", "date", "early", "late"),
    [
        ("Europe/Berlin", "2025-03-30", "2025-03-30T00:30:00+01:00", "2025-03-30T20:00:00+02:00"),
        ("Europe/Berlin", "2025-10-26", "2025-10-26T02:30:00+02:00", "2025-10-26T20:00:00+01:00"),
        ("America/Santiago", "2025-09-07", "2025-09-07T01:30:00-03:00", "2025-09-07T20:00:00-03:00"),
        ("Australia/Lord_Howe", "2025-10-05", "2025-10-05T01:00:00+10:30", "2025-10-05T20:00:00+11:00"),
        ("Asia/Kathmandu", "2025-01-15", "2025-01-15T01:30:00+05:45", "2025-01-15T20:00:00+05:45"),
    ],
)
def test_times_count_from_twelve_hours_before_noon(load, zone, date, early, late):
    trips = [Trip("a", "01:30", "03:30", block="B"), Trip("b", "20:00", "26:30", 10, 0, "B")]
    imported = load(files_of(trips, agency=f"agency_timezone\n{zone}\n"), date)
    assert imported.by_trip("departure") == {"a": early, "b": late}
    assert imported.bought_kwh() == pytest.approx((2 * 10 + 4 * 6) * 1.3 / 0.95)


@pytest.mark.parametrize(
    ("date", "end"), [("2025-03-29", "2025-03-30 07:00"), ("2025-10-25", "2025-10-26 06:00")]
)
def test_the_night_of_a_change_of_the_clocks_stays_in_one_auction(load, date, end):
    assert load(files_of(ONE), date).case["time"]["end"] == end


def test_frequencies_give_a_row_for_each_run(load):
    windows = "a,06:00:00,07:00:00,1200,1\na,07:00:00,07:31:00,1800,0\na,23:30:00,24:30:00,1800,\n"
    trips = [Trip("a", "00:00", "00:30", block="B"), Trip("b", "12:00", "12:30")]
    rows = (
        load(files_of(trips, frequencies=FREQUENCIES + windows + windows))
        .table("trips")
        .sort_values("departure")
    )
    assert rows["trip_id"].tolist() == [*"aaaaabaa"]
    assert " ".join(rows["departure"].str[11:16]) == "06:00 06:20 06:40 07:00 07:30 12:00 23:30 00:00"
    assert " ".join(rows["arrival"].str[11:16]) == "06:30 06:50 07:10 07:30 08:00 12:30 00:00 00:30"


@pytest.mark.parametrize(("unit", "per_km"), [("m", 1000), ("km", 1), ("mi", 0.621371), ("ft", 3280.84)])
@pytest.mark.parametrize("detour", [1, 1.35])
def test_the_unit_of_distance_is_found(load, unit, per_km, detour):
    imported = load(files_of([Trip("a", "08:00", "08:30", stated=10 * detour * per_km)]))
    assert imported.by_trip("service_km", "distances") == {"a": pytest.approx(10 * detour, abs=0.001)}
    assert f"read in {unit}," in imported.notes


def test_units_by_agency_by_speed_and_as_set(load):
    trips = [
        Trip("a", "08:00", "08:30", stated=11),
        Trip("b", "08:00", "08:30", route="other", stated=12_000),
    ]
    routes = "route_id,route_type,agency_id\nbus,3,A\nother,3,B\n"
    for stops in ({}, {"stops": None}):
        assert load(files_of(trips, routes=routes, **stops)).by_trip("service_km", "distances") == {
            "a": 11,
            "b": 12,
        }
    assert load(files_of(trips[:1]), distance_unit="mi").by_trip("service_km", "distances") == {"a": 17.703}


def test_each_trip_takes_its_best_source_of_distance(load):
    trips = [
        *(Trip(f"stated {n}", "08:00", "08:30", stated=11) for n in range(3)),
        Trip("shaped", "08:00", "08:30", shape="S", stated=0),
        Trip("absurd", "08:00", "08:30", shape="S", stated=11_000),
        Trip("short turn", "08:00", "08:30", 0, 5, shape="S", stated=0),
        Trip("lost shape", "08:00", "08:30", shape="T", stated=0),
        Trip("loop", "08:00", "08:45", 0, 0),
    ]
    shapes = SHAPES + f"S,{north(10)},10\nS,{north(0)},1\nS,0,0,3\nS,{north(12)},2\n"  # 12 km out, 2 back
    lengths = load(files_of(trips, shapes=shapes)).by_trip("service_km", "distances")
    expected = {"shaped": 14, "absurd": 14, "short turn": 5.6, "lost shape": 11.2, "loop": 15}
    assert lengths == {f"stated {n}": 11 for n in range(3)} | expected


def test_a_last_row_in_words_is_no_footnote(load):
    routes = "route_id,route_short_name,route_type,route_color\nbus,1,3,000000\nDial a Ride,,3,\n"
    files = files_of([*ONE, Trip("b", "09:00", "09:30", route="Dial a Ride")], routes=routes)
    assert set(load(files).by_trip("km")) == {"a", "b"}


def test_an_encoding_can_be_named(tmp_path):
    feed = write_feed(tmp_path / "feed", files_of([Trip("a", "08:00", "08:30", block="Łódź")]))
    (feed / "trips.txt").write_bytes((feed / "trips.txt").read_text(encoding="utf-8").encode("cp1250"))
    assert "--set files.encoding" in Imported.of(feed, tmp_path / "guessed").notes
    named = Imported.of(feed, tmp_path / "named", **{"files.encoding": "cp1250"})
    assert named.by_trip("vehicle") == {"a": "Łódź"}


def test_the_barest_feed_runs(load):
    files = files_of(
        ONE,
        trips="route_id,service_id,trip_id\nbus,daily,a\nbus,daily,a\n",
        stop_times="trip_id,departure_time,stop_sequence\na,08:00:00,1\na,08:30:00,2\n",
        frequencies=FREQUENCIES,
        calendar_dates="",
        stops=None,
        agency=None,
    )
    assert load(files).bought_kwh() == pytest.approx((20 / 2 + 12) * 1.3 / 0.95)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"stop_times": None}, "stop_times.txt is missing"),
        ({"stop_times": CALLS + "z,8:00:00,8:00:00,0,1\n"}, "no time for any"),
        ({"stop_times": CALLS + "a,8:00:00,8h,0,1\n"}, 'line 2, column departure_time: "8h" is not a time'),
        ({"stop_times": CALLS + "a,9:00:00,,0,1\na,8:00:00,,10,2\n"}, "line 3: trip a ends before it starts"),
        ({"calendar": None}, "neither calendar.txt nor"),
        (
            {"calendar": CALENDAR.replace("monday", "mon") + "daily,1,1,1,1,1,1,1,20250101,20251231"},
            "monday is",
        ),
        ({"calendar": CALENDAR + "daily,1,1,1,1,1,1,1,20250101,20251301\n"}, '"20251301" is not a date'),
        ({"calendar": CALENDAR + "other,1,1,1,1,1,1,1,20250101,20251231\n"}, "no day at all"),
        ({"routes": "route_id,route_type\nbus,2\n"}, "no bus trips, only 1 of route_type 2"),
        ({"routes": "route_id,route_type\nother,3\n"}, '"bus" is not in routes.txt'),
        (
            {"trips": "route_id,service_id,trip_id,block_id\nbus,daily,a,1\nbus,daily,a,2\n"},
            "line 3, column trip_id",
        ),
        ({"agency": "agency_timezone\nBerlin\n"}, '"Berlin" is not a time zone'),
        ({"frequencies": FREQUENCIES + "a,6:00:00,7:00:00,0,\n"}, "column headway_secs"),
        ({"frequencies": FREQUENCIES + "a,7:00:00,6:00:00,60,\n"}, "before start_time"),
    ],
)
def test_faults_are_named(load, others, message):
    with pytest.raises(InputError, match=message):
        load(files_of(ONE, **others))


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("gtfs --date 2025-01-15 --set kwh_per_km=2", 0, "kwh_per_km = 2"),
        ("gtfs", 2, "2025-01-01 to 2025-12-31"),
        ("gtfs --date 15.1.2025", 2, "is not a date"),
        ("gtfs --date 2025-01-15 --set batery_kwh=300", 2, 'Did you mean "battery_kwh"?'),
        ("gtfs --date 2025-01-15 --set soc_min=0.99", 2, "soc_max must be above soc_min"),
        ("matpower --date 2025-01-15", 2, "--date: only gtfs takes it"),
        ("matpower --set margin=0", 2, "--set: only gtfs takes it"),
    ],
)
def test_the_command(tmp_path, monkeypatch, capsys, words, status, message):
    feed, case = write_feed(tmp_path / "feed", files_of(ONE)), tmp_path / "case"
    found = command(monkeypatch, "import", *words.split(), feed, "--out", case)
    assert (found, case.exists()) == (status, status == 0)
    assert message in "".join(capsys.readouterr())


def test_a_stop_that_is_not_listed_is_named(load):
    files = files_of([Trip("t", "08:00", "08:30")], stops=f"stop_id,stop_lat,stop_lon\n0,{north(0)}\n")
    assert "Stops that stops.txt lacks, and so are not on the map: 10." in load(files).notes
