"""Faults of a file's rows, collected so that the user sees them all at once."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from clearing.arrays import Ints
from clearing.errors import InputError

SHOWN_OF_A_KIND = 10


class FaultLog:
    """Rows that know their file and line."""

    def __init__(self, name: str, lines: Ints) -> None:
        self.name = name
        self.lines = lines
        self.faults: list[str] = []
        self.faulty_lines: list[Ints] = []

    def flag(
        self,
        bad_mask: ArrayLike,
        describe: Callable[[int], str],
        column: str | None = None,
        shown: int = SHOWN_OF_A_KIND,
    ) -> None:
        """Note a fault in each marked row. `describe` takes the row's position and says what to do."""
        rows = np.flatnonzero(np.asarray(bad_mask, dtype=bool))
        self.faulty_lines.append(self.lines[rows])
        place = f", column {column}" if column else ""
        for row in rows[:shown]:
            self.faults.append(f"{self.name}, line {self.lines[row]}{place}: {describe(int(row))}")
        if len(rows) > shown > 1:  # a fault shown once is the whole file's
            self.faults.append(
                f"{self.name}{place}: {len(rows) - shown:,} more of this kind, "
                f"from line {self.lines[rows[shown]]} to line {self.lines[rows[-1]]}."
            )

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(*self.faults)


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, and on one line."""
    return '"' + "".join(c if c.isprintable() else " " for c in cell[:60]) + ('..."' if cell[60:] else '"')


def listed(names: Iterable[str], most: int = 40) -> str:
    every = list(names)
    return ", ".join(map(quoted, every[:most])) + (f" and {len(every) - most:,} more" if every[most:] else "")
