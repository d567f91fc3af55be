"""Checks that the awards meet the requirement within the limits, in order of merit, at the right price."""

from functools import cached_property

import numpy as np

from clearing.arrays import Flags, Floats, total_by
from clearing.audit.reserve_ledger import TOLERANCE, Ledger, differs, found, largest
from clearing.audit.violation import Violation


def check_requirement(ledger: Ledger, admitted: Flags) -> list[Violation]:
    areas = _Areas(ledger)
    violations = areas.check_volumes() + areas.check_value()
    return (
        violations if ledger.result.joint else violations + areas.check_prices() + areas.check_merit(admitted)
    )


class _Areas:
    """Arrays by area."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.mw = ledger, ledger.area_mw
        columns = ledger.by_cell(ledger.result.procurement, "required_mw", "awarded_mw", "unmet_mw")
        self.cell_required_mw, self.cell_reported_mw, self.cell_unmet_mw = columns
        self.required_mw, self.unmet_mw = (
            ledger.pooled(self.cell_required_mw),
            ledger.pooled(self.cell_unmet_mw),
        )
        self.fixed_mw, self.core_mw, self.limit_mw = map(
            ledger.pooled, (ledger.fixed_mw, ledger.core_mw, ledger.limit_mw)
        )
        self.core_unmet_mw = np.maximum(self.core_mw - self.mw, 0)
        self.is_short = ledger.over_auction(self.unmet_mw - self.core_unmet_mw) > TOLERANCE

        # The elastic part of what is required is bought from the step of most worth down.
        self.worth_bought, self.worth_forgone = np.zeros(ledger.size), np.full(ledger.size, -np.inf)
        self.unexplained_mw = self.cell_required_mw - ledger.fixed_mw
        for cell, worth, mw in ledger.steps:
            bought_mw = np.clip(self.unexplained_mw[cell], 0, mw)
            self.unexplained_mw[cell] -= bought_mw
            self.worth_bought[cell] += bought_mw * worth
            if bought_mw < mw - TOLERANCE / 10:
                self.worth_forgone[ledger.area[cell]] = max(self.worth_forgone[ledger.area[cell]], worth)

        self.at_limit = self.mw >= self.required_mw + self.limit_mw - TOLERANCE

    def check_volumes(self) -> list[Violation]:
        ledger = self.ledger
        counted_mw = np.minimum(self.mw + self.core_unmet_mw, self.required_mw + self.limit_mw)
        open_mw = np.maximum(ledger.over_auction(self.required_mw - counted_mw), 0)
        due_mw, reported_mw = (
            open_mw + ledger.over_auction(self.core_unmet_mw),
            ledger.over_auction(self.unmet_mw),
        )
        first = np.arange(ledger.size) % ledger.shape[2] == 0
        return [
            *found(
                "reserve-procurement",
                differs(self.cell_reported_mw, ledger.cell_mw) | differs(self.unexplained_mw, 0),
                lambda cell: (
                    f"{ledger.name_cell(cell)}: the volumes reported differ from awards or requirement"
                ),
            ),
            *found(
                "reserve-core-share",
                self.unmet_mw < self.core_unmet_mw - TOLERANCE,
                lambda area: f"{ledger.name_cell(area)} holds {self.mw[area]:g} of {self.core_mw[area]:g} MW",
            ),
            *found(
                "reserve-requirement",
                first & differs(reported_mw, due_mw),
                lambda area: (
                    f"the auction of {ledger.name_cell(area)} leaves {due_mw[area]:g} MW unmet within "
                    f"the export limits, but reports {reported_mw[area]:g}"
                ),
            ),
        ]

    def check_value(self) -> list[Violation]:
        ledger, reported = self.ledger, self.ledger.result.tso_value
        by_cell = self.worth_bought - self.cell_unmet_mw * ledger.rules.price_cap
        value = by_cell.reshape(ledger.shape[0], -1).sum(axis=1) @ ledger.market.grid.hours
        if not differs(reported, value):
            return []
        return [
            Violation(
                "reserve-welfare", f"{ledger.market.name}: the TSO's value is {value:.2f}, not {reported:.2f}"
            )
        ]

    def check_prices(self) -> list[Violation]:
        ledger, cap = self.ledger, self.ledger.rules.price_cap
        highest = self._highest(ledger.price, ledger.accepted)
        own = np.where(self.core_unmet_mw > TOLERANCE / 10, cap, np.maximum(highest, self.worth_forgone))
        common = self._over_auction(np.maximum(np.where(self._held, -np.inf, highest), self.worth_forgone))
        coupled = np.maximum(own, np.where(self.is_short, cap, common))
        apart = self.at_limit | (~self.is_short & (ledger.rules.zone_price == "own"))
        due = np.nan_to_num(np.where(apart & np.isfinite(own), own, coupled), neginf=0)[ledger.area]
        (price,) = ledger.by_cell(ledger.result.prices, "price")
        return found(
            "reserve-price",
            differs(price, due),
            lambda cell: f"{ledger.name_cell(cell)} costs {price[cell]:g}, not {due[cell]:g}",
        )

    def check_merit(self, admitted: Flags) -> list[Violation]:
        """No divisible bid is cut while something dearer that it could replace is taken. None is idle."""
        ledger, step_mw = self.ledger, self.ledger.rules.award_step_mw
        area, has_minimum = ledger.area_of_bid, ledger.min_mw > step_mw + 1e-6
        protected = not ledger.rules.paradoxical_rejection
        replaceable = ledger.accepted & (
            protected | ~has_minimum | (ledger.awarded_mw > ledger.min_mw + step_mw + TOLERANCE)
        )
        own = self._highest(ledger.score, replaceable)
        may_shrink = ~self._held if protected else self.mw > self.core_mw + TOLERANCE
        common = np.where(self.is_short, np.inf, self._over_auction(np.where(may_shrink, own, -np.inf)))
        full = self.mw >= self.fixed_mw + self.limit_mw - TOLERANCE
        bar = np.where(self.core_unmet_mw > TOLERANCE, np.inf, np.where(full, own, np.maximum(own, common)))
        bar = np.where(
            full, bar, np.maximum(bar, self._over_auction(np.where(full, -np.inf, self.worth_forgone)))
        )
        left = admitted & ~has_minimum & (ledger.awarded_mw < ledger.mw - TOLERANCE)

        spare_mw = ledger.over_auction(self.mw + self.core_unmet_mw - self.required_mw)
        lumps = ledger.over_auction(total_by(area, ledger.accepted & has_minimum, ledger.size)) > 0
        return [
            *found(
                "reserve-merit-order",
                left & (ledger.score < bar[area] - TOLERANCE),
                lambda row: f"{ledger.name_bid(row)} is cut in favour of something dearer",
            ),
            *found(
                "reserve-over-procurement",
                (spare_mw > TOLERANCE) & ~lumps & (np.arange(ledger.size) % ledger.shape[2] == 0),
                lambda cell: f"the auction of {ledger.name_cell(cell)} buys {spare_mw[cell]:g} MW too much",
            ),
        ]

    @cached_property
    def _held(self) -> Flags:
        """Areas in which none of the dearest accepted bids can be cut without breaking the core share."""
        ledger, area = self.ledger, self.ledger.area_of_bid
        dearest = ledger.accepted & (
            ledger.score >= self._highest(ledger.score, ledger.accepted)[area] - 1e-9
        )
        at_minimum = ledger.awarded_mw <= ledger.on_step(ledger.min_mw) + TOLERANCE
        left_mw = self.mw[area] - np.where(at_minimum, ledger.awarded_mw, 2 * TOLERANCE)
        return total_by(area, dearest & (left_mw >= self.core_mw[area] - TOLERANCE), ledger.size) == 0

    def _highest(self, by_bid: Floats, chosen: Flags) -> Floats:
        return largest(self.ledger.area_of_bid[chosen], by_bid[chosen], self.ledger.size)

    def _over_auction(self, by_area: Floats) -> Floats:
        return by_area.reshape(-1, self.ledger.shape[2]).max(axis=1)[self.ledger.auction]
