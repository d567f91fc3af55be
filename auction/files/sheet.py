"""Raw cells, the same from every container."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from auction.files.options import ReadOptions
from clearing.arrays import Flags, Ints

HEADER_WITHIN_ROWS = 100
NO_DELIMITER = "\0"  # of a text file with one column
_PADDING = " \t\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"


def header_key(text: str) -> str:
    """A header or keyword without regard to letter case and spacing: ` Min Ratio` is `min_ratio`."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", text).casefold()).strip("_")


@dataclass(frozen=True, eq=False)
class Sheet:
    """One text file, Parquet file or sheet of a workbook, without its blank rows.

    `cells` holds trimmed text in columns 0, 1, ...; typed dates are spelt as in ISO 8601. `typed` marks, by
    column, the cells that were stored as numbers and so have no doubtful decimal mark.
    """

    name: str
    cells: pd.DataFrame
    lines: Ints
    options: ReadOptions
    typed: dict[int, Flags] = field(default_factory=dict)
    delimiter: str | None = None
    assumed_encoding: bool = False
    member: str = ""
    tab: str = ""

    @cached_property
    def top(self) -> list[list[str]]:
        """The rows among which the header is looked for."""
        return self.cells.head(HEADER_WITHIN_ROWS).to_numpy().tolist()

    @cached_property
    def top_keys(self) -> list[list[str]]:
        return [[header_key(cell[:200]) for cell in row] for row in self.top]

    def find_header(self, *names: str) -> int | None:
        """The first row that holds all these headers, in any letter case and spacing."""
        wanted = set(map(header_key, names))
        return next((row for row, keys in enumerate(self.top_keys) if wanted <= set(keys)), None)

    def headers(self, *names: str) -> list[str]:
        """The cells of the first row that holds all these headers; none if no row does."""
        row = self.find_header(*names)
        return [] if row is None else self.top[row]


def tidy_cells(
    columns: Iterable[pa.Array], lines: Ints, typed: Sequence[Flags] = ()
) -> tuple[pd.DataFrame, Ints, dict[int, Flags]]:
    """Trim each cell and drop the blank rows; return a sheet's `cells`, `lines` and `typed`."""
    trimmed = [pc.utf8_trim(column.cast(pa.large_string()).fill_null(""), _PADDING) for column in columns]
    filled = np.zeros(len(lines), dtype=bool)
    for column in trimmed:
        filled |= np.asarray(pc.binary_length(column)) > 0
    cells = pd.DataFrame(
        {at: pd.array(column.filter(filled), dtype="str") for at, column in enumerate(trimmed)}
    )
    return cells, lines[filled], {at: flags[filled] for at, flags in enumerate(typed)}
