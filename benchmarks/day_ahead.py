"""The day-ahead auction beside ASSUME and PyPSA, at exchange scale, and on Italy's real books.

    python -m benchmarks.day_ahead [rivals] [scale] [italy]

The other tools run in the environment that FLEETCLEAR_RIVALS names. If it does not exist, it is made:
ASSUME is under the AGPL, and never a dependency. fleetclear's time is `auction.run` with its audit.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import auction
from benchmarks.day_ahead_cases import SYNTHETIC_START, Italy, synthetic_links, synthetic_orders, write_case
from benchmarks.measuring import in_new_process, peak_mb, print_row, real_files

RIVALS = {
    "assume": "ASSUME {}, complex clearing",
    "assume-simple": "ASSUME {}, sorting only",
    "pypsa": "PyPSA {}",
}
BOOKS = {
    "steps only": ({}, ["assume", "assume-simple", "pypsa"]),
    "300 blocks": ({"blocks": 300}, ["assume"]),
    "300 blocks, 3 times as large": ({"blocks": 300, "block_size": 3, "seed": 1}, ["assume"]),
}
LARGE_BOOKS = {"1,000 blocks": 1, "1,000 blocks, 8 times as large": 8}


def timed(folder: Path, repeats: int = 1) -> tuple[float, auction.Result]:
    case, seconds = auction.load_case(folder), []
    for _ in range(repeats):
        began = time.perf_counter()
        result = auction.run(case)
        seconds.append(time.perf_counter() - began)
    if result.summary["audit"]:
        raise SystemExit(f"{folder.name} fails its audit: {result.summary['audit']}")
    return min(seconds), result


def rivals_python() -> Path:
    folder = Path(os.environ.get("FLEETCLEAR_RIVALS", Path(tempfile.gettempdir()) / "fleetclear-rivals"))
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "assume-framework==0.6.0", "pypsa"], check=True)
    return python


def beside_rivals(scratch: Path) -> None:
    print("Synthetic books of 24 periods with 400 sell and 100 buy steps each; the best of several runs.\n")
    print("| Book | Tool | Seconds | Times fleetclear's | Welfare | Gap |\n|---|---|---|---|---|---|")
    script, python = Path(__file__).resolve().with_name("day_ahead_rivals.py"), rivals_python()
    for name, (shape, tools) in BOOKS.items():
        folder = write_case(scratch / name, SYNTHETIC_START, "UTC", orders=synthetic_orders(**shape))
        seconds, result = timed(folder, repeats=3)
        welfare, gap = result.summary["welfare"], result.summary["gaps"]["day_ahead"]
        print(f"| {name} | fleetclear | {seconds:.3f} | 1 | {welfare:,.2f} | {gap:,.2f} |", flush=True)
        for tool in tools:
            command = [python, script, tool, folder / "orders.csv", "2" if shape else "3"]
            output = subprocess.run(
                command, check=True, stdout=subprocess.PIPE, text=True, cwd=scratch
            ).stdout
            theirs = json.loads(output.splitlines()[-1])
            figures = (
                f"{theirs['seconds']:.3f} | {theirs['seconds'] / seconds:.1f} | {theirs['welfare']:,.2f}"
            )
            print(f"| {name} | {RIVALS[tool].format(theirs['version'])} | {figures} | |", flush=True)


def _large_row(folder: Path) -> str:
    began = time.perf_counter()
    seconds, result = timed(folder)
    loading, peak_gb = time.perf_counter() - began - seconds, peak_mb() / 1000
    welfare, gap = result.summary["welfare"], result.summary["gaps"]["day_ahead"]
    return f"{loading:.1f} | {seconds:.1f} | {peak_gb:.1f} | {welfare:,.0f} | {gap:,.0f}"


def at_scale(scratch: Path) -> None:
    print("Synthetic books of 96 periods, 20 zones and 1,000,320 steps.\n")
    print("| Book | Seconds to load | Seconds to run | Peak GB | Welfare | Gap |\n|---|---|---|---|---|---|")
    for name, size in LARGE_BOOKS.items():
        orders = synthetic_orders(96, 20, sellers=417, buyers=104, blocks=1000, block_size=size)
        folder = write_case(
            scratch / "large", SYNTHETIC_START, "UTC", "15min", orders=orders, links=synthetic_links(20, 500)
        )
        print_row(name, in_new_process(_large_row, folder))


def on_italy(scratch: Path) -> None:
    italy = Italy(real_files("italy").parent)
    print("| Italy | Orders | Seconds | Largest price error | Blocks | Decided as published | Gap |")
    print("|---|---|---|---|---|---|---|")
    for day in italy.days:
        seconds, result = timed(italy.write(day, scratch / day))
        agrees, gap = italy.agrees_on_blocks(day, result.awards), result.summary["gaps"]["day_ahead"]
        figures = (
            f"{italy.price_errors(day, result.prices).max():.4f} | {len(agrees)} | {agrees.sum()} | {gap:.2f}"
        )
        print(f"| {day} | {result.awards['id'].nunique():,} | {seconds:.2f} | {figures} |", flush=True)


def main() -> None:
    parts = {"rivals": beside_rivals, "scale": at_scale, "italy": on_italy}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](Path(scratch))
            print()


if __name__ == "__main__":
    main()
