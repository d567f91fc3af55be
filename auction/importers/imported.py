"""What every importer takes and gives."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class ImportedCase:
    """`settings` becomes case.toml, and `tables` the CSV files that it names, by file name.

    `notes` say what was assumed or left out. They are shown, and kept in the case's `notes`.
    """

    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    notes: list[str] = field(default_factory=list)
