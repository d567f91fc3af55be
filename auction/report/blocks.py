"""What a page is made of."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from auction.report.plot import Plot

_MOST_IN_A_ROW = 5


def number(value: float, decimals: int = 2) -> str:
    """With thousands marks and a true minus sign, and never a negative zero."""
    if pd.isna(value):
        return "\N{EN DASH}"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def moment(instant: pd.Timestamp) -> str:
    """Local time. An hour that the clock shows twice also gets its offset."""
    repeated = pd.isna(instant.tz_localize(None).tz_localize(instant.tz, ambiguous="NaT"))
    return f"{instant:%Y-%m-%d %H:%M}" + (f" (UTC{instant.isoformat()[-6:]})" if repeated else "")


@dataclass(frozen=True)
class Notice:
    """A box with a title and a list."""

    title: str
    lines: Sequence[str] = ()
    tone: Literal["note", "good", "warning", "bad"] = "note"


@dataclass(frozen=True)
class Fact:
    label: str
    value: str
    unit: str = ""
    remark: str = ""


@dataclass(frozen=True)
class Facts:
    """Headline figures, in rows of like length."""

    facts: Sequence[Fact]

    @property
    def columns(self) -> int:
        return math.ceil(len(self.facts) / math.ceil(len(self.facts) / _MOST_IN_A_ROW))


@dataclass(frozen=True, eq=False)
class Table:
    """The frame's column names are the headings. Floats get two decimals, unless `decimals` names their column.

    Rows beyond `most_rows` are left out, and the page says so: put those that matter first.
    """

    title: str
    frame: pd.DataFrame
    caption: str = ""
    decimals: Mapping[str, int] = field(default_factory=dict)
    most_rows: int = 25

    @property
    def is_numeric(self) -> list[bool]:
        return [dtype.kind in "iuf" for dtype in self.frame.dtypes]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        shown = self.frame.head(self.most_rows)
        columns = ([self._cell(name, value) for value in column] for name, column in shown.items())
        return list(zip(*columns, strict=True))

    def _cell(self, column: str, value: Any) -> str:
        if isinstance(value, pd.Timestamp):
            return moment(value)
        if isinstance(value, int | float):
            return number(value, self.decimals.get(column, 2 if isinstance(value, float) else 0))
        return str(value)


@dataclass(frozen=True, eq=False)
class Chart:
    """One plot, or several by label, among which the reader chooses. `first` is the label shown at first."""

    title: str
    plots: Plot | Mapping[str, Plot]
    caption: str = ""
    first: str = ""

    @property
    def views(self) -> Mapping[str, Plot]:
        return {"": self.plots} if isinstance(self.plots, Plot) else self.plots


Block = str | Notice | Facts | Table | Chart
"""A string is a paragraph."""


@dataclass(frozen=True, eq=False)
class Section:
    """Blocks that are None or empty are left out, and so is a section with nothing else."""

    title: str
    blocks: Sequence[Block | None]

    @property
    def shown(self) -> list[Block]:
        return [block for block in self.blocks if block and _has_content(block)]


def _has_content(block: Block) -> bool:
    match block:
        case Table():
            return not block.frame.empty
        case Chart():
            return any(plot.traces for plot in block.views.values())
        case Facts():
            return bool(block.facts)
    return True
