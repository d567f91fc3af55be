"""Whether aFRR is one symmetric product, where the case leaves that to its files."""

from auction.case.reserve.tables import BID_COLUMNS, REQUIREMENT_COLUMNS
from auction.case.settings import CaseSettings
from auction.files import CaseFiles
from clearing.errors import InputError
from clearing.reserve.market import EVERY_DIRECTION


def with_afrr_directions(settings: CaseSettings, files: CaseFiles) -> CaseSettings:
    """Symmetric if the files say so, or if they hold bids and neither they nor the requirement name a side."""
    afrr = settings.markets.afrr
    if afrr is None or "symmetric" in afrr.model_fields_set:
        return settings
    written: set[str] = set()
    try:
        if afrr.requirement:
            written = set(files.table(afrr.requirement, REQUIREMENT_COLUMNS).frame["direction"].unique())
            written.discard(EVERY_DIRECTION)
        if afrr.bids and not written:
            written = set(files.table(afrr.bids, BID_COLUMNS).frame["direction"].unique())
    except InputError:  # the market's loader raises it, with all other faults
        return settings
    if not written or written & {"up", "down"}:
        return settings
    if "symmetric" not in written:
        files.warn(
            "markets.afrr: its files name no direction, so it is cleared as one symmetric product. Set "
            "symmetric = true to confirm that, or write up and down in the bids' column direction."
        )
    markets = settings.markets.model_copy(update={"afrr": afrr.model_copy(update={"symmetric": True})})
    return settings.model_copy(update={"markets": markets})
