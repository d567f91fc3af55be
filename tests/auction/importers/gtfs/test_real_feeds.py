"""Three publishers' feeds, against a count that shares no code with the importer."""

import csv
import io
import zipfile
from datetime import date

import pytest

from tests.auction.importers.gtfs.feeds import Imported


def rows_in(feed, name):
    with zipfile.ZipFile(feed) as archive:
        text = archive.read(name).decode("utf-8-sig") if name in archive.namelist() else ""
    return list(csv.DictReader(io.StringIO(text)))


def bus_trips(feed, day):
    stamp = day.strftime("%Y%m%d")
    weekday = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")[day.weekday()]
    running = {
        row["service_id"]: row[weekday] == "1" and row["start_date"] <= stamp <= row["end_date"]
        for row in rows_in(feed, "calendar.txt")
    }
    for row in rows_in(feed, "calendar_dates.txt"):
        if row["date"] == stamp:
            running[row["service_id"]] = row["exception_type"] == "1"
    buses = {row["route_id"] for row in rows_in(feed, "routes.txt") if row["route_type"] == "3"}
    return [
        row
        for row in rows_in(feed, "trips.txt")
        if running.get(row["service_id"]) and row["route_id"] in buses
    ]


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("cairns", "2014-06-06"),  # a Friday, with night buses until 05:39
        ("cairns", "2014-06-09"),  # a holiday
        ("skagit", "2024-11-04"),
        ("skagit", "2024-11-03"),  # the clocks go back
        ("halifax", "2025-10-01"),
    ],
)
def test_a_real_day_imports_whole_and_runs_with_no_shortfall(data, tmp_path, name, day):
    feed = data / "gtfs" / f"{name}.zip"
    imported, expected = Imported.of(feed, tmp_path / "case", day), bus_trips(feed, date.fromisoformat(day))
    trips = imported.table("trips")
    assert sorted(trips["trip_id"]) == sorted(row["trip_id"] for row in expected)
    vehicle = imported.by_trip("vehicle")
    assert all(
        vehicle[row["trip_id"]].split("/")[0] == row["block_id"] for row in expected if row["block_id"]
    )
    assert imported.bought_kwh() == pytest.approx(trips["kwh"].sum() / 0.95)


def test_lengths_from_shapes_agree_with_the_publishers_own(data, tmp_path):
    feed, bare, day = data / "gtfs" / "skagit.zip", tmp_path / "bare", "2024-11-04"
    with zipfile.ZipFile(feed) as archive:
        archive.extractall(bare)
    calls = bare / "stop_times.txt"
    calls.write_bytes(calls.read_bytes().replace(b"shape_dist_traveled", b"other"))
    stated, measured = (
        Imported.of(each, tmp_path / each.stem / "case", day).table("distances") for each in (feed, bare)
    )
    assert set(stated["km_source"]) == {"shape_dist_traveled"}
    assert (measured["km_source"] == "shape").mean() > 0.9
    assert measured["service_km"].sum() == pytest.approx(stated["service_km"].sum(), rel=0.02)
