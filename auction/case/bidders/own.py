"""A bidder class of the user's own. This is the only way in which a case runs code."""

import importlib
import sys
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from pydantic import ConfigDict

from auction.case.bidders.loaded import LoadedBidder, Source
from bidders import Bidder, Context
from bidders.settings import BidderSettings
from clearing.errors import InputError


class OwnTable(BidderSettings):
    model_config = ConfigDict(extra="allow")
    needs_energy_market: ClassVar[bool] = False


def load_own(settings: BidderSettings, source: Source) -> LoadedBidder:
    """The module is looked for beside the case file, in the working folder, and among installed packages."""
    module, _, attribute = settings.type.partition(":")
    before = list(sys.path)
    sys.path[:0] = [str(source.files.folder), str(Path.cwd())]
    importlib.invalidate_caches()
    try:
        kind = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(f"{source.key}.type: cannot load {settings.type}: {error!r}.") from None
    finally:
        sys.path[:] = before
    if not (isinstance(kind, type) and Bidder in kind.__mro__):
        raise InputError(f"{source.key}.type: {settings.type} must be a subclass of bidders.Bidder.")
    return LoadedBidder(settings, partial(_build, kind, source.name, settings))


def _build(kind: Any, name: str, settings: BidderSettings, context: Context) -> Bidder:
    return kind(name, settings.model_dump(), context)
