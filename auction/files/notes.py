"""Tells a table's rows from the comments, repeated headers and closing notes among them."""

import re

import numpy as np
import pandas as pd

from auction.files.sheet import Sheet
from clearing.arrays import Flags

_VALUE = re.compile(r"[-+\u2212€$£]?[.,]?\d|[^\W\d]{3,9}\.?,? \d\d?,? .*\d")
_PROSE = re.compile(
    r"(?i)[#*©(]|//|--|[^\W\d][^:]*:( |$)|(\S+ +){2}[^\W\d]|(grand )?(total|sum|summe|end|eof)\b"
)
_MOST_NOTES = 50


def sort_rows(sheet: Sheet, header_row: int) -> tuple[Flags, Flags]:
    """Mark the sheet's rows of data, and its closing notes."""
    cells = sheet.cells
    data = np.arange(len(cells)) > header_row
    sample = cells.iloc[header_row + 1 : header_row + 201].to_numpy().tolist()
    valued = [at for at in cells if 3 * sum(bool(_VALUE.match(row[at])) for row in sample) >= len(sample)]

    suspects = np.flatnonzero(
        data & np.asarray(cells[0].str.startswith("#") | (cells[0] == cells.iat[header_row, 0]))
    )
    for row, texts in zip(suspects, cells.iloc[suspects].to_numpy().tolist(), strict=True):
        is_comment = texts[0].startswith("#") and (
            not any(texts[1:]) or (texts[0][1:2] in " #" and _is_note(texts, valued, set_apart=False))
        )
        data[row] = not (is_comment or texts == sheet.top[header_row])

    notes = np.zeros(len(cells), dtype=bool)
    tail = np.flatnonzero(data)[-_MOST_NOTES:]
    after_blank = np.diff(sheet.lines, prepend=0) > 1
    for row in tail[::-1]:
        if not _is_note(cells.iloc[row].tolist(), valued, _set_apart(after_blank, tail, row, cells)):
            break
        notes[row] = True
    return data & ~notes, notes


def _set_apart(after_blank: Flags, tail: np.ndarray, row: int, cells: pd.DataFrame) -> bool:
    """Whether a blank line stands above the row, with only lone cells between."""
    for above in tail[tail <= row][::-1]:
        if (cells.iloc[above] != "").sum() > 1:
            return False
        if after_blank[above]:
            return True
    return False


def _is_note(texts: list[str], valued: list[int], set_apart: bool) -> bool:
    """Words where the other rows hold numbers and times. A row that is merely faulty is no note."""
    filled = [text for text in texts if text]
    values = sum(bool(_VALUE.match(texts[at])) for at in valued)
    if re.fullmatch(r"\(?\d+ (rows?|records?)\b.*", filled[0]) and len(filled) == 1:
        return True
    if re.fullmatch(r"(?i)(grand )?(total|sum|summe|gesamt):?", filled[0]):
        return len(filled) < len(texts) or 0 in valued
    if not _PROSE.match(filled[0]) or _VALUE.match(filled[0]):
        return set_apart and not values and len(texts) > 1
    return 2 * values <= len(valued) and (0 in valued or len(filled) < len(texts) or not values)
