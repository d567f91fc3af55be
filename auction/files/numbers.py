"""Numbers with either decimal mark and any thousands mark."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from clearing.arrays import Flags, Floats

LARGEST = 1e15
NO_VALUE = ("", "-", "\u2013", "\u2014", "n/a", "na", "n/e", "n.a.", "null", "none")


def _spelling(decimal: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}(([{thousands}]\d{{3}})+|( \d{{3}})+|('\d{{3}})+))"
    return rf"^[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d{{1,3}})?$"


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TIDYING = {
    "^[\u2212\u2013]": "-",
    "[\u00a0\u2009\u202f]": " ",
    "\u2019": "'",
    "^([-+]?)[€$£] ?| ?[€$£]$": r"\1",
    "^'": "",
    r"^\(([\d.,' ]+)\)$": r"-\1",
    r"^([\d.,' ]+)-$": r"-\1",
}


class NumberCells:
    """A column's distinct cells, each read with a decimal point and with a decimal comma."""

    def __init__(self, cells: pd.Series, typed: Flags | None, percent: bool = False) -> None:
        encoded = pa.chunked_array(pa.array(cells)).combine_chunks().dictionary_encode()
        codes, texts = np.asarray(encoded.indices), encoded.dictionary
        self.blank: Flags = np.asarray(pc.is_in(pc.ascii_lower(texts), pa.array(NO_VALUE, texts.type)))[codes]
        scale = np.where(np.asarray(pc.ends_with(texts, "%")) & percent, 100.0, 1.0)
        if pc.any(pc.match_substring_regex(texts, r"[^-\d.,]|.-$")).as_py():
            for pattern, replacement in (_TIDYING | ({" ?%$": ""} if percent else {})).items():
                texts = pc.replace_substring_regex(texts, pattern, replacement)
        self.with_point = (_read(texts, ".") / scale)[codes]
        self.with_comma = (_read(texts, ",") / scale)[codes]
        if typed is not None:
            self.with_comma[typed] = self.with_point[typed]

    def marks_shown(self) -> set[str]:
        """The decimal marks without which some cell is no number."""
        no_point, no_comma = np.isnan(self.with_point), np.isnan(self.with_comma)
        return {
            mark for mark, only in ((".", no_comma & ~no_point), (",", no_point & ~no_comma)) if only.any()
        }

    def values(self, decimal: str | None) -> tuple[Floats, Flags]:
        """The numbers, and which cells are ambiguous. NaN stands for all that is no clear number."""
        if decimal:
            return self.with_point if decimal == "." else self.with_comma, np.zeros(len(self.blank), bool)
        ambiguous = (self.with_point < self.with_comma) | (self.with_point > self.with_comma)
        return np.where(ambiguous, np.nan, np.fmax(self.with_point, self.with_comma)), ambiguous


def marks_shown(columns: Iterable[NumberCells]) -> set[str]:
    return set().union(*(column.marks_shown() for column in columns))


def _read(texts: pa.Array, decimal: str) -> Floats:
    valid = pc.match_substring_regex(texts, _SPELLINGS[decimal])
    digits = texts.filter(valid)
    for mark in " '+,.".replace(decimal, ""):
        digits = pc.replace_substring(digits, mark, "")
    values = np.full(len(texts), np.nan)
    values[np.asarray(valid)] = np.asarray(pc.replace_substring(digits, ",", ".").cast(pa.float64()))
    return values
