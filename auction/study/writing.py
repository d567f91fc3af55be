"""Writes a study's files."""

import json
import re
from pathlib import Path

import pandas as pd

from auction.report.study import study_report
from auction.results.csv_text import write_csv
from auction.results.folder import staged
from auction.study.result import StudyResult

STUDY_FILES = ["results.csv", "differences.csv", "warm_up.csv", "results.nc", "summary.json", "report.html"]
STORE_FOLDER = ".store"


def write_study(result: StudyResult, folder: Path) -> None:
    tables = {"results": result.results, "differences": result.differences}
    if result.study.settings.warm_up_days:
        tables["warm_up"] = result.warm_up
    with staged(folder) as stage:
        for name, table in tables.items():
            write_csv(_as_typed(table, result), stage / f"{name}.csv")
        _write_netcdf(result, stage / "results.nc")
        (stage / "report.html").write_text(study_report(result), encoding="utf-8")
        (stage / "summary.json").write_text(json.dumps(result.summary, indent=2) + "\n", encoding="utf-8")


def _as_typed(table: pd.DataFrame, result: StudyResult) -> pd.DataFrame:
    """Varied numbers as they were given: rounding would make two small values one."""
    numeric = (axis for axis in result.study.axes if axis.is_numeric)
    return table.assign(
        **{axis.name: table[axis.name].map({n: str(n) for n in axis.labels}) for axis in numeric}
    )


def _write_netcdf(result: StudyResult, path: Path) -> None:
    """netCDF allows no slash or control character in a name, so these are written as in a URL."""
    dataset = result.dataset
    escaped = {
        name: re.sub(r"[%/\x00-\x1f]", lambda at: f"%{ord(at[0]):02X}", str(name))
        for name in dataset.variables
    }
    dataset.rename({name: new for name, new in escaped.items() if new != name}).to_netcdf(
        path, engine="h5netcdf"
    )
