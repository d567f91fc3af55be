"""How large a file may be: well above real use, and checked before any value is parsed."""

from clearing.errors import InputError

LIMITS = {
    "bytes": 1_000_000_000,
    "bytes when unpacked": 1_000_000_000,
    "files": 10_000,
    "rows": 40_000_000,  # a year of frequency by the second has 31.6 million
    "columns": 2_000,
    "cells": 200_000_000,
    "cells in a workbook's sheet": 50_000_000,
}


def refuse_above(name: str, amount: int, unit: str) -> None:
    if amount > LIMITS[unit]:
        raise InputError(
            f"{name}: holds more than the limit of {LIMITS[unit]:,} {unit}. "
            "Cut it down to the span and the columns that the case needs."
        )


def refuse_large_table(name: str, rows: int, columns: int) -> None:
    refuse_above(name, rows, "rows")
    refuse_above(name, columns, "columns")
    refuse_above(name, rows * columns, "cells")
