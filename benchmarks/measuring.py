"""What every benchmark needs: real files, a process of its own, its peak memory, and a Markdown table."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

from benchmarks import DATA

Measured = TypeVar("Measured")


def real_files(name: str) -> Path:
    if not (DATA / name).exists():
        sys.exit(f"{DATA / name} is absent; set FLEETCLEAR_DATA to the folder of publishers' files")
    return DATA / name


def in_new_process(function: Callable[..., Measured], *arguments: Any) -> Measured:
    """No cache of an earlier run can then help, and the peak memory is this run's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_mb(usage: resource.struct_rusage | None = None) -> float:
    """Of this process so far, unless another's usage is given. macOS counts it in bytes, and Linux in KiB."""
    most = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return most * (1 if sys.platform == "darwin" else 1024) / 1e6


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_headings(*headings: str) -> None:
    print_row(*headings)
    print("|---" + "|--:" * (len(headings) - 1) + "|")
