"""Which bus drives which trip, and that it can. A bus plans on 450 * 0.8 / (1.3 * 1.1) = 251.7 km."""

import random
import re
from dataclasses import replace

import pytest

from tests.auction.importers.gtfs.feeds import CALENDAR, Trip, files_of, shuttle

METERED_KWH_PER_KM = 1.3 / 0.95
TWO_SERVICES = CALENDAR + "".join(f"{name},1,1,1,1,1,1,1,20250101,20251231\n" for name in ("daily", "other"))


def test_dead_runs_are_folded_into_trips_and_bought(load):
    trips = [
        Trip("a", "08:00", "08:30", 0, 10, "B"),
        Trip("b", "08:50", "09:10", 15, 0, "B"),  # 5 km away, so 6.5 by road
        Trip("c", "15:00", "15:30", 0, 10, "B"),  # after a break at the depot, 6 km away
    ]
    imported = load(files_of(trips))
    assert imported.by_trip("km") == {"a": 6 + 10, "b": 6.5 + 15 + 6, "c": 6 + 10 + 6}
    assert imported.by_trip("kwh") == pytest.approx({"a": 20.8, "b": 35.75, "c": 28.6})
    assert imported.by_trip("site") == {"a": "none", "b": "", "c": ""}
    assert imported.case["bidders"]["buses"]["connect_min"] == 12
    assert imported.bought_kwh() == pytest.approx(65.5 * METERED_KWH_PER_KM)
    assert imported.bought_kwh(**{"bidders.buses.kwh_per_km": 1.9}) == pytest.approx(65.5 * 2)


def test_a_block_spans_services_unless_it_overlaps(load):
    trips = [
        Trip("a", "08:00", "08:30", block="joined"),
        Trip("b", "08:30", "09:00", 10, 0, "joined", "other"),
        Trip("c", "08:00", "08:30", block="reused"),
        Trip("d", "08:10", "08:40", block="reused", service="other"),
        Trip("e", "09:00", "09:30", 10, 0, "reused"),
        Trip("f", "09:10", "09:40", 10, 0, "reused", "other"),
        Trip("g", "08:00", "10:00", block="tangled"),
        Trip("h", "08:10", "08:40", block="tangled"),
        Trip("i", "08:40", "09:10", 10, 0, "tangled"),
        Trip("j", "12:00", "12:30", block="tangled/1"),
    ]
    imported = load(files_of(trips, calendar=TWO_SERVICES))
    assert imported.duties == [["a", "b"], ["c", "e"], ["d", "f"], ["g"], ["h", "i"], ["j"]]
    assert imported.by_trip("vehicle")["j"] == "tangled/1"
    assert "several buses (2; see blocks.csv): reused, tangled." in imported.notes


def test_trips_without_a_block_are_chained_where_a_bus_can_get_there(load):
    trips = [
        Trip("a", "08:00", "08:30", 0, 10),
        Trip("b", "08:32", "09:00", 10, 0),  # two minutes after a: too few
        Trip("c", "08:33", "09:00", 10, 20),
        Trip("d", "09:15", "09:40", 25, 0),  # 6.5 km from c's end take 13 minutes, and 3 of layover
        Trip("e", "09:17", "09:45", 25, 0),
        Trip("f", "11:00", "11:30", 0, 10, "own"),
    ]
    assert load(files_of(trips)).duties == [["a", "c", "e"], ["b"], ["d"], ["f"]]


def test_a_block_is_changed_only_beyond_the_range(load):
    assert len(load(files_of(shuttle(10, 23.9, 50, 0))).duties) == 1  # 239 + 12 km
    imported = load(files_of(shuttle(10, 24, 50, 0)))
    assert [len(duty) for duty in imported.duties] == [5, 5]
    assert imported.table("blocks")[["vehicle", "block", "split"]].to_numpy().tolist() == [
        ["B/1", "B", True],
        ["B/2", "B", True],
    ]
    assert "split among several buses (1; see blocks.csv): B." in imported.notes
    assert imported.bought_kwh() == pytest.approx((240 + 4 * 6) * METERED_KWH_PER_KM)


def test_the_notes_name_a_few_changed_blocks_and_the_table_all(load):
    imported = load(files_of([trip for block in "ABCDE" for trip in shuttle(10, 24, 50, 0, block)]))
    assert "(5; see blocks.csv): A, B, C and 2 more." in imported.notes
    assert set(imported.table("blocks").query("split")["block"]) == set("ABCDE")


