"""What the columnar bid types share: defaults, checks and joining."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from clearing.errors import InputError

DEFAULT_ZONE = "system"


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
        table = {}
        for name, (dtype, default) in cls.COLUMNS.items():
            values = columns.get(name, default)
            table[name] = pd.Series(getattr(values, "array", values), index=pd.RangeIndex(size), dtype=dtype)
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

    def _refuse(self, bad: Any, fault: str) -> None:
        if bad.any():
            row = self.table[np.asarray(bad)].iloc[0]
            raise InputError(f"bid {row['id']} of {row['bidder']}: {fault}.")
