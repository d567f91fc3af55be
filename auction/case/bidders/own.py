"""A bidder class of the user's own. This is the only way in which a case runs code."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, ClassVar

from pydantic import ConfigDict

from auction.case.bidders.loaded import LoadedBidder, Source
from bidders import Bidder, Context
from bidders.settings import BidderSettings
from clearing.errors import InputError

_BROUGHT_IN: set[str] = set()


class OwnTable(BidderSettings):
    model_config = ConfigDict(extra="allow")
    needs_energy_market: ClassVar[bool] = False


def load_own(settings: BidderSettings, source: Source) -> LoadedBidder:
    """The module is looked for beside the case file, in the working folder, and among installed packages."""
    module, _, attribute = settings.type.partition(":")
    importlib.invalidate_caches()
    _forget_namesake(module.partition(".")[0], source.files.folder)
    try:
        with importing_from(source.files.folder, Path.cwd()):
            kind = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(f"{source.key}.type: cannot load {settings.type}: {error!r}.") from None
    if not (isinstance(kind, type) and Bidder in kind.__mro__):
        raise InputError(f"{source.key}.type: {settings.type} must be a subclass of bidders.Bidder.")
    return LoadedBidder(settings, partial(_build, kind, source.name, settings))


def _forget_namesake(package: str, folder: Path) -> None:
    """Two cases may each have their own `my_bidder.py`. A module that no case brought in is left alone."""
    loaded, beside = sys.modules.get(package), PathFinder.find_spec(package, [str(folder)])
    if loaded is None:
        _BROUGHT_IN.add(package)
    elif package in _BROUGHT_IN and beside and beside.origin not in (None, getattr(loaded, "__file__", None)):
        for name in [name for name in list(sys.modules) if name.partition(".")[0] == package]:
            del sys.modules[name]


@contextmanager
def importing_from(*folders: Path) -> Iterator[None]:
    """The path is swapped, never edited: another thread that is searching it would skip an entry."""
    before = sys.path
    sys.path = [*map(str, folders), *before]
    try:
        yield
    finally:
        sys.path = before


def _build(kind: Any, name: str, settings: BidderSettings, context: Context) -> Bidder:
    return kind(name, settings.model_dump(), context)
