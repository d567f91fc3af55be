"""A study of `campus` at PJM's real prices of 2025, by three bid formats: time, speed-up and memory.

Each measurement is the whole command in a process of its own, from its start to the written report. The year takes
most of the time; `python -m benchmarks.study 90` runs a shorter span in its place.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from auction.study.writing import STORE_FOLDER
from benchmarks.measuring import real_files

FORMATS = ("asap", "steps", "exact")
YEAR_DAYS = 364  # the file ends in the first hour of 31 December
SHORT_DAYS = 30


@dataclass
class Measured:
    seconds: float = 0.0
    running_s: float = 0.0  # from the first run stored to the last
    main_mb: float = 0.0
    worker_mb: float = 0.0


def measure(days: int, workers: int, folder: Path) -> Measured:
    """Memory is the most that was resident in any one process, sampled five times a second."""
    command = [sys.executable, "-m", "auction", "study", "campus", "--out", str(folder)]
    command += ["--set", f"markets.day_ahead.prices={real_files('prices/pjm_rto_2025.csv')}"]
    command += ["--set", "study.first_day=2025-01-01", "--days", str(days), "--workers", str(workers)]
    command += ["--vary", f"bidders.campus.bid={','.join(FORMATS)}"]
    measured, start = Measured(), time.perf_counter()
    main = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while main.poll() is None:
        with suppress(psutil.Error):
            measured.main_mb = max(measured.main_mb, main.memory_info().rss / 1e6)
            for worker in main.children():
                measured.worker_mb = max(measured.worker_mb, worker.memory_info().rss / 1e6)
        time.sleep(0.2)
    measured.seconds = time.perf_counter() - start
    if main.returncode:
        raise SystemExit(f"the study ended with status {main.returncode}")
    stored = [entry.stat().st_mtime for entry in (folder / STORE_FOLDER).iterdir()]
    measured.running_s = max(stored) - min(stored)
    return measured


def main(long_days: int) -> None:
    plan = {
        "one worker": (SHORT_DAYS, 1, "one"),
        "two workers": (SHORT_DAYS, 2, "two"),
        "long": (long_days, 2, "long"),
        "long, again from the store": (long_days, 2, "long"),
    }
    print("| Study | Days | Runs | Workers | Time (s) | Main process (MB) | Largest worker (MB) |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, (days, workers, folder) in plan.items():
            each = found[name] = measure(days, workers, Path(scratch, folder))
            figures = f"{each.seconds:.1f} | {each.main_mb:.0f} | {each.worker_mb:.0f}"
            print(f"| {name} | {days} | {days * len(FORMATS):,} | {workers} | {figures} |", flush=True)
        same = len({Path(scratch, folder, "results.csv").read_bytes() for folder in ("one", "two")}) == 1
    one, two, long, _ = found.values()
    print(f"\nTwo workers are {one.seconds / two.seconds:.2f} times as fast as one, start-up included.")
    print(
        f"From the first finished run to the last, they are {one.running_s / two.running_s:.2f} times as fast."
    )
    print(f"Their results.csv is {'identical' if same else 'NOT identical'}.")
    print(
        f"From {SHORT_DAYS} days to {long_days}, memory grows {long.worker_mb / two.worker_mb:.2f} times in a "
        f"worker, and {long.main_mb / two.main_mb:.2f} times in the main process."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else YEAR_DAYS)
