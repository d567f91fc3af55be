"""What a study varies: one axis for each key, and one for its named variants."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from pathlib import PurePath
from typing import Any

import numpy as np

from auction.case.document import parse_value
from auction.case.validation import nearest
from auction.study.document import StudyDocument
from auction.study.settings import StudySettings
from clearing.errors import InputError

NAMED = "variant"
UNSET = "(unset)"
Label = str | int | float


@dataclass(frozen=True)
class Axis:
    """For each label, the dotted keys that it sets. `place` is where the axis was written."""

    name: str
    changes: dict[Label, dict[str, Any]]
    place: str
    from_file: bool

    @property
    def labels(self) -> list[Label]:
        return list(self.changes)

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for values in self.changes.values() for key in values))

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(label, str) for label in self.changes)


def parse_vary(options: Sequence[str]) -> dict[str, list[Any]]:
    """`--vary KEY=A,B`. A comma inside quotes, brackets or braces belongs to its value."""
    vary: dict[str, list[Any]] = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.partition("="))
        if not (key and equals and text):
            raise InputError(f"--vary {option}: write it as KEY=A,B,C.")
        if key in vary:
            raise InputError(f"--vary {key}: is given twice. List all its values at once.")
        values, depth = [""], 0
        for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
            depth += (token in ("[", "{")) - (token in ("]", "}"))
            if token == "," and depth <= 0:
                values.append("")
            else:
                values[-1] += token
        vary[key] = [parse_value(value) for value in values]
    return vary


def make_axes(settings: StudySettings, vary: Mapping[str, Any], document: StudyDocument) -> list[Axis]:
    """`vary` replaces the file's list for a key, and a key set from outside is no longer varied."""
    axes = {}
    if settings.variants:
        changes: dict[Label, dict[str, Any]] = {
            name: {key: None if value == "" else value for key, value in _dotted(table)}
            for name, table in settings.variants.items()
        }
        axes[NAMED] = Axis(NAMED, changes, document.place("study.variants"), from_file=True)
    for key, values in _dotted(settings.vary):
        if key not in document.set_keys:
            axes[key] = _axis(key, values, document.place(f"study.vary.{key}"), from_file=True)
    for key, values in vary.items():
        axes[key] = _axis(key, values, f"--vary {key}", from_file=False)
    if faults := list(_faults(list(axes.values()), document)):
        raise InputError(*faults)
    for key in (key for key in settings.headline if key not in axes and key not in document.set_keys):
        raise InputError(
            f'{document.place("study.headline")}: "{key}" is not varied. {nearest(key, list(axes))}'
        )
    return list(axes.values())


def _dotted(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as tables within tables."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _dotted(value, f"{above}{key}.")
        else:
            yield above + key, value


def _axis(key: str, values: Any, place: str, from_file: bool) -> Axis:
    if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
        raise InputError(f"{place}: give a list of values, such as [5, 1].")
    values = [_plain(value) for value in values]
    numeric = all(type(value) in (int, float) for value in values)
    labels = values if numeric else [_label(value) for value in values]
    if len(set(labels)) < len(labels):
        raise InputError(f"{place}: a value is listed twice. List each once.")
    return Axis(
        key, {label: {key: value} for label, value in zip(labels, values, strict=True)}, place, from_file
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, PurePath):
        return str(value)
    return None if isinstance(value, str) and not value else value


def _label(value: Any) -> str:
    if isinstance(value, str | date | time):
        return str(value)
    return UNSET if value is None else json.dumps(value, default=str, ensure_ascii=False)


def _faults(axes: list[Axis], document: StudyDocument) -> Iterator[str]:
    seen: set[str] = set()
    for axis in axes:
        for key in axis.keys:
            if key in seen or key in document.set_keys:
                yield f"{axis.place}: {key} is also set by a variant or by --set. Keep one."
            elif key.partition(".")[0] == "study":
                yield f"{axis.place}: the study's own settings cannot be varied. Use --set."
            elif key == "seed" and axis.name == NAMED:
                yield f"{axis.place}: variants share their seeds. List them in study.seeds."
            elif fault := _unknown_bidder_key(key, axes, document):
                yield f"{axis.place}: {fault}"
        seen.update(axis.keys)


def _unknown_bidder_key(key: str, axes: list[Axis], document: StudyDocument) -> str | None:
    """What the schema cannot see: a misspelt bidder, and a misspelt key of a user's own class."""
    table, name, setting, *_ = *key.split("."), "", ""
    bidders = document.content.get("bidders", {})
    added = {f"bidders.{name}", f"bidders.{name}.type"} & {key for axis in axes for key in axis.keys}
    if table != "bidders" or not setting or added or not isinstance(bidders, dict):
        return None
    if name not in bidders:
        return f'the case has no bidder "{name}". {nearest(name, list(bidders)) if bidders else ""}'.strip()
    own = bidders[name]
    if isinstance(own, dict) and ":" in str(own.get("type")) and setting not in [*own, "zone"]:
        return (
            f'bidders.{name} has no key "{setting}". {nearest(setting, list(own))} '
            "To vary a key of your own class, first write it in the case."
        )
    return None
