"""The bytes of every file that a study reads. Workers get them from here, and need no shared disk."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from auction.case.settings import CaseSettings
from auction.files import CaseFiles, refuse_above
from auction.study.document import StudyDocument, file_refs
from auction.study.own_code import own_sources
from bidders.settings import BidderSettings
from clearing.errors import InputError

Manifest = dict[str, str]
"""The digest of each file, by its path in a variant's own folder."""


def digest_of(value: Any) -> str:
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True, default=repr).encode()
    return hashlib.sha256(data).hexdigest()


class Cargo:
    """Each file is read once, so a file that changes during a study cannot give it two versions."""

    def __init__(self) -> None:
        self.blobs: dict[str, bytes] = {}
        self._digests: dict[Path, str] = {}

    def pack(
        self,
        document: StudyDocument,
        settings: CaseSettings,
        bidders: Mapping[str, BidderSettings],
        further: tuple[str, ...],
    ) -> tuple[dict[str, Any], Manifest]:
        """The case's content with its paths pointing into the manifest, and that manifest."""
        manifest: Manifest = {}
        for name, path in _own_files(document, bidders, further):
            manifest[name] = self._read(path)
        names = {}
        for key, ref in file_refs(settings, bidders):
            path = document.path_of(key, ref)
            if not path.exists():
                CaseFiles(document.folder, "UTC").sheets(ref)  # says so, in the reader's words
            inside = [each for each in path.iterdir() if each.is_file()] if path.is_dir() else [path]
            parts = {each.name * path.is_dir(): self._read(each) for each in inside}
            name = _plain_name(ref.path)
            while any(manifest.get(_joined(name, part), digest) != digest for part, digest in parts.items()):
                name = f"other/{name}"
            manifest |= {_joined(name, part): digest for part, digest in parts.items()}
            names[f"{key}.path"] = name
        content = document.changed(names).content
        return {key: value for key, value in content.items() if key != "study"}, manifest

    def _read(self, path: Path) -> str:
        if path not in self._digests:
            if not path.is_file():
                raise InputError(f"{path}: no such file. Check the path.")
            refuse_above(path.name, path.stat().st_size, "bytes")
            data = path.read_bytes()
            self._digests[path] = digest_of(data)
            self.blobs[self._digests[path]] = data
        return self._digests[path]


class Depot:
    """The cargo on this machine's disk, with a folder for each manifest."""

    def __init__(self, blobs: Mapping[str, bytes], parent: str | None = None) -> None:
        self._root = Path(tempfile.mkdtemp(prefix="fleetclear-", dir=parent))
        for digest, data in blobs.items():
            (self._root / digest).write_bytes(data)

    def folder(self, manifest: Manifest) -> Path:
        folder = self._root / f"case-{digest_of(manifest)[:16]}"
        folder.mkdir(exist_ok=True)
        for name, digest in manifest.items():
            if not (file := folder / name).exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                try:
                    os.link(self._root / digest, file)
                except OSError:  # not every file system has hard links
                    shutil.copyfile(self._root / digest, file)
        return folder

    def close(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)


def _own_files(
    document: StudyDocument, bidders: Mapping[str, BidderSettings], further: tuple[str, ...]
) -> Iterator[tuple[str, Path]]:
    """The code of the user's classes, the files that their settings name, and those of `study.files`."""
    folders = [document.folder, *document.bases, Path.cwd()]
    for name, table in bidders.items():
        if ":" not in table.type:
            continue
        sources, installed = own_sources(f"bidders.{name}", table.type.partition(":")[0], folders)
        # An installed package stays where it is; its copy here only makes a change of it known to the store.
        yield from ((f".installed/{file}" if installed else file, path) for file, path in sources.items())
        for text in _texts(table.model_extra):
            for order, path in enumerate(path for folder in folders if _is_file(path := folder / text)):
                yield f".named/{order}/{digest_of(text)[:16]}", path
                if not order and _plain_name(text) == text:
                    yield text, path
    yield from ((_plain_name(name), document.folder / name) for name in further)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # any text may stand here, of any length
        return False


def _plain_name(written: str) -> str:
    """The path as written if it stays inside the case's folder, and else its last part."""
    path = PurePosixPath(written.replace("\\", "/"))
    leaves = path.is_absolute() or ".." in path.parts or ":" in written
    return (path.name if leaves else path.as_posix()).rstrip(".") or "folder"


def _joined(name: str, part: str) -> str:
    return f"{name}/{part}" if part else name
