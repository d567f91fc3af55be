"""A case file as written, with values set from outside."""

import copy
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Final

from auction.bundled_cases import CASE_FILE, find_case
from auction.files import read_text
from clearing.errors import InputError

FORMAT_VERSION: Final = 1
_MOST_BYTES = 10_000_000
_TYPOGRAPHY = re.compile("[\u00a0\u2018\u2019\u201c\u201d\u201e]")


@dataclass(frozen=True)
class Document:
    """`set_keys` are the dotted keys whose values did not come from the file."""

    name: str
    folder: Path
    content: dict[str, Any]
    text: str = ""
    set_keys: frozenset[str] = field(default_factory=frozenset)
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, case: str | Path) -> "Document":
        path = find_case(case)
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path.name}: is over 10 MB, too large for a case file. Put tables in files.")
        warnings: list[str] = []
        text = read_text(path, warnings.append)
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            hint = " In a path, write / for \\, or use 'single quotes'." if "\\" in text else ""
            hint += " Retype any curly quotes or no-break spaces." * bool(_TYPOGRAPHY.search(text))
            raise InputError(f"{path.name}: is not valid TOML: {error}.{hint}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{path.name}: is nested too deeply, or has an endless number.") from None
        version = content.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"{path.name}: has format version {version}. Upgrade fleetclear to read it.")
        return cls(path.name, path.resolve().parent, content, text, warnings=tuple(warnings))

    @property
    def stem(self) -> str:
        return self.folder.name if self.name == CASE_FILE else Path(self.name).stem

    def with_values(self, values: Mapping[str, Any]) -> "Document":
        """Set dotted keys; None removes one."""
        content = copy.deepcopy(self.content)
        for key, value in values.items():
            _set(content, key, str(value) if isinstance(value, Path) else value)
        return replace(self, content=content, set_keys=self.set_keys | values.keys())

    def was_set(self, key: str) -> bool:
        return any(key == other or key.startswith(other + ".") for other in self.set_keys)

    def place(self, key: str) -> str:
        """Where a dotted key, or the nearest table around it, is written."""
        if self.was_set(key):
            return f"--set {key}"
        table, line, depth = "", 0, 0
        for number, text in enumerate(self.text.splitlines(), 1):
            if header := re.match(r"\s*\[+([\w\s.\"'-]+)\]", text):
                written = table = re.sub(r"[\"']", "", header[1].strip())
            elif entry := re.match(r"\s*([\w\s.\"'-]+?)\s*=", text):
                written = (table + "." + re.sub(r"[\"']", "", entry[1])).lstrip(".")
            else:
                continue
            if f"{key}.".startswith(f"{written}.") and len(written) > depth:
                line, depth = number, len(written)
        return ", ".join(filter(None, [self.name, f"line {line}" if line else "", key]))


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, else plain text. Nothing at all removes the key."""
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.strip() else None
    except (RecursionError, ValueError):
        return text.strip()


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    if faults := [f"--set {text}: write it as KEY=VALUE." for text in assignments if "=" not in text]:
        raise InputError(*faults)
    return {key.strip(): parse_value(text) for key, _, text in (each.partition("=") for each in assignments)}


def _set(content: dict[str, Any], key: str, value: Any) -> None:
    node: Any = content
    *tables, last = key.split(".")
    try:
        for part in tables:
            at: Any = int(part) if isinstance(node, list) else part
            child = node[at] if isinstance(node, list) else node.setdefault(at, {})
            node[at] = {"path": child} if isinstance(child, str) else child  # a file's further settings
            node = node[at]
        if value is None:
            del node[int(last) if isinstance(node, list) else last]
        else:
            node[int(last) if isinstance(node, list) else last] = value
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"--set {key}: the case has no such key to change.") from None
