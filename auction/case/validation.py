"""Checks a table of a case file, and words its faults for the reader."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from auction.case.document import Document
from auction.files import FileRef
from clearing.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], table: Any, document: Document, key: str = "") -> Model:
    """`table` is the document's content at `key`. Files named by `--set` are made absolute."""
    try:
        settings = model.model_validate(table)
    except ValidationError as error:
        raise InputError(*_faults(model, table, error.errors(), document, key)) from None
    return _anchored(settings, document, key)


def nearest(word: str, known: Sequence[str]) -> str:
    """A sentence that suggests what was meant."""
    close = get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(known)}."


def _joined(*parts: object) -> str:
    return ".".join(str(part) for part in parts if part != "")


def _anchored(settings: Any, document: Document, key: str) -> Any:
    if isinstance(settings, dict):
        return {name: _anchored(value, document, _joined(key, name)) for name, value in settings.items()}
    if not isinstance(settings, BaseModel):
        return settings
    if isinstance(settings, FileRef) and document.was_set(f"{key}.path"):
        return settings.model_copy(update={"path": str(Path(settings.path).absolute())})
    nested = {name: value for name, value in settings if isinstance(value, BaseModel | dict)}
    changed = {name: _anchored(value, document, _joined(key, name)) for name, value in nested.items()}
    return settings.model_copy(update={name: new for name, new in changed.items() if new != nested[name]})


def _faults(
    model: type[BaseModel], table: Any, errors: list[ErrorDetails], document: Document, key: str
) -> list[str]:
    located = [(_written_path(table, error), error) for error in errors]
    unknown = {
        path: _known_keys(model, path[:-1]) for path, error in located if error["type"] == "extra_forbidden"
    }
    meant = {
        (*path[:-1], near)
        for path, keys in unknown.items()
        for near in get_close_matches(str(path[-1]), keys, 1)
    }
    faults: dict[tuple, str] = {}
    for path, error in located:
        # A key with several forms fails once for each; the deepest failure is the one that was meant.
        if (path in meant and error["type"] == "missing") or any(
            other[:-1][: len(path)] == path != () for other, _ in located
        ):
            continue
        words = f"unknown key. {nearest(str(path[-1]), unknown[path])}" if path in unknown else _words(error)
        faults.setdefault(path, f"{document.place(_joined(key, *path))}: {words}")
    return list(faults.values())


def _written_path(table: Any, error: ErrorDetails) -> tuple:
    """The error's location, without the names that pydantic gives to a union's forms."""
    path = []
    part: Any
    for part in error["loc"]:
        if (isinstance(table, dict) and part in table) or (isinstance(table, list) and isinstance(part, int)):
            table = table[part]
            path.append(part)
    return (*path, error["loc"][-1]) if error["type"] == "missing" else tuple(path)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _known_keys(model: type[BaseModel], path: tuple) -> list[str]:
    models = [model]
    for part in path:
        fields = [each.model_fields[part] for each in models if part in each.model_fields]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return [name for each in models for name in each.model_fields]


def _words(error: ErrorDetails) -> str:
    if error["type"] == "missing":
        return "this key is missing. Add it."
    if error["type"] == "too_long":
        return f"has {error['ctx']['actual_length']:,} values. Give at most {error['ctx']['max_length']:,}."
    written = re.sub(r"(?<=^.{100}).+", "...", repr(error["input"]))
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return f"should be a table, not {written}."
    if error["type"] == "value_error":
        return error["msg"].removeprefix("Value error, ").rstrip(".") + "."
    return f"{error['msg'].removeprefix('Input ')}, not {written}."
