"""One reserve market's columns and rows in the joint model."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from clearing.arrays import Flags, Floats, Ints, total_by
from clearing.joint.call import ReserveCall
from clearing.reserve.clear import clear_reserve
from clearing.reserve.model import ReserveTerms, add_reserve
from clearing.reserve.tender import Tender, screen
from clearing.units import CRUMB_MW

if TYPE_CHECKING:
    from linopy import Model


@dataclass(frozen=True, eq=False)
class Reserve:
    """Arrays go by admitted bid, or by area."""

    terms: ReserveTerms
    columns: dict[str, Ints]  # by the name of a variable, without the market's
    held_mw: Floats  # NaN where the award is open
    outside_price: Floats | None

    @classmethod
    def added_to(cls, model: "Model", call: ReserveCall, sharing: list[str]) -> "Reserve":
        """`sharing` are the bidders with headroom. At outside prices, the others' awards need no model."""
        tender, before = screen(call.bids, call.market), set(model.variables)
        terms, prefix = add_reserve(model, tender), f"{call.market.name}-"
        columns = {
            name.removeprefix(prefix): model.variables[name].labels.values
            for name in model.variables
            if name not in before
        }
        held_mw = np.full(len(call.bids), np.nan) if call.held_mw is None else call.held_mw
        price = None
        if call.market.outside_prices is not None:
            alone = clear_reserve(call.bids, call.market)
            price = alone.prices["price"].to_numpy()
            decided = np.isnan(held_mw) & ~call.bids.table["bidder"].isin(sharing).to_numpy()
            held_mw = np.where(decided, alone.awards["awarded_mw"].to_numpy(), held_mw)
        return cls(terms, columns, held_mw[tender.row], price)

    @property
    def tender(self) -> Tender:
        return self.terms.tender

    @cached_property
    def awarded(self) -> Ints:
        return self.columns["awarded"][: len(self.tender.mw)]

    @cached_property
    def integers(self) -> Ints:
        """The columns that keep awards on their step, and at their minimum."""
        return np.concatenate(
            [self.columns.get(name, np.zeros(0, np.int64)) for name in ("lots", "accepted")]
        )

    @cached_property
    def bidder(self) -> np.ndarray:
        return self.tender.bids.table["bidder"].to_numpy()[self.tender.row]

    @cached_property
    def area_hours(self) -> Floats:
        return self.tender.hours[self.tender.needs.auction]

    @cached_property
    def is_stiff(self) -> Flags:
        """By bid: its award cannot move freely."""
        return (
            (self.tender.min_mw > 0) | ~np.isnan(self.held_mw) | (self.tender.market.rules.award_step_mw > 0)
        )

    @cached_property
    def is_lumpy(self) -> Flags:
        """By area: its auction has such a bid, so there may be no price that suits every bid."""
        tender = self.tender
        return total_by(tender.auction, self.is_stiff, tender.needs.auction_count)[tender.needs.auction] > 0

    def welfare(self) -> tuple[Ints, Floats]:
        """Columns, and the money for each unit of them."""
        tender = self.tender
        if self.outside_price is not None:
            return self.awarded, (self.outside_price[tender.area] - tender.price) * self.area_hours[
                tender.area
            ]
        labels, money = self.terms.welfare.vars.values.ravel(), self.terms.welfare.coeffs.values.ravel()
        # On its own the market puts a trace on top of the cap, which would show in the energy price.
        unmet = np.isin(labels, self.columns["unmet"])
        money = money.copy()
        money[unmet] = (
            -tender.market.rules.price_cap * self.area_hours[labels[unmet] - self.columns["unmet"][0]]
        )
        return labels[labels >= 0], money[labels >= 0]

    def spare_lots(self, values: Floats) -> Ints:
        """The columns of whole steps in auctions that buy more than they need."""
        tender = self.tender
        if "lots" not in self.columns or self.outside_price is not None:
            return np.zeros(0, np.int64)
        surplus_mw = tender.needs.by_auction(values[self.columns["surplus"]])
        return self.columns["lots"][: len(tender.mw)][surplus_mw[tender.auction] > CRUMB_MW]

    def goes(self, way: str) -> Flags:
        directions = np.array(self.tender.market.directions)
        return np.isin(directions, [way, "symmetric"])[self.tender.auction % len(directions)]