def test_termini_get_chargers_only_as_needed(load):
    # 332 km. Eight minutes at 300 kW give 26.6 km, so the breaks at one end suffice.
    files = files_of(
        [*shuttle(16, 20, 50, 10, "A"), *shuttle(16, 20, 50, 10, "B"), *shuttle(4, 20, 50, 10, "C")]
    )
    imported = load(files)
    sites = imported.case["bidders"]["buses"]["sites"]
    assert {name: site["chargers"] for name, site in sites.items()} == {"stop_km_20": 2}
    assert imported.table("blocks")["termini"].tolist() == ["stop_km_20", "stop_km_20", ""]
    assert "given terminus charging (2; see blocks.csv): A, B." in imported.notes
    assert imported.bought_kwh() == pytest.approx((2 * 332 + 92) * METERED_KWH_PER_KM)
    assert len(load(files, terminus_kw=0).duties) == 5


def test_a_trip_beyond_the_range_gets_a_bus_with_a_larger_battery(load):
    trips = [
        Trip("a", "05:00", "05:30", 10, 0, "B"),
        Trip("b", "05:40", "11:00", 0, 400, "B"),
        Trip("c", "11:10", "11:40", 400, 410, "B"),
    ]
    imported = load(files_of(trips))
    assert imported.by_trip("battery_kwh") == {"a": "", "b": "750", "c": ""}  # 412 * 1.43 / 0.8 = 736 kWh
    assert imported.bought_kwh() == pytest.approx((420 + 6 * 6) * METERED_KWH_PER_KM)


def test_other_prices_replace_the_synthetic_ones(load, data):
    files = files_of(shuttle(4, 20, 50, 10), calendar=CALENDAR + "daily,1,1,1,1,1,1,1,20200101,20201231\n")
    imported = load(files, "2020-03-04")
    prices = {"markets.day_ahead.prices": str(data / "prices" / "entsoe_nl_2020.csv")}
    assert "prices are synthetic, in EUR" in imported.notes and imported.case["currency"] == "EUR"
    assert imported.bought_kwh(**prices) == pytest.approx(92 * METERED_KWH_PER_KM)


def tangle(seed):
    """Blocks with breaks of every length, dead runs, trips of no length, overlaps, and trips without a block."""
    draw, trips = random.Random(seed), []
    for block in ("A", "B", "C", "D", "E", ""):
        minute, place = draw.randrange(600), 0
        while minute < 1600:
            origin, place = draw.choice([place] * 5 + [0, 8]), draw.choice([0, 0.1, 8, 25, 25, 60, 130])
            arrives = minute + draw.choice([0, 1, 20, 45, 90])
            times = (f"{at // 60}:{at % 60:02}" for at in (minute, arrives))
            trips.append(Trip(f"t{len(trips)}", *times, origin, place, block))
            minute = max(arrives + draw.choice([-1, 0, 0, 2, 6, 12, 12, 25, 40, 70, 200]), 0)
    return trips


@pytest.mark.parametrize("seed", range(5))
def test_any_timetable_runs_even_with_its_margin_used_up(load, seed):
    trips, draw = tangle(seed), random.Random(seed)
    files = files_of(trips)
    calls = files["stop_times.txt"].splitlines()
    for at in range(1, len(calls), 2):
        second = f":{draw.randrange(60):02},"
        calls[at : at + 2] = [call.replace(":00,", second) for call in calls[at : at + 2]]
    battery_kwh, charger_kw = draw.choice([200, 300, 450]), draw.choice([30, 100])
    imported = load(
        files | {"stop_times.txt": "\n".join(calls)}, battery_kwh=battery_kwh, charger_kw=charger_kw
    )
    rows = imported.table("trips")
    assert sorted(rows["trip_id"]) == sorted(trip.name for trip in trips)
    assert imported.bought_kwh(**{"bidders.buses.kwh_per_km": 1.43}) == pytest.approx(
        rows["km"].sum() * 1.43 / 0.95
    )


@pytest.mark.parametrize("key", ["chargers", "grid_kw"])
def test_the_smaller_depot_that_the_notes_offer_is_enough(load, key):
    imported = load(files_of(tangle(2)))
    fleet, offered = (
        imported.case["bidders"]["buses"],
        int(re.search(rf"with {key} = (\d+)", imported.notes)[1]),
    )
    assert offered < fleet["chargers"] * (100 if key == "grid_kw" else 1)
    bought_kwh = imported.bought_kwh(**{f"bidders.buses.{key}": offered, "bidders.buses.kwh_per_km": 1.43})
    assert bought_kwh == pytest.approx(imported.table("trips")["km"].sum() * 1.43 / 0.95)


def test_the_order_of_rows_changes_nothing(load):
    files = files_of([*tangle(0), *(replace(trip, name=f"twin {trip.name}") for trip in tangle(0)[::3])])
    shuffled = {}
    for name, text in files.items():
        header, *rows = text.splitlines()
        shuffled[name] = "\n".join([header, *random.Random(0).sample(rows, len(rows))])
    one, other = load(files), load(shuffled)
    assert one.case == other.case
    assert one.table("trips").equals(other.table("trips"))
