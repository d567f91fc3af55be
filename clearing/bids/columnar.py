"""What the columnar bid types share: defaults, checks and joining."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from clearing.errors import InputError

DEFAULT_ZONE = "system"
_TEXT = pd.StringDtype(na_value=np.nan)


def _column(values: Any, dtype: str, size: int) -> Any:
    """Plain arrays, not Series: a day makes many small tables, and an index for each column is slow."""
    if dtype != "str":
        return np.array(np.broadcast_to(np.asarray(values, dtype=dtype), size))
    if np.ndim(values):
        return pd.array(getattr(values, "array", values), dtype=_TEXT, copy=False)
    return pd.array(pa.repeat(str(values), size), dtype=_TEXT)


@dataclass(frozen=True, eq=False)
class ColumnarBids:
    """Many bids as one table, a row for each bid and period."""

    table: pd.DataFrame

    COLUMNS: ClassVar[dict[str, tuple[Any, Any]]]
    """Each column's type and default; None where it must be given."""

    @classmethod
    def of(cls, **columns: Any) -> Self:
        """Make bids from arrays or single values, one keyword a column."""
        unknown = columns.keys() - cls.COLUMNS.keys()
        missing = {name for name, (_, default) in cls.COLUMNS.items() if default is None} - columns.keys()
        if unknown or missing:
            raise InputError(f"{cls.__name__}: unknown columns {sorted(unknown)}, missing {sorted(missing)}.")
        size = next((len(values) for values in columns.values() if np.ndim(values)), 1)
        table = {
            name: _column(columns.get(name, default), dtype, size)
            for name, (dtype, default) in cls.COLUMNS.items()
        }
        return cls(pd.DataFrame(table, copy=False))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls.of(**{name: [] for name in cls.COLUMNS})
        return cls(pd.concat([part.table for part in parts], ignore_index=True))

    def __len__(self) -> int:
        return len(self.table)

    def __post_init__(self) -> None:
        self._refuse(~np.isfinite(self.table["price"].to_numpy()), "its price is not a finite number")
        mw = self.table["mw"].to_numpy()
        self._refuse(~np.isfinite(mw) | (mw < 0), "its volume must be a finite number, zero or more")

    def _is_none_of(self, name: str, *words: str) -> Any:
        return ~np.isin(self.table[name].unique(), words).all() and ~self.table[name].isin(words)

    def _refuse(self, bad: Any, fault: str) -> None:
        if np.any(bad):
            row = self.table[np.asarray(bad)].iloc[0]
            raise InputError(f"bid {row['id']} of {row['bidder']}: {fault}.")
