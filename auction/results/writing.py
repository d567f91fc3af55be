"""Writes a result's files."""

import json
from pathlib import Path

from auction.report.run import run_report
from auction.results.csv_text import write_csv
from auction.results.folder import staged
from auction.results.result import Result
from auction.results.tables import COLUMNS

RESULT_FILES = [*(f"{name}.csv" for name in COLUMNS), "summary.json", "report.html"]


def write_result(result: Result, folder: Path) -> None:
    with staged(folder) as stage:
        for name, table in result.tables.items():
            write_csv(table, stage / f"{name}.csv")
        (stage / "summary.json").write_text(json.dumps(result.summary, indent=2) + "\n", encoding="utf-8")
        (stage / "report.html").write_text(run_report(result), encoding="utf-8")
