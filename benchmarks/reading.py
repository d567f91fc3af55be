"""Time and memory of the file reader at the usual size and at ten times that, on synthetic files.

Each measurement has a process of its own. pandas, which checks nothing, reads the same file for scale.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from auction.files import CaseFiles, Column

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
    peak_kb, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    if path.stem == "frequency":
        files.series(path.name, "frequency_hz")
    else:
        files.table(path.name, ORDERS)
    ended = time.process_time()
    grown_mb = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak_kb) / 1000
    if path.suffix == ".csv":
        pd.read_csv(path, parse_dates=["start"])
    elif path.suffix == ".xlsx":
        pd.read_excel(path, engine="calamine")
    else:
        pd.read_parquet(path)
    return ended - began, grown_mb, time.process_time() - ended


def main() -> None:
    print("| File | Rows | CPU s | Added memory, MB | pandas, CPU s |\n|---|--:|--:|--:|--:|")
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        for name, usual in USUAL_ROWS.items():
            for rows in (usual, 10 * usual):
                pool.submit(write, Path(folder, name), rows).result()
                seconds, megabytes, pandas_seconds = pool.submit(measure, Path(folder, name)).result()
                print(f"| {name} | {rows:,} | {seconds:.2f} | {megabytes:.0f} | {pandas_seconds:.2f} |")


if __name__ == "__main__":
    main()
