"""Text with commas, semicolons, tabs or bars between its cells. Rows may differ in length."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auction.files.limits import refuse_above, refuse_large_table
from auction.files.options import ReadOptions
from auction.files.sheet import NO_DELIMITER, Sheet, tidy_cells
from auction.files.text import decode
from clearing.arrays import Ints
from clearing.errors import InputError

_ROWS_AT_ONCE = 20_000
_ONE_VALUE = re.compile(r"[^,;\t|]*|[-+\u2212\d\s.,']+")


def read_delimited(raw: bytes, name: str, options: ReadOptions) -> Sheet:
    text, assumed_encoding = decode(raw, name, options.encoding)
    refuse_above(name, text.count("\n"), "rows")
    head = text[:200_000].lstrip()
    if re.match(r"(?i)<(!doctype|html|\?xml)|%PDF|[\[{]\s*[\[{\"]", head):
        raise InputError(
            f"{name}: this is a web page, XML, JSON or PDF, not a table. Export it as CSV or xlsx."
        )
    delimiter = options.binding("delimiter") or _find_delimiter(head, options.delimiter)
    refuse_above(name, text.count(delimiter), "cells")
    physical = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    quoted = '"' in text
    del text
    if quoted and not _quotes_are_idle(physical, delimiter):
        rows, lines = _split_quoted(physical, delimiter, name)
    else:
        physical = pc.replace_substring(physical, '"', "") if quoted else physical
        refuse_above(name, pc.max(pc.count_substring(physical, delimiter)).as_py() + 1, "columns")
        rows, lines = pc.split_pattern(physical, delimiter), np.arange(1, len(physical) + 1)
    cells, lines, _ = tidy_cells(_columns(rows, name), lines)
    return Sheet(name, cells, lines, options, delimiter=delimiter, assumed_encoding=assumed_encoding)


def _find_delimiter(head: str, preferred: str | None) -> str:
    """The mark that cuts the first lines into the most cells that each look like one value."""
    lines = [line[:20_000] for line in head.split("\n") if line.strip()][:200]
    scores = {NO_DELIMITER: 0}
    for mark in (preferred or "") + "\t;,|":
        rows = [
            next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines if mark in line
        ]
        rows = [row for row in rows if len(row) > 1]
        # A header has letters. Without one, the commas are the decimal marks of a single column.
        if any(re.search(r"[^\W\d]", cell) for row in rows for cell in row):
            scores[mark] = sum(bool(_ONE_VALUE.fullmatch(cell)) for row in rows for cell in row)
    return max(scores, key=scores.__getitem__)


def _quotes_are_idle(physical: pa.Array, delimiter: str) -> bool:
    """Whether quotes only wrap cells that do not need them, so that the fast split is right."""
    mark = f"\\x{ord(delimiter):02x}"
    cell = f'([^"{mark}]*|"[^"{mark}]*")'
    return pc.all(pc.match_substring_regex(physical, f"^{cell}({mark}{cell})*$")).as_py()


def _split_quoted(physical: pa.Array, delimiter: str, name: str) -> tuple[pa.Array, Ints]:
    """Rows of cells, and the line on which each begins: a quoted cell may hold delimiters and line ends."""
    reader = csv.reader(_each_line(physical), delimiter=delimiter, skipinitialspace=True)
    last_lines = [0]
    chunks: list[pa.Array] = []
    try:
        while True:
            chunk = []
            for row in islice(reader, _ROWS_AT_ONCE):
                if reader.line_num > last_lines[-1] + 1:
                    # Read leniently, a stray quote would swallow the lines after it.
                    spanned = _each_line(physical[last_lines[-1] : reader.line_num])
                    list(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
                chunk.append(row)
                last_lines.append(reader.line_num)
            if not chunk:
                return pa.concat_arrays(chunks), np.array(last_lines[:-1]) + 1
            chunks.append(pa.array(chunk, pa.list_(pa.large_string())))
    except csv.Error:
        raise InputError(
            f'{name}, line {last_lines[-1] + 1}: a quotation mark (") is not closed, or a cell is '
            "far too long. Close or remove it."
        ) from None


def _each_line(physical: pa.Array) -> Iterator[str]:
    for first in range(0, len(physical), _ROWS_AT_ONCE):
        yield from (line + "\n" for line in physical[first : first + _ROWS_AT_ONCE].to_pylist())


def _columns(rows: pa.Array, name: str) -> Iterator[pa.Array]:
    offsets = np.asarray(rows.offsets, dtype=np.int64)
    widths = np.diff(offsets)
    refuse_large_table(name, len(rows) - 1, int(widths.max()))
    for at in range(widths.max()):
        yield rows.values.take(pa.array(offsets[:-1] + at, mask=widths <= at))
