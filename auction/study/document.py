"""A study's file, laid over the case that it names as its base."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from pydantic import BaseModel

from auction.bundled_cases import CASE_FILE
from auction.case.document import Document
from auction.case.loading import check_settings
from auction.case.settings import CaseSettings
from auction.files import FileRef
from bidders.settings import BidderSettings
from clearing.errors import InputError


@dataclass(frozen=True)
class StudyDocument(Document):
    """`origins` say where the varied keys' values were written. `bases` are the folders of the cases below."""

    origins: Mapping[str, str] = field(default_factory=dict)
    bases: tuple[Path, ...] = ()

    def place(self, key: str) -> str:
        for varied, origin in self.origins.items():
            if f"{key}.".startswith(f"{varied}.") or varied.startswith(f"{key}."):
                return origin
        return super().place(key)

    def changed(self, values: Mapping[str, Any], from_file: bool = False) -> "StudyDocument":
        """Paths `from_file` stay relative to the file, and others to the working folder."""
        document = cast(StudyDocument, self.with_values(values))
        return replace(document, set_keys=self.set_keys) if from_file else document

    def has(self, key: str) -> bool:
        return value_at(self.content, key) is not None

    def path_of(self, key: str, ref: FileRef) -> Path:
        folder = Path.cwd() if self.was_set(f"{key}.path") else self.folder
        return folder / ref.path.replace("\\", "/")


def value_at(content: Any, key: str) -> Any:
    """By dotted key. None if there is none."""
    try:
        for part in key.split("."):
            content = content[int(part) if isinstance(content, list) else part]
    except (LookupError, TypeError, ValueError):
        return None
    return content


def read_study(case: str | Path, above: tuple[Path, ...] = ()) -> StudyDocument:
    """The document with its base's tables merged in. `above` are the files that led here."""
    document = StudyDocument(**vars(Document.read(case)))
    table = document.content.get("study")
    if not isinstance(table, dict) or not isinstance(name := table.get("base"), str):
        return document
    own, beside, place = document.folder / document.name, document.folder / name, document.place("study.base")
    if own in above:
        raise InputError(f"{place}: the bases form a circle. Name a case that has no base.")
    try:
        base = read_study(
            beside if beside.is_file() or (beside / CASE_FILE).is_file() else name, (*above, own)
        )
        refs = file_refs(*check_settings(base))
    except InputError as error:
        raise InputError(*(f"{place}: {fault}" for fault in error.faults)) from None
    below = base.changed({f"{key}.path": base.path_of(key, ref) for key, ref in refs}).content
    content = _merged({key: value for key, value in below.items() if key != "study"}, document.content)
    if isinstance(notes := document.content.get("notes"), list):
        content["notes"] = list(dict.fromkeys(map(str, [*notes, *below.get("notes", [])])))
    warnings = (*document.warnings, *base.warnings)
    return replace(document, content=content, bases=(base.folder, *base.bases), warnings=warnings)


def file_refs(settings: CaseSettings, bidders: Mapping[str, BidderSettings]) -> list[tuple[str, FileRef]]:
    """Every file that a case names, by dotted key."""
    return [*_refs_in(settings, ()), *_refs_in(bidders, ("bidders",))]


def _refs_in(node: Any, path: tuple[str, ...]) -> Iterator[tuple[str, FileRef]]:
    if isinstance(node, FileRef):
        yield ".".join(path), node
    elif isinstance(node, BaseModel | Mapping | tuple | list):
        for name, child in enumerate(node) if isinstance(node, tuple | list) else dict(node).items():
            yield from _refs_in(child, (*path, str(name)))


def _merged(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, and an empty text removes the base's key."""
    merged = dict(below)
    for key, value in above.items():
        if isinstance(value, dict) and isinstance(below.get(key), dict):
            merged[key] = _merged(below[key], value)
        elif value == "" and key in below:
            del merged[key]
        else:
            merged[key] = value
    return merged
