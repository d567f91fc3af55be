"""Tables as CSV: times in ISO 8601 with their offset, and names that stay text in a spreadsheet."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

_DECIMALS = 9


def write_csv(table: pd.DataFrame, path: Path) -> None:
    columns = {str(name): _column(table[name]) for name in table}
    names = _as_text(pa.array(list(columns), pa.string()))
    texts = [names, *(column for column in columns.values() if pa.types.is_large_string(column.type))]
    needs_quotes = any(pc.any(pc.match_substring_regex(text, '[",\r\n]')).as_py() for text in texts)
    style = "needed" if needs_quotes else "none"
    options = csv.WriteOptions(quoting_style=style, quoting_header=style)
    csv.write_csv(pa.table(list(columns.values()), names=names.to_pylist()), str(path), options)


def _column(values: pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        codes, instants = pd.factorize(values)
        return pa.array(_iso(instants), pa.large_string()).take(pa.array(codes, mask=codes < 0))
    if values.dtype.kind == "f":
        return pa.array(values.to_numpy().round(_DECIMALS) + 0.0, from_pandas=True)
    if values.dtype.kind in "iub":
        return pa.array(values)
    text = pa.array(values.astype("str"), pa.large_string())
    text = pc.if_else(pc.equal(text, ""), None, text)
    return _as_text(text)


def _as_text(names: pa.Array) -> pa.Array:
    """A spreadsheet would run a cell that begins like a formula; a leading apostrophe stops that."""
    is_number = pc.match_substring_regex(names, r"^[+-]?\d+(\.\d+)?$")
    return pc.if_else(is_number, names, pc.replace_substring_regex(names, r"^([=+\-@\t\r])", r"'\1"))


def _iso(instants: pd.DatetimeIndex) -> np.ndarray:
    local = instants.tz_localize(None)
    minutes, which = np.unique(
        (local - instants.tz_convert(None)) // pd.Timedelta(minutes=1), return_inverse=True
    )
    offsets = np.array(
        [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes], dtype=str
    )
    return np.datetime_as_string(local.to_numpy(), unit="s") + offsets[which]
