"""Fills an output folder whole or not at all, and never deletes a file that is not ours."""

import json
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from auction.results.staging import EARLIER, clear_abandoned, work_folder
from clearing.errors import InputError

MANIFEST = ".fleetclear.json"


def check_folder(folder: Path, names: list[str]) -> None:
    """Refuse, before any work is done, a folder in which `names` would overwrite somebody else's files."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest}: is a file. Name a folder for the output.")
    ours = _ours(folder)
    if taken := [name for name in names if (folder / name).exists() and name not in ours]:
        raise InputError(
            f"{folder}: holds {', '.join(taken)}, which fleetclear did not write. Name another folder."
        )


@contextmanager
def staged(folder: Path, replaceable: bool = True) -> Iterator[Path]:
    """Yield an empty folder to write into; its files then replace those that an earlier run wrote.

    Files that are not `replaceable` become the user's: no later run overwrites them.
    """
    check_folder(folder, [])
    folder = folder.resolve()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        clear_abandoned(folder)
        with work_folder(folder, folder if _stays(folder) else folder.parent) as work:
            stage = work / "new"
            stage.mkdir()
            yield stage
            names = sorted(path.name for path in stage.iterdir())
            check_folder(folder, names)
            (stage / MANIFEST).write_text(
                json.dumps({"files": names if replaceable else []}), encoding="utf-8"
            )
            with _uninterrupted():
                _put_in_place(stage, folder, work / EARLIER)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror or error}). Earlier results are kept."
        ) from None


def _ours(folder: Path) -> list[str]:
    try:
        names = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["files"]
        return [name for name in names if Path(name).name == name and (folder / name).is_file()]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _stays(folder: Path) -> bool:
    """Whether the folder itself must stay: it holds other files, or cannot or should not be renamed."""
    if not folder.is_dir():
        return False
    others = {path.name for path in folder.iterdir()} - {MANIFEST, *_ours(folder)}
    return bool(others) or folder.is_mount() or folder == Path.cwd() or not os.access(folder.parent, os.W_OK)


def _put_in_place(stage: Path, folder: Path, old: Path) -> None:
    if not _stays(folder):
        if folder.exists():
            folder.rename(old)
        stage.rename(folder)
        return
    # summary.json goes first and comes last, so that a folder which has one is whole.
    earlier, names = _ours(folder), [path.name for path in stage.iterdir() if path.name != MANIFEST]
    (folder / MANIFEST).write_text(json.dumps({"files": sorted({*earlier, *names})}), encoding="utf-8")
    for name in sorted(earlier, key=lambda name: name != "summary.json"):
        (folder / name).unlink()
    for name in [*sorted(names, key=lambda name: name == "summary.json"), MANIFEST]:
        (stage / name).replace(folder / name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill for the moment that the renames take."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    before = {
        kind: signal.signal(kind, lambda number, _: arrived.append(number))
        for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
        for number in arrived:
            signal.raise_signal(number)
