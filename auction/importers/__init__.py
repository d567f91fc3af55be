"""Turns publishers' files into cases. A format is one module with a function `convert`."""

from importlib import import_module
from pathlib import Path
from typing import Any

from clearing.errors import InputError

FORMATS = ("regelleistung", "matpower", "pglib-uc", "gtfs", "bfelsa")


def import_case(
    format_name: str,
    paths: list[Path],
    folder: Path,
    date: str | None = None,
    changes: dict[str, Any] | None = None,
) -> list[str]:
    """Write case.toml and its tables into `folder`; return what was assumed or left out.

    Only GTFS takes a `date`, and `changes` to its assumptions.
    """
    import tomli_w

    from auction.case.document import FORMAT_VERSION
    from auction.results.csv_text import write_csv
    from auction.results.folder import staged

    if format_name not in FORMATS:
        raise InputError(
            f'"{format_name}" is not a format that can be imported. Choose from: {", ".join(FORMATS)}.'
        )
    if format_name != "gtfs" and (date is not None or changes):
        raise InputError(
            f"{'--set' if date is None else '--date'}: only gtfs takes it, not {format_name}. Remove it."
        )
    if (folder / "case.toml").exists():
        raise InputError(f"{folder}: already holds a case, which may have been edited. Name another folder.")
    convert = import_module(f"{__name__}.{format_name.replace('-', '_')}").convert
    imported = convert(paths, date, changes) if format_name == "gtfs" else convert(paths)
    content = {"format_version": FORMAT_VERSION, "notes": imported.notes, **imported.settings}
    with staged(folder, replaceable=False) as stage:
        (stage / "case.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
        for name, table in imported.tables.items():
            write_csv(table, stage / name)
    return imported.notes
