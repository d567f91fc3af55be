"""Real feeds from the zip archive to the minute schedules on disk, by the two commands that a user types.

Times are on the wall clock and include starting Python. The memory is the larger of the two commands' peaks.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.measuring import peak_mb, real_files

DAYS = [
    ("skagit", "2024-11-04", ""),
    ("cairns", "2014-06-04", ""),
    ("halifax", "2025-10-01", ""),
    ("halifax", "2025-10-01", "chargers=160"),
    ("halifax", "2025-10-01", "grid_kw=16000"),
]


def measure(*words: object) -> tuple[float, float]:
    """Seconds and peak MB of one command."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "auction", *map(str, words)], stdout=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: fleetclear {' '.join(map(str, words))}")
    return time.perf_counter() - began, peak_mb(usage)


def row(feed: Path, day: str, depot: str, folder: Path) -> str:
    case, result = folder / "case", folder / "result"
    import_s, import_mb = measure("import", "gtfs", feed, "--date", day, "--out", case)
    run_s, run_mb = measure(
        "run", case, "--out", result, *(["--set", f"bidders.buses.{depot}"] if depot else [])
    )
    trips = pd.read_csv(case / "trips.csv", dtype=str)
    fleet = json.loads((result / "summary.json").read_text(encoding="utf-8"))["bidders"]["buses"]
    return (
        f"| {feed.stem.title()}, {day} | {depot or 'as imported'} | {len(trips):,} | {trips['vehicle'].nunique()} "
        f"| {fleet['energy_kwh']:,.0f} | {fleet['shortfall_kwh']:g} | {import_s:.1f} | {run_s:.1f} "
        f"| {max(import_mb, run_mb):.0f} |"
    )


def main() -> None:
    feeds = real_files("gtfs")
    print(
        "| Feed | Depot | Trips | Buses | Bought, kWh | Shortfall, kWh | Import, s | Run, s | Peak memory, MB |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, day, depot in DAYS:
        with tempfile.TemporaryDirectory() as folder:
            print(row(feeds / f"{name}.zip", day, depot, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
