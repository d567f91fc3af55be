"""What `run` returns."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from auction.case.loading import Case
from auction.day.record import DayRecord
from auction.results.summary import summarise
from auction.results.tables import COLUMNS, DayResult, Parts, joined


@dataclass(frozen=True, eq=False)
class Result:
    """The tables of the result files, with times in the case's zone. `tables` has them all, by file name."""

    prices: pd.DataFrame
    awards: pd.DataFrame
    flows: pd.DataFrame
    schedules: pd.DataFrame
    settlement: pd.DataFrame
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    case: Case = field(repr=False)
    days: list[DayRecord] = field(repr=False)  # for the report; not meant for other programs

    @classmethod
    def of(cls, case: Case, days: list[DayResult], warnings: list[str]) -> "Result":
        parts: Parts = defaultdict(list)
        for day in days:
            for name, table in day.tables.items():
                parts[name].append(table)
        tables = joined(parts)
        tables |= {
            name: pd.DataFrame(columns=columns) for name, columns in COLUMNS.items() if name not in tables
        }
        tables["settlement"] = (
            tables["settlement"].groupby(["bidder", "market", "item"], as_index=False).sum()
        )
        summary = summarise(case, days, tables["settlement"], warnings)
        fixed = {name: tables[name] for name in COLUMNS}
        return cls(**fixed, summary=summary, tables=tables, case=case, days=[day.record for day in days])

    def write(self, folder: str | Path) -> None:
        """Write the result files and the report, whole or not at all."""
        from auction.results.writing import write_result

        write_result(self, Path(folder))
