"""A study in a few lines."""

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from auction.report.study.wording import change, described, label_of, level, shows_level, variant_names
from auction.report.wording import count
from auction.study.collection import Failure
from auction.study.result import StudyResult

_MOST_VARIANTS = 12
_MOST_METRICS = 6
_MOST_FAILURES = 20


def print_study(result: StudyResult, console: Console) -> None:
    study, names, rows = result.study, variant_names(result.study), result.compared
    console.print(study.name, style="bold")
    reused = f", of which {result.reused_runs:,} came from the store" if result.reused_runs else ""
    console.print(f"{described(study)} {count(result.runs, 'run')}{reused}.")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in ("", "Mean", "Change (95% interval)"):
        table.add_column(title, justify="right" if title else "left", overflow="fold")
    for metric in result.leading_metrics[:_MOST_METRICS]:
        table.add_row(label_of(metric, study, with_unit=True), style="bold")
        own = rows[rows["metric"] == metric]
        means = own["mean"].map(level) if shows_level(metric, study) else pd.Series("", own.index)
        if len(own) == len(names) > 2 and (own["verdict"][1:] == "same").all():
            table.add_row("  every variant", means.iloc[0], "no change")
            continue
        for row in own.head(_MOST_VARIANTS).itertuples():
            table.add_row(f"  {names[row.Index]}", means[row.Index], change(row))
    if table.rows:
        console.print(table)
    if len(names) > _MOST_VARIANTS:
        console.print(
            f"These are the first {_MOST_VARIANTS} variants. differences.csv has all {len(names):,}."
        )


def print_failures(result: StudyResult, console: Console) -> None:
    """Runs that fail for the same reason share a line."""
    alike: dict[str, list[Failure]] = {}
    for failure in result.failures:
        alike.setdefault(failure.message, []).append(failure)
    for first, *others in list(alike.values())[:_MOST_FAILURES]:
        more = f" ({count(len(others), 'more run')} likewise.)" if others else ""
        console.print(f"failed: {first}{more}", style="red")
