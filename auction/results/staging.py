"""The hidden folder in which output is written, and the removal of those that a killed run left behind."""

import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

MARK = ".fleetclear-staging"
EARLIER = "old"  # where earlier results lie between two renames


@contextmanager
def work_folder(folder: Path, within: Path) -> Iterator[Path]:
    """Its mark is locked while it is in use. The system frees the lock however the process ends."""
    work = Path(tempfile.mkdtemp(prefix=f".{folder.name}-", dir=within))
    try:
        with (work / MARK).open("wb", buffering=0) as mark:
            if _lock(mark):
                mark.write(_signature())  # only now, so that a signed mark is either locked or abandoned
            yield work
    finally:
        shutil.rmtree(work, ignore_errors=True)


def clear_abandoned(folder: Path) -> None:
    """Remove the work folders of `folder` that this machine signed, and that no process holds."""
    for work in _named_for(folder):
        if (work / EARLIER).exists() and not folder.exists():
            continue  # the only copy of the earlier results
        with suppress(OSError):
            with (work / MARK).open("r+b") as mark:
                abandoned = mark.read(1024) == _signature() and _lock(mark)
            if abandoned:
                shutil.rmtree(work)


def _named_for(folder: Path) -> list[Path]:
    found: list[Path] = []
    for place in (folder, folder.parent):
        with suppress(OSError):
            paths = (path for path in place.iterdir() if path.name.startswith(f".{folder.name}-"))
            found += [path for path in paths if _is_marked(path)]
    return found


def _is_marked(path: Path) -> bool:
    try:
        return not path.is_symlink() and (path / MARK).is_file()
    except OSError:  # another user's
        return False


def _signature() -> bytes:
    """A lock on a shared disk need not reach other machines, so each clears only its own."""
    return f"{socket.gethostname()}\n".encode()


def _lock(file: BinaryIO) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:  # held, or the file system has no locks
        return False
    return True
