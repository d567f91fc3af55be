"""Workbooks and Parquet files, whose cells have types."""

import datetime as dt
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineWorkbook, SheetTypeEnum

from auction.files.limits import refuse_above, refuse_large_table
from auction.files.options import ReadOptions
from auction.files.sheet import Sheet, tidy_cells
from auction.files.xlsx_parts import Cell
from clearing.arrays import Flags

_EXACT_INTEGERS = 2**53
_SPREADSHEET_DAY_ZERO = dt.datetime(1899, 12, 31)


def read_workbook(
    raw: bytes, name: str, options: ReadOptions, failed: Mapping[str, Mapping[Cell, str]]
) -> list[Sheet]:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    tabs = [tab.name for tab in workbook.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
    sheets = []
    for tab in tabs:
        rows = workbook.get_sheet_by_name(tab).to_python(skip_empty_area=False)
        refuse_large_table(name, len(rows), len(rows[0]) if rows else 0)
        columns = [_spell_column(column) for column in _with_failures(rows, failed.get(tab, {})).T]
        cells, lines, typed = tidy_cells(
            (texts for texts, _ in columns), np.arange(1, len(rows) + 1), [typed for _, typed in columns]
        )
        sheets.append(
            Sheet(f"{name}, sheet {tab}" if tabs[1:] else name, cells, lines, options, typed, tab=tab)
        )
    return sheets


def _with_failures(rows: list[list[Any]], failed: Mapping[Cell, str]) -> np.ndarray:
    grid = np.array(rows, dtype=object)
    for cell, text in failed.items():
        if rows and cell[0] < grid.shape[0] and cell[1] < grid.shape[1]:
            grid[cell] = text
    return grid


def _spell_column(column: np.ndarray) -> tuple[pa.Array, Flags]:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    texts = pa.array([_spell(value) for value in values], pa.large_string())
    return texts.take(codes), np.array([isinstance(value, int | float) for value in values], dtype=bool)[
        codes
    ]


def _spell(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < _EXACT_INTEGERS else repr(value)
    if isinstance(value, dt.time):
        value = dt.datetime.combine(_SPREADSHEET_DAY_ZERO, value)
    if isinstance(value, dt.date) and value.year <= 1900:  # a clock time such as 25:10, formatted as a date
        value = dt.datetime.fromisoformat(value.isoformat()) - _SPREADSHEET_DAY_ZERO
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, dt.datetime) and not 5_000 < value.microsecond < 995_000:
        # Times filled down a column drift by milliseconds, because they are stored as fractions of a day.
        value = (value + dt.timedelta(milliseconds=5)).replace(microsecond=0)
    return str(value)


def read_parquet(raw: bytes, name: str, options: ReadOptions) -> Sheet:
    file = pq.ParquetFile(io.BytesIO(raw))
    layout = file.metadata
    refuse_large_table(name, layout.num_rows, layout.num_columns)
    unpacked = sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
    refuse_above(name, unpacked, "bytes when unpacked")
    table = file.read(use_threads=False)
    columns, typed = [], []
    for header, column in zip(table.column_names, table.columns, strict=True):
        if header.startswith("__index_level_") and pa.types.is_integer(column.type):
            continue
        texts, is_number = _spell_array(column.combine_chunks())
        columns.append(
            pa.concat_arrays([pa.array([header], pa.large_string()), texts.cast(pa.large_string())])
        )
        typed.append(np.full(len(table) + 1, is_number))
    cells, lines, flags = tidy_cells(columns, np.arange(1, len(table) + 2), typed)
    return Sheet(name, cells, lines, options, flags)


def _spell_array(array: pa.Array) -> tuple[pa.Array, bool]:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_floating(kind):
        whole = pc.and_(pc.equal(pc.floor(array), array), pc.less(pc.abs(array), float(_EXACT_INTEGERS)))
        integers = array.cast(pa.int64(), safe=False).cast(pa.string())
        return pc.if_else(pc.is_nan(array), "", pc.if_else(whole, integers, array.cast(pa.string()))), True
    if pa.types.is_timestamp(kind) and kind.tz:
        return pc.binary_join_element_wise(
            array.cast(pa.timestamp(kind.unit)).cast(pa.string()), "Z", ""
        ), False
    if pa.types.is_duration(kind) or pa.types.is_nested(kind):
        return pa.array(["" if value is None else _spell(value) for value in array.to_pylist()]), False
    return array, pa.types.is_integer(kind) or pa.types.is_decimal(kind)
