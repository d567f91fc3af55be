"""Opens a file by its content, not its name, and unpacks it down to sheets."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path, PurePosixPath
from typing import Any

from auction.files.delimited import read_delimited
from auction.files.faults import quoted
from auction.files.limits import refuse_above
from auction.files.options import ReadOptions
from auction.files.sheet import Sheet
from auction.files.text import decode
from auction.files.typed_files import read_parquet, read_workbook
from auction.files.xlsx_parts import failed_formulas
from clearing.errors import InputError

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_TABLES = {
    ".pdf",
    ".md",
    ".html",
    ".htm",
    ".xml",
    ".json",
    ".geojson",
    ".png",
    ".jpg",
    ".docx",
    ".toml",
    ".db",
}
_DEEPEST_PACKING = 3


def read_sheets(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    name: str | None = None,
    members: Collection[str] | None = None,
) -> list[Sheet]:
    """Every sheet of a file that is not empty. Of a zip archive, only `members` are read, if given."""
    path = Path(path)
    name = name or path.name
    wanted = None if members is None else {member.casefold() for member in members}
    sheets = _Unpacker(options or ReadOptions(), wanted).sheets(_read_bytes(path, name), name, depth=0)
    return [sheet for sheet in sheets if len(sheet.lines)]


def read_text(path: Path, warn: Callable[[str], None] | None = None) -> str:
    """The text of a file that is no table. `warn` is told if its encoding had to be assumed."""
    text, assumed = decode(_read_bytes(path, path.name), path.name, None)
    if assumed and warn:
        number, line = next(each for each in enumerate(text.split("\n"), 1) if not each[1].isascii())
        warn(
            f"{path.name}, line {number}: is not UTF-8, so it was read as Windows-1252. "
            f"If {quoted(line)} looks wrong, save the file as UTF-8."
        )
    return text


def _read_bytes(path: Path, name: str) -> bytes:
    try:
        if path.is_file():
            refuse_above(name, path.stat().st_size, "bytes")
            return path.read_bytes()
        if path.exists():
            raise InputError(f"{name}: this is a folder or a device. Name a file.")
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(
            f"{name}: cannot be read ({error.strerror}). Check the path and its rights."
        ) from None
    near = get_close_matches(path.name, beside, n=1, cutoff=0.75)
    remedy = f'Did you mean "{near[0]}"?' if near else "Check the path."
    raise InputError(f"{name}: no such file in {path.absolute().parent}. {remedy}")


@contextmanager
def _opening(name: str, kind: str) -> Iterator[None]:
    """The libraries fail on damaged files in many ways; Rust's panics are not even Exceptions."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        raise InputError(
            f"{name}: cannot be opened as {kind} ({str(error)[:100].strip()}). "
            "It is damaged or has a password: download or save it again."
        ) from None


@dataclass
class _Unpacker:
    options: ReadOptions
    members: set[str] | None
    unpacked_bytes: int = 0

    def sheets(self, raw: bytes, name: str, depth: int) -> list[Sheet]:
        if depth > _DEEPEST_PACKING:
            raise InputError(f"{name}: is packed more than {_DEEPEST_PACKING} times over. Unpack it.")
        for mark, open_stream in _STREAMS.items():
            if raw.startswith(mark):
                return self.sheets(self._inflate(open_stream, raw, name), name, depth + 1)
        if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._zipped(raw, name, depth)
        if raw.startswith(_OLD_WORKBOOK):
            with _opening(name, "a workbook"):
                return read_workbook(raw, name, self.options, {})
        if raw.startswith(b"PAR1"):
            with _opening(name, "Parquet"):
                return [read_parquet(raw, name, self.options)]
        return [read_delimited(raw, name, self.options)]

    def _count(self, name: str, size: int) -> None:
        self.unpacked_bytes += size
        refuse_above(name, self.unpacked_bytes, "bytes when unpacked")

    def _inflate(self, open_stream: Callable[..., Any], raw: bytes, name: str) -> bytes:
        """A stream does not state its size, so it is measured before any of it is kept."""
        with _opening(name, "a packed file"), open_stream(io.BytesIO(raw)) as stream:
            while chunk := stream.read(1 << 22):
                self._count(name, len(chunk))
            stream.seek(0)
            return stream.read()

    def _zipped(self, raw: bytes, name: str, depth: int) -> list[Sheet]:
        with _opening(name, "a zip archive or workbook"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            entries = archive.infolist()
            refuse_above(name, len(entries), "files")
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                self._count(name, sum(entry.file_size for entry in entries))
                return read_workbook(raw, name, self.options, failed_formulas(archive, name))
            entries = sorted(filter(self._is_wanted, entries), key=lambda entry: entry.filename)
            self._count(name, sum(entry.file_size for entry in entries))
            contents = []
            for entry in entries:
                with archive.open(entry) as stream:  # no further than its stated size, which may be false
                    contents.append((entry.filename, stream.read(entry.file_size + 1)))
        return [
            replace(sheet, member=sheet.member or member)
            for member, content in contents
            for sheet in self.sheets(content, f"{name}/{member}", depth + 1)
        ]

    def _is_wanted(self, entry: zipfile.ZipInfo) -> bool:
        path = PurePosixPath(entry.filename.casefold())
        if entry.filename.endswith("/") or "__macosx" in path.parts or path.name.startswith((".", "~$")):
            return False
        if self.members is None:
            return path.suffix not in _NOT_TABLES
        return bool({path.name, str(path)} & self.members)
