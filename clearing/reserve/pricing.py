"""The marginal price of each area, by the rule that fits the published results of the FCR Cooperation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clearing.arrays import Flags, Floats, highest_by, total_by
from clearing.reserve.needs import Shortfall
from clearing.reserve.tender import Tender
from clearing.units import CRUMB_MW


@dataclass(frozen=True, eq=False)
class Standing:
    """Where each area stands against its limits, given the award of each admitted bid."""

    tender: Tender
    awarded_mw: Floats

    @cached_property
    def area_mw(self) -> Floats:
        return self.tender.by_area(self.awarded_mw)

    @cached_property
    def shortfall(self) -> Shortfall:
        return self.tender.needs.shortfall(self.area_mw)

    @cached_property
    def at_export_limit(self) -> Flags:
        needs = self.tender.needs
        forgone_mw = total_by(needs.step_area, self.shortfall.forgone_mw, needs.size)
        return self.area_mw + forgone_mw >= needs.most_mw - CRUMB_MW

    @cached_property
    def held_at_core(self) -> Flags:
        """Areas whose dearest bids cannot be cut without breaking the core share.

        An indivisible bid can hold an area there although it takes the area beyond the share.
        """
        tender = self.tender
        dearest = self._accepted & (tender.score >= self._highest(tender.score)[tender.area])
        least_cut_mw = np.where(self.awarded_mw <= tender.min_mw + CRUMB_MW, tender.min_mw, 0)
        spare_mw = (self.area_mw - tender.needs.core_mw)[tender.area]
        can_be_cut = dearest & (spare_mw > CRUMB_MW) & (spare_mw >= least_cut_mw - CRUMB_MW)
        return tender.by_area(can_be_cut.astype(float)) == 0

    def marginal(self, bid_price: Floats, each_its_own: bool = False) -> Floats:
        """By area. An elastic step given up counts as accepted at its worth, and a shortage at the cap."""
        needs, cap = self.tender.needs, self.tender.market.rules.price_cap
        given_up = self.shortfall.forgone_mw > CRUMB_MW
        worth = highest_by(needs.step_area[given_up], needs.step_worth[given_up], needs.size)
        highest = self._highest(bid_price)
        sets_common = np.maximum(np.where(self.held_at_core, -np.inf, highest), worth)
        common = highest_by(needs.auction, sets_common, needs.auction_count)
        common = np.where(self.shortfall.common_mw > CRUMB_MW, cap, common)[needs.auction]
        own = np.where(self.shortfall.core_mw > CRUMB_MW, cap, np.maximum(highest, worth))
        apart = self.at_export_limit | (each_its_own & (self.shortfall.common_mw <= CRUMB_MW))[needs.auction]
        price = np.where(apart & np.isfinite(own), own, np.maximum(own, common))
        return np.where(np.isfinite(price), price, 0.0)

    @cached_property
    def _accepted(self) -> Flags:
        return self.awarded_mw > CRUMB_MW

    def _highest(self, by_bid: Floats) -> Floats:
        return highest_by(self.tender.area[self._accepted], by_bid[self._accepted], self.tender.needs.size)
