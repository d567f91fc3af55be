"""Finished runs on disk, each under a key made of everything that can change its result."""

import json
import uuid
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from auction.study.cargo import Manifest, digest_of
from auction.study.job import Job, Outcome
from auction.study.own_code import OUR_PACKAGES

STORE_VERSION = 1
_LIBRARIES = ("linopy", "highspy", "numpy", "pandas", "scipy", "xarray")
_BEAR_ON_NO_RESULT = ("auction/report/", "auction/bundled/", "auction/cli.py")
_LABELS = ("title", "notes", "currency")


@cache
def code_digest() -> str:
    """Of our own source and presets, and of the versions of the libraries that compute."""
    sources = {}
    for package in OUR_PACKAGES:
        root = Path(str(files(package)))
        for path in [*root.rglob("*.py"), *root.rglob("*.toml")]:
            if not (name := path.relative_to(root.parent).as_posix()).startswith(_BEAR_ON_NO_RESULT):
                sources[name] = digest_of(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest_of([sources, [version(name) for name in _LIBRARIES]])


def variant_digest(content: Mapping[str, Any], manifest: Manifest) -> str:
    """Without the span and the seed, so that a longer study finds the days of a shorter one."""
    settings = {key: value for key, value in content.items() if key not in (*_LABELS, "seed")}
    settings["time"] = {key: value for key, value in content["time"].items() if key not in ("start", "end")}
    return digest_of([STORE_VERSION, code_digest(), settings, manifest])


def run_key(variant: str, job: Job) -> str:
    return digest_of([variant, job.seed, job.span.start, job.span.end])[:32]


class Store:
    """One JSON file a run. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def get(self, key: str) -> Outcome | None:
        """A file that is damaged, or of another format, counts as absent."""
        if self._folder is None:
            return None
        try:
            entry = json.loads((self._folder / f"{key}.json").read_bytes())
            kept = [key, entry["days"], entry["warnings"]]
            whole = entry["format_version"] == STORE_VERSION and entry["digest"] == digest_of(kept)
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return Outcome(entry["days"], entry["warnings"]) if whole else None

    def put(self, key: str, outcome: Outcome) -> None:
        if self._folder is None:
            return
        digest = digest_of([key, outcome.days, outcome.warnings])
        entry = {"format_version": STORE_VERSION, "digest": digest, "warnings": outcome.warnings}
        self._folder.mkdir(parents=True, exist_ok=True)
        part = self._folder / f".{uuid.uuid4().hex}.part"
        try:
            part.write_text(json.dumps(entry | {"days": outcome.days}), encoding="utf-8")
            part.replace(self._folder / f"{key}.json")
        finally:
            part.unlink(missing_ok=True)
