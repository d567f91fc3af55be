"""Writes case-reference.md from the settings classes: `python docs/make_case_reference.py`."""

import json
from collections.abc import Iterator
from datetime import time
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from auction.case.bidders import KINDS
from auction.case.settings import CaseSettings
from auction.files import FileRef
from auction.study.settings import StudySettings
from bidders.settings import ReserveProviderSettings

PAGE = Path(__file__).with_name("case-reference.md")
OPENING = """# Case reference

Every key of a case file. This page is made from the code by `python docs/make_case_reference.py`.

Unknown keys are errors. Paths are relative to the case file, or to the working folder when given with
`--set KEY=VALUE`, where `KEY` is a dotted path and an empty value removes the key. Times without an offset are local.
A span of up to one day is one auction; a longer one is cleared day by day, from midnight to midnight.
"""
WORDS = {
    bool: "true or false",
    int: "whole number",
    float: "number",
    str: "text",
    time: "clock time",
    FileRef: "[file](#a-file)",
}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def kind(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return kind(arguments[0])
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(kind(each) for each in arguments if each is not NoneType))
    if origin in (tuple, list):
        return f"list of {kind(arguments[0])}"
    return WORDS.get(annotation, "table")


def tables_in(annotation: Any, path: str) -> Iterator[tuple[str, type[BaseModel]]]:
    origin = get_origin(annotation)
    if (
        origin is None
        and isinstance(annotation, type)
        and issubclass(annotation, BaseModel)
        and annotation is not FileRef
    ):
        yield path, annotation
    for argument in get_args(annotation):
        yield from tables_in(argument, path + {dict: ".NAME", tuple: "[]", list: "[]"}.get(origin, ""))


def row(name: str, field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(rule, key):g}"
        for rule in field.metadata
        for key, sign in BOUNDS.items()
        if hasattr(rule, key)
    ]
    default = "required" if field.is_required() else ""
    if isinstance(field.default, bool | int | float | str | tuple) and field.default not in ("", ()):
        default = f"`{json.dumps(field.default, default=dict)}`"
    cells = f"`{name}`", ", ".join([kind(field.annotation), *bounds]), default, field.description or ""
    return "| " + " | ".join(cell.replace("|", "\\|").replace("\t", "\\t") for cell in cells) + " |"


def section(
    title: str, path: str, model: type[BaseModel], seen: dict[type, str], shared: type[BaseModel] = BaseModel
) -> Iterator[str]:
    """`seen` holds the tables that are already described, and `shared` the keys that are."""
    if model in seen:
        yield f"\n{title}\n\nThe same keys as {seen[model]}."
        return
    seen[model] = title.lstrip("# ")
    fields = {
        name: field
        for name, field in model.model_fields.items()
        if shared is BaseModel or name not in shared.model_fields
    }
    rows = [row(name, field) for name, field in fields.items() if field.description]
    also = (
        ""
        if shared is BaseModel
        else "\nAlso the keys of [every provider of reserve](#providers-of-reserve).\n"
    )
    if rows:
        yield "\n".join(
            [f"\n{title}\n{also}", "| Key | Value | Default | Meaning |", "|---|---|---|---|", *rows]
        )
    for name, field in fields.items():
        for inner, table in tables_in(field.annotation, f"{path}.{name}".lstrip(".")):
            yield from section(
                f"{'###' if path.startswith('bidders') else '##'} `[{inner}]`", inner, table, seen
            )


def case_reference() -> str:
    seen: dict[type, str] = {}
    parts = [
        OPENING,
        *section("## The top level", "", CaseSettings, seen),
        *section("## `[study]`", "study", StudySettings, seen),
    ]
    parts += section("## A file", "", FileRef, seen)
    parts += section("## Providers of reserve", "", ReserveProviderSettings, seen)
    for name, (model, _) in KINDS.items():
        shared = ReserveProviderSettings if issubclass(model, ReserveProviderSettings) else BaseModel
        parts += section(f"## {name}", "bidders.NAME", model, seen, shared)
    return "\n".join(parts).replace("\n\n\n", "\n\n") + "\n"


if __name__ == "__main__":
    PAGE.write_text(case_reference(), encoding="utf-8")
