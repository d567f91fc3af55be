"""The cases and studies that ship with the package."""

import shutil
import tomllib
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from clearing.errors import InputError

CASE_FILE = "case.toml"
_PACKAGE = Path(__file__).parent


@dataclass(frozen=True)
class Bundled:
    name: str
    kind: str
    title: str
    folder: Path


def _case_files() -> dict[str, Path]:
    # A wheel holds them inside the package; a checkout holds them beside it.
    root = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "cases"
    return {file.parent.name: file for file in sorted(root.glob(f"*/{CASE_FILE}"))}


def bundled_cases() -> dict[str, Bundled]:
    found = {}
    for name, file in _case_files().items():
        content = tomllib.loads(file.read_text(encoding="utf-8"))
        found[name] = Bundled(
            name, "study" if "study" in content else "case", content.get("title", ""), file.parent
        )
    return found


def find_case(name: str | Path) -> Path:
    """The case file that a path, a folder or a bundled name stands for, in that order."""
    path, bundled = Path(name), _case_files()
    for file in (path, path / CASE_FILE):
        if file.is_file():
            return file
    if str(name) in bundled:
        return bundled[str(name)]
    if path.is_dir():
        raise InputError(
            f"{name}: this folder has no {CASE_FILE}. `fleetclear new campus DIR` makes one to edit."
        )
    hint = "".join(f' Did you mean "{near}"?' for near in get_close_matches(str(name), bundled, n=1))
    raise InputError(f"{name}: no such file, folder or bundled case.{hint} Bundled: {', '.join(bundled)}.")


def copy_bundled(name: str, folder: Path) -> None:
    bundled = bundled_cases()
    if name not in bundled:
        raise InputError(f"{name}: is not bundled. Choose from: {', '.join(bundled)}.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: is in use. Name a new or empty folder.")
    shutil.copytree(bundled[name].folder, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
