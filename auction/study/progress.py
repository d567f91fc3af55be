"""The progress bar, which counts simulated days."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

_LOG_EVERY_S = 30


@contextmanager
def days_bar(days: Mapping[str, int], shown: bool) -> Iterator[Callable[[str, int], None]]:
    """`days` are by run. Yields a function that takes a run and how many of its days are over.

    Where the output is no terminal, a line now and then stands for the bar.
    """
    console, total = Console(stderr=True, highlight=False), sum(days.values())
    drawn = shown and bool(total) and (console.is_terminal or console.is_jupyter)
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        "days,",
        TimeElapsedColumn(),
        "gone,",
        TimeRemainingColumn(),
    )
    bar = Progress(
        *columns, "left", console=console, disable=not drawn, refresh_per_second=2, speed_estimate_period=120
    )
    task, done, lock = bar.add_task("", total=total), dict[str, int](), threading.Lock()
    logged = time.monotonic()

    def days_done(run: str, count: int) -> None:
        nonlocal logged
        with lock:
            before = done.get(run, 0)
            done[run] = max(before, count)
            bar.advance(task, done[run] - before)
            if shown and not drawn and time.monotonic() - logged > _LOG_EVERY_S:
                logged, state = time.monotonic(), bar.tasks[0]
                left = f", {timedelta(seconds=state.time_remaining)} left" if state.time_remaining else ""
                console.print(f"{state.completed:,.0f} of {total:,} days{left}")

    if drawn:
        bar.start()
    try:
        yield days_done
    finally:
        if drawn:
            bar.stop()
