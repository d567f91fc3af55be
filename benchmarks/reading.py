"""Time and memory of the file reader at the usual size and at ten times that, on synthetic files.

Each measurement has a process of its own. pandas, which checks nothing, reads the same file for scale.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from auction.files import CaseFiles, Column
from benchmarks.measuring import in_new_process, peak_mb

ORDERS = [
    Column("id", "text"),
    Column("side", "text", choices=("buy", "sell")),
    Column("start", "time"),
    Column("price", "number"),
    Column("mw", "number", minimum=0),
]
USUAL_ROWS = {
    "orders.csv": 100_000,
    "orders.parquet": 100_000,
    "orders.xlsx": 20_000,
    "frequency.csv": 86_400,
}


def write(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    if path.stem == "frequency":
        starts = pd.date_range("2025-01-01", periods=rows, freq="s")
        frame = pd.DataFrame({"start": starts, "frequency_hz": random.normal(50, 0.02, rows).round(3)})
    else:
        frame = pd.DataFrame(
            {
                "id": np.arange(rows),
                "side": random.choice(["buy", "sell"], rows),
                "start": random.choice(pd.date_range("2025-01-01", periods=96, freq="15min"), rows),
                "price": random.normal(80, 90, rows).round(2),
                "mw": random.uniform(0, 50, rows).round(1),
            }
        )
    {".csv": frame.to_csv, ".parquet": frame.to_parquet, ".xlsx": frame.to_excel}[path.suffix](
        path, index=False
    )


def measure(path: Path) -> tuple[float, float, float]:
    """Our CPU seconds, the growth of peak memory in MB, and pandas' CPU seconds."""
    files = CaseFiles(path.parent, "Europe/Berlin")
    before_mb, began = peak_mb(), time.process_time()
    if path.stem == "frequency":
        files.series(path.name, "frequency_hz")
    else:
        files.table(path.name, ORDERS)
    ended = time.process_time()
    grown_mb = peak_mb() - before_mb
    if path.suffix == ".csv":
        pd.read_csv(path, parse_dates=["start"])
    elif path.suffix == ".xlsx":
        pd.read_excel(path, engine="calamine")
    else:
        pd.read_parquet(path)
    return ended - began, grown_mb, time.process_time() - ended


def main() -> None:
    print("| File | Rows | CPU s | Added memory, MB | pandas, CPU s |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, usual in USUAL_ROWS.items():
            for rows in (usual, 10 * usual):
                in_new_process(write, Path(folder, name), rows)
                seconds, megabytes, pandas_seconds = in_new_process(measure, Path(folder, name))
                print(f"| {name} | {rows:,} | {seconds:.2f} | {megabytes:.0f} | {pandas_seconds:.2f} |")


if __name__ == "__main__":
    main()
