"""A file reader that parses each file once in a process, however many runs name it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from auction.case.settings import CaseSettings
from auction.files import CaseFiles, Column, FileRef, Table, TimeSeries
from auction.study.cargo import Manifest

_MOST_KEPT = 64
_parsed: dict[str, tuple[Any, list[str]]] = {}  # the one last used comes last


class CachedFiles(CaseFiles):
    """What is kept is known by the file's content and by how it is read. It lists what was asked for."""

    def __init__(self, folder: Path, settings: CaseSettings, manifest: Manifest) -> None:
        super().__init__(folder, settings.time.timezone, settings.files)
        self._manifest = manifest
        self.series_read: list[TimeSeries] = []
        self.tables_read: dict[str, Table] = {}

    def series(self, ref: FileRef | str, quantity: str) -> TimeSeries:
        self.series_read.append(self._once(ref, quantity, lambda files: files.series(ref, quantity)))
        return self.series_read[-1]

    def table(self, ref: FileRef | str, columns: Sequence[Column]) -> Table:
        kept = self._once(ref, repr(list(columns)), lambda files: files.table(ref, columns))
        self.tables_read[FileRef.model_validate(ref).path] = kept
        return Table(kept.name, kept.frame.copy(deep=False), kept.given, kept.lines)

    def _once(self, ref: FileRef | str, reading: str, read: Callable[[CaseFiles], Any]) -> Any:
        ref = FileRef.model_validate(ref)
        content = [item for item in self._manifest.items() if f"{item[0]}/".startswith(f"{ref.path}/")]
        key = repr((content or self._manifest, ref, reading, self.timezone, self.options))
        # Held here, since another study that ends on this worker may empty the cache at any moment.
        if (kept := _parsed.pop(key, None)) is None:
            files = CaseFiles(self.folder, self.timezone, self.options)
            kept = read(files), files.warnings
        _parsed[key] = kept
        for oldest in list(_parsed)[:-_MOST_KEPT]:
            _parsed.pop(oldest, None)
        value, warnings = kept
        for text in warnings:
            self.warn(text)
        return value


def forget_files() -> None:
    _parsed.clear()
