"""A file reader that parses each file once in a process, however many runs name it."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from auction.case.settings import CaseSettings
from auction.files import CaseFiles, Column, FileRef, Table, TimeSeries
from auction.study.cargo import Manifest

_MOST_KEPT = 64
_parsed: OrderedDict[str, tuple[Any, list[str]]] = OrderedDict()


class CachedFiles(CaseFiles):
    """What is kept is known by the file's content and by how it is read. `series_read` are those asked for."""

    def __init__(self, folder: Path, settings: CaseSettings, manifest: Manifest) -> None:
        super().__init__(folder, settings.time.timezone, settings.files)
        self._manifest = manifest
        self.series_read: list[TimeSeries] = []

    def series(self, ref: FileRef | str, quantity: str) -> TimeSeries:
        self.series_read.append(self._once(ref, quantity, lambda files: files.series(ref, quantity)))
        return self.series_read[-1]

    def table(self, ref: FileRef | str, columns: Sequence[Column]) -> Table:
        kept = self._once(ref, repr(list(columns)), lambda files: files.table(ref, columns))
        return Table(kept.name, kept.frame.copy(deep=False), kept.given, kept.lines)

    def _once(self, ref: FileRef | str, reading: str, read: Callable[[CaseFiles], Any]) -> Any:
        ref = FileRef.model_validate(ref)
        content = [item for item in self._manifest.items() if f"{item[0]}/".startswith(f"{ref.path}/")]
        key = repr((content or self._manifest, ref, reading, self.timezone, self.options))
        if key not in _parsed:
            files = CaseFiles(self.folder, self.timezone, self.options)
            _parsed[key] = read(files), files.warnings
            if len(_parsed) > _MOST_KEPT:
                _parsed.popitem(last=False)
        _parsed.move_to_end(key)
        value, warnings = _parsed[key]
        for text in warnings:
            self.warn(text)
        return value


def forget_files() -> None:
    _parsed.clear()
