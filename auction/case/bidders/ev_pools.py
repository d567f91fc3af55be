"""An EV fleet that bids in pools, and its audit."""

from functools import partial
from typing import TYPE_CHECKING

from auction.audit.pools import PoolRules, audit_pools
from auction.case.bidders.loaded import LoadedBidder, Source
from bidders.ev.pools import PoolFleet
from bidders.ev.pools.backup import BACKUP, with_backup
from bidders.vehicles.timetable import Timetable
from clearing.errors import InputError

if TYPE_CHECKING:
    from auction.case.bidders.ev import EvFleetTable


def load_pools(settings: "EvFleetTable", source: Source, timetable: Timetable) -> LoadedBidder:
    pools = settings.pools
    whole = with_backup(timetable, pools.backup)
    if whole is not timetable and BACKUP in timetable.vehicles.name:
        raise InputError(
            f'{source.key}.sessions: "{BACKUP}" is the name of the fleet\'s backup. Rename that car.'
        )
    return LoadedBidder(
        settings,
        partial(PoolFleet, source.name, settings, pools, timetable=timetable),
        partial(audit_pools, PoolRules(whole, len(timetable.vehicles), pools, settings.v2g)),
        whole,
    )
