"""Tells a table's rows from the comments, repeated headers and closing notes among them."""

import re
from dataclasses import dataclass

import numpy as np

from auction.files.sheet import Sheet
from clearing.arrays import Flags

_VALUE = re.compile(r"[-+\u2212€$£]?[.,]?\d|[^\W\d]{3,9}\.?,? \d\d?,? .*\d")
_PROSE = re.compile(r"(?i)[#*©(].*\s|//|[-=_*`]{3}|[^\W\d][^:]*:( |$)|(\S+ +){2}[^\W\d]|(end|eof)$")
_COMMENT = re.compile(r"#+$|#.*\s")
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt):?( [-+\d.,' ]+)*")
_ROW_COUNT = re.compile(r"\(?\d+ (rows?|records?)\b.*")
_MOST_NOTES = 50


@dataclass(frozen=True)
class _Shape:
    """What the rows of data look like: how many cells they have, and which hold numbers or times."""

    width: int
    valued: list[int]

    def is_note(self, texts: list[str]) -> bool:
        """Words where the other rows hold values. A row that is merely faulty is no note."""
        filled = [text for text in texts if text]
        short = len(filled) < self.width
        if _ROW_COUNT.fullmatch(filled[0]) and len(filled) == 1:
            return True
        if _TOTAL.fullmatch(" ".join(filled)[:200]) and not any("-" in text[1:] for text in filled):
            return short or 0 in self.valued
        if not _PROSE.match(filled[0][:300]) or _VALUE.match(filled[0]):
            return False
        if not self.valued:
            return short and len(filled) == 1
        values = sum(bool(_VALUE.match(texts[at])) for at in self.valued)
        return 2 * values <= len(self.valued) and (0 in self.valued or short or not values)


def sort_rows(sheet: Sheet, header_row: int) -> tuple[Flags, Flags]:
    """Mark the sheet's rows of data, and its closing notes."""
    cells, header = sheet.cells, sheet.top[header_row]
    data = np.arange(len(cells)) > header_row
    width = sum(map(bool, header))
    sample = cells.iloc[header_row + 1 : header_row + 201].to_numpy().tolist()
    sample = [row for row in sample if 2 * sum(map(bool, row)) > width] or sample
    valued = [at for at in cells if 3 * sum(bool(_VALUE.match(row[at])) for row in sample) >= len(sample)]
    shape = _Shape(width, valued)

    named = next(at for at, text in enumerate(header) if text)
    suspects = np.flatnonzero(
        data & np.asarray(cells[0].str.startswith("#") | (cells[named] == header[named]))
    )
    for row, texts in zip(suspects, cells.iloc[suspects].to_numpy().tolist(), strict=True):
        is_comment = _COMMENT.match(texts[0]) and (not any(texts[1:]) or shape.is_note(texts))
        data[row] = not (is_comment or texts == header)

    notes = np.zeros(len(cells), dtype=bool)
    tail = np.flatnonzero(data)[-_MOST_NOTES:]
    rows = cells.iloc[tail].to_numpy().tolist()
    apart = _set_apart(rows, (np.diff(sheet.lines, prepend=0) > 1)[tail]) if width > 1 else len(rows)
    for at in reversed(range(len(rows))):
        if at < apart and not shape.is_note(rows[at]):
            break
        notes[tail[at]] = True
    return data & ~notes, notes


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name[:200]))


def _set_apart(rows: list[list[str]], after_blank: Flags) -> int:
    """Where a last block of lone words begins below a blank line; the number of rows if there is none."""
    first = len(rows)
    for at in reversed(range(len(rows))):
        filled = [text for text in rows[at] if text]
        if len(filled) > 1 or _VALUE.match(filled[0]):
            break
        first = at if after_blank[at] else first
    return first
