"""Loads a reserve market: everything is read and checked once, and then handed out gate by gate."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from auction.case.faults import Faults
from auction.case.reserve.settings import ReserveSettings, conflicts
from auction.case.reserve.signals import SignalOfDay, load_frequency, load_imbalance
from auction.case.reserve.tables import read_bids, read_requirement
from auction.case.reserve.times import first_period, within
from auction.files import CaseFiles, FileRef
from clearing.bids import DEFAULT_ZONE, ReserveBids
from clearing.grid import TimeGrid
from clearing.reserve import Requirement, ReserveMarket, Signal
from clearing.reserve.market import EVERY_PERIOD
from clearing.reserve.tender import ADMITTED, BREACHES, screen
from clearing.settings import SolverSettings
from clearing.units import CRUMB_MW


@dataclass(frozen=True, eq=False)
class ReserveInputs:
    """`bids` and `market` cover the whole span. `published` has zone, direction, start and price."""

    bids: ReserveBids
    market: ReserveMarket
    published: pd.DataFrame | None
    signal_of_day: SignalOfDay | None

    def on(self, grid: TimeGrid) -> tuple[ReserveBids, ReserveMarket]:
        """The file's bids and the market, for the run of products that one gate auctions."""
        market, first = self.market, first_period(self.market.grid, grid)

        def cut(table: pd.DataFrame) -> pd.DataFrame:
            period = table["period"].to_numpy()
            always = period == EVERY_PERIOD
            kept = always | ((period >= first) & (period < first + grid.size))
            return table.assign(period=np.where(always, period, period - first))[kept].reset_index(drop=True)

        requirement = None if market.requirement is None else Requirement(cut(market.requirement.table))
        prices = None if market.outside_prices is None else cut(market.outside_prices)
        return within(self.bids, market.grid, grid), replace(
            market, grid=grid, requirement=requirement, outside_prices=prices, all_zones=market.zones
        )

    def signal(self, day: TimeGrid) -> Signal | None:
        """What `activate` takes for one day of quarter-hours."""
        return self.signal_of_day(day) if self.signal_of_day else None


def load_reserve(
    name: str,
    settings: ReserveSettings,
    files: CaseFiles,
    span: TimeGrid,
    solver: SolverSettings,
    seed: int,
    bidder_zones: dict[str, str],
) -> ReserveInputs:
    """`span` holds the products of the whole case, and `bidder_zones` the zone of each simulated bidder."""
    faults = Faults(conflicts(name, settings))
    faults.raise_any()
    bare = ReserveMarket(name, span, settings, solver)
    market = faults.attempt(lambda: _with_demand(bare, settings, files)) or bare
    bids = ReserveBids.joined([])
    if ref := settings.bids:
        bids = (
            faults.attempt(lambda: read_bids(ref, files, market, bidder_zones, bool(settings.imbalance)))
            or bids
        )
    published = faults.attempt(lambda: _published(settings.published_prices, files, market))
    if name == "fcr":
        signal = faults.attempt(lambda: load_frequency(settings, files, span, seed))
    else:
        signal = faults.attempt(lambda: load_imbalance(settings, files, span, seed, bidder_zones))
    faults.raise_any()
    for bidder, zone in bidder_zones.items():
        if market.zone_for(zone) is None:
            files.warn(
                f"bidders.{bidder}: its zone {zone} is not in the {name} market, which rejects its bids. "
                f"To take part, set its zone to one of {', '.join(market.zones)}."
            )
    if settings.bids:
        _warn_of_lost_bids(settings.bids.path, bids, market, files, settings.awarded_bids_only)
    return ReserveInputs(bids, market, published, signal)


def _with_demand(market: ReserveMarket, settings: ReserveSettings, files: CaseFiles) -> ReserveMarket:
    if settings.requirement:
        return replace(market, requirement=read_requirement(settings.requirement, files, market))
    if settings.prices is None:
        return replace(market, requirement=Requirement.of(mw=settings.requirement_mw))
    series, grid = files.series(settings.prices, "capacity_price"), market.grid
    tracks = [
        pd.DataFrame(
            {"zone": zone or DEFAULT_ZONE, "direction": side, "period": grid.periods}
            | {"price": series.on(grid, zone, side)}
        )
        for zone in (series.zones if series.zones[1:] else [None])
        for side in market.directions
    ]
    return replace(market, outside_prices=pd.concat(tracks, ignore_index=True))


def _published(ref: FileRef | None, files: CaseFiles, market: ReserveMarket) -> pd.DataFrame | None:
    if ref is None:
        return None
    series = files.series(ref.model_copy(update={"zone": ref.zone or "all"}), "capacity_price")
    only_zone = ref.zone if ref.zone in market.zones else market.zones[0]
    tracks = [
        pd.DataFrame(
            {"zone": zone or only_zone, "direction": side, "start": market.grid.starts}
            | {"price": series.where_given(market.grid, zone, direction)}
        )
        for zone, direction in series.tracks
        for side in ([direction] if direction else market.directions)
    ]
    published = pd.concat(tracks).dropna().reset_index(drop=True)
    if published.empty:
        files.warn(f"{series.name}: has no price in the simulated span, so nothing is compared.")
    return published


def _warn_of_lost_bids(
    file: str, bids: ReserveBids, market: ReserveMarket, files: CaseFiles, awarded_only: bool
) -> None:
    tender = screen(bids, market)
    counts = np.bincount(tender.breach[tender.breach != ADMITTED], minlength=len(BREACHES))
    reasons = ", ".join(
        f"{count:,} {reason}" for reason, count in zip(BREACHES, counts, strict=True) if count
    )
    misleading = (
        "The list holds awarded bids only. The real auctions had further bids that would fill the gap, so "
        "shortages and prices here are overstated."
    )
    if reasons:
        rejected = f"{file}: the rules reject {counts.sum():,} of {len(bids):,} bids ({reasons})."
        files.warn(f"{rejected} {misleading}" if awarded_only else rejected)
    elif awarded_only:
        shortfall = tender.needs.shortfall(tender.by_area(tender.mw))
        unmet_mw = shortfall.common_mw + tender.needs.by_auction(shortfall.core_mw)
        if short := int((unmet_mw > CRUMB_MW).sum()):
            files.warn(f"{file}: falls short of the requirement in {short:,} auctions. {misleading}")
