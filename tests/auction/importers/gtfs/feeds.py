"""Small synthetic feeds. A stop is named by its distance north of 50 degrees, in km."""

import tomllib
from dataclasses import dataclass
from math import pi
from pathlib import Path

import pandas as pd

import auction
from auction.importers import import_case

KM_PER_DEGREE = 6371 * pi / 180
WEDNESDAY = "2025-01-15"
CALENDAR = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"


def north(km):
    return f"{50 + km / KM_PER_DEGREE:.7f},8"


@dataclass
class Trip:
    name: str
    leaves: str
    arrives: str
    origin: float = 0
    destination: float = 10
    block: str = ""
    service: str = "daily"
    route: str = "bus"
    shape: str = ""
    stated: float | None = None


def files_of(trips, /, **others):
    """`others` replace files, by their names without .txt; None removes one."""
    calls = []
    for trip in trips:
        stated = abs(trip.destination - trip.origin) if trip.stated is None else trip.stated
        calls.append(f"{trip.name},{trip.leaves}:00,{trip.leaves}:00,{trip.origin},1,0\n")
        calls.append(f"{trip.name},{trip.arrives}:00,{trip.arrives}:00,{trip.destination},2,{stated}\n")
    stops = sorted({km for trip in trips for km in (trip.origin, trip.destination)})
    files = {
        "agency": "agency_name,agency_timezone\nSynthetic,Europe/Berlin\n",
        "routes": "route_id,route_type\nbus,3\n",
        "calendar": CALENDAR + "daily,1,1,1,1,1,1,1,20250101,20251231\n",
        "trips": "route_id,service_id,trip_id,block_id,shape_id\n"
        + "".join(f"{each.route},{each.service},{each.name},{each.block},{each.shape}\n" for each in trips),
        "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled\n"
        + "".join(calls),
        "stops": "stop_id,stop_name,stop_lat,stop_lon\n"
        + "".join(f"{km},Km {km},{north(km)}\n" for km in stops),
    }
    return {f"{name}.txt": text for name, text in (files | others).items() if text is not None}


def shuttle(count, km, drive_min, break_min, block="B"):
    """Back and forth from 05:00."""

    def clock(minute):
        return f"{5 + minute // 60:02}:{minute % 60:02}"

    starts = [turn * (drive_min + break_min) for turn in range(count)]
    return [
        Trip(
            f"{block}t{turn:02}",
            clock(at),
            clock(at + drive_min),
            km * (turn % 2),
            km * (1 - turn % 2),
            block,
        )
        for turn, at in enumerate(starts)
    ]


def write_feed(folder, files):
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


@dataclass
class Imported:
    folder: Path

    @classmethod
    def of(cls, feed, folder, date=WEDNESDAY, **changes):
        import_case("gtfs", [feed], folder, date, changes)
        return cls(folder)

    def table(self, name):
        texts = dict.fromkeys(("trip_id", "vehicle", "block", "site", "termini", "battery_kwh"), str)
        return pd.read_csv(self.folder / f"{name}.csv", dtype=texts, keep_default_na=False)

    def by_trip(self, column, table="trips"):
        return self.table(table).set_index("trip_id")[column].to_dict()

    @property
    def duties(self):
        return sorted(self.table("trips").groupby("vehicle")["trip_id"].agg(list))

    @property
    def case(self):
        return tomllib.loads((self.folder / "case.toml").read_text(encoding="utf-8"))

    @property
    def notes(self):
        return "\n".join(self.case["notes"])

    def bought_kwh(self, **overrides):
        """Run the case, which must pass its audit with no shortfall and no warning."""
        summary = auction.run(auction.load_case(self.folder, overrides)).summary
        assert (summary["audit"], summary["warnings"]) == ([], [])
        assert summary["bidders"]["buses"]["shortfall_kwh"] == 0
        return summary["bidders"]["buses"]["energy_kwh"]
