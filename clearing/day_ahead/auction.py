"""A book at the gate: what the rules refuse, and the rest in an order that ignores how it was handed in."""

from collections import Counter
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from clearing.arrays import Flags, Floats, Ints, total_by
from clearing.bids import DEFAULT_ZONE, Book, StorageBid, UnitOffer
from clearing.day_ahead.blocks import Blocks, lottery
from clearing.day_ahead.curves import Curves
from clearing.day_ahead.market import DayAheadMarket
from clearing.day_ahead.status import Status
from clearing.errors import InputError
from clearing.rounding import is_off_step


@dataclass(frozen=True, eq=False)
class Auction:
    """A node is a zone in a period: `zone * periods + period`, with zones in the order of `zones`."""

    book: Book
    market: DayAheadMarket

    def __post_init__(self) -> None:
        periods, orders = self.market.grid.size, self.book.orders.table
        faults = [
            f"storage bid {bid.id}: it has {len(bid.trip_mwh)} periods, and the market {periods}."
            for bid in self.book.storage
            if len(bid.trip_mwh) != periods
        ]
        for kind, bids in (("storage bid", self.book.storage), ("unit", self.book.units)):
            twice = [name for name, count in Counter(bid.id for bid in bids).items() if count > 1]
            faults += [f"{kind} {name}: two bids have this id; rename one." for name in twice]
        for row in np.flatnonzero((self.period < 0) | (self.period >= periods))[:1]:
            name = f"bid {orders['id'].iloc[row]} of {orders['bidder'].iloc[row]}"
            faults.append(f"{name}: its period must lie between 0 and {periods - 1}.")
        if faults:
            raise InputError(*faults)

    def with_storage(self, storage: tuple[StorageBid, ...]) -> "Auction":
        """The same auction with revised storage bids. What is known of the other bids is kept."""
        changed = Auction(replace(self.book, storage=storage), self.market)
        vars(changed).update(
            {name: known for name, known in vars(self).items() if name not in ("book", "storage")}
        )
        return changed

    def with_curves(self, curves: Curves) -> "Auction":
        """The same auction with other steps. It serves to find prices, not awards."""
        changed = copy(self)
        vars(changed)["curves"] = curves
        return changed

    @cached_property
    def zones(self) -> list[str]:
        market, book = self.market, self.book
        zones = {*market.zones, *self._zone_codes[1], *(market.outside_prices or ())}
        zones |= {bid.zone for bid in book.storage} | {unit.zone for unit in book.units}
        zones |= market.network.zones if market.network else set()
        return sorted(zones or {DEFAULT_ZONE})

    @cached_property
    def _zone_index(self) -> dict[str, int]:
        return {zone: index for index, zone in enumerate(self.zones)}

    @property
    def nodes(self) -> int:
        return len(self.zones) * self.market.grid.size

    def nodes_of(self, zones: list[str] | tuple[str, ...]) -> Ints:
        """By each of these zones and period."""
        periods = self.market.grid.size
        index = np.array([self._zone_index[zone] for zone in zones], dtype=np.int64)
        return index[:, None] * periods + np.arange(periods)

    @cached_property
    def outside_price(self) -> Floats:
        """By node; NaN where the auction forms the price."""
        price = np.full(self.nodes, np.nan)
        for zone, by_period in (self.market.outside_prices or {}).items():
            price[self.nodes_of([zone])] = by_period
        return price

    @cached_property
    def _zone_codes(self) -> tuple[Ints, list[str]]:
        code, zones = self.book.orders.table["zone"].array.factorize()
        return code, zones.tolist()

    @cached_property
    def period(self) -> Ints:
        """This and the next few are by row of the book's orders."""
        return self.book.orders.table["period"].to_numpy()

    @cached_property
    def node(self) -> Ints:
        code, zones = self._zone_codes
        return self.nodes_of(zones)[code, self.period]

    @cached_property
    def price(self) -> Floats:
        return self.book.orders.table["price"].to_numpy()

    @cached_property
    def mw(self) -> Floats:
        return self.book.orders.table["mw"].to_numpy()

    @cached_property
    def is_buy(self) -> Flags:
        return self.book.orders.table["side"].array == "buy"

    @cached_property
    def is_block(self) -> Flags:
        return self.book.orders.table["type"].array == "block"

    @cached_property
    def supply_mwh(self) -> Floats:
        return np.where(self.is_buy, -self.mw, self.mw) * self.market.grid.hours[self.period]

    @cached_property
    def blocks(self) -> Blocks:
        rows = np.flatnonzero(self.is_block)
        if not len(rows):
            return Blocks.none(self.nodes)
        orders = self.book.orders.table
        return Blocks.of(orders, rows, self.node, self.supply_mwh, self.nodes, self.market.grid.start)

    @cached_property
    def refusal(self) -> Ints:
        """The `Status` with which the rules refuse each row, or 0. One bad row refuses its whole block."""
        market, blocks = self.market, self.blocks
        largest_mw = self._largest_in_block(self.mw)
        broken = {
            Status.above_price_cap: self._largest_in_block(self.price > market.price_cap),
            Status.below_price_floor: self._largest_in_block(self.price < market.price_floor),
            Status.below_min_bid: (largest_mw > 0) & (largest_mw < market.rules.min_bid_mw - 1e-9),
            Status.off_bid_step: self._largest_in_block(is_off_step(self.mw, market.rules.bid_step_mw)),
        }
        refusal = np.select(list(broken.values()), list(broken), 0)
        if len(blocks):
            refused = total_by(blocks.block_of_row, refusal[blocks.rows], len(blocks))
            orphaned = (blocks.descendants.T @ refused > 0) & (refused == 0)
            refusal[blocks.rows[orphaned[blocks.block_of_row]]] = Status.parent_rejected
        return refusal

    def _largest_in_block(self, by_row: np.ndarray) -> np.ndarray:
        blocks, spread = self.blocks, by_row.copy()
        largest = np.zeros(len(blocks), dtype=by_row.dtype)
        np.maximum.at(largest, blocks.block_of_row, by_row[blocks.rows])
        spread[blocks.rows] = largest[blocks.block_of_row]
        return spread

    @cached_property
    def curves(self) -> Curves:
        rows = np.flatnonzero(~self.is_block & (self.refusal == 0) & (self.mw > 0))
        mwh = abs(self.supply_mwh[rows])
        return Curves.of(self.nodes, rows, self.node[rows], self.price[rows], self.is_buy[rows], mwh)

    def storage_refusal(self, bid: StorageBid) -> int:
        largest_mwh = bid.charge_max_mwh / bid.efficiency
        if bid.discharge_max_mwh is not None:
            largest_mwh = np.maximum(largest_mwh, bid.discharge_max_mwh * bid.discharge_efficiency)
        small = (largest_mwh / self.market.grid.hours).max() < self.market.rules.min_bid_mw - 1e-9
        return Status.below_min_bid if small else 0

    def unit_refusal(self, unit: UnitOffer) -> int:
        if unit.step_prices[-1] > self.market.price_cap:
            return Status.above_price_cap
        if unit.step_prices[0] < self.market.price_floor:
            return Status.below_price_floor
        return Status.below_min_bid if unit.max_mw < self.market.rules.min_bid_mw - 1e-9 else 0

    @cached_property
    def storage(self) -> list[StorageBid]:
        """The admitted storage bids."""
        return sorted((bid for bid in self.book.storage if not self.storage_refusal(bid)), key=lambda b: b.id)

    @cached_property
    def units(self) -> list[UnitOffer]:
        """The admitted units."""
        units = [unit for unit in self.book.units if not self.unit_refusal(unit)]
        if not units:
            return []
        drawn = lottery(pd.Series([unit.id for unit in units]), self.market.grid.start)
        return [units[index] for index in np.argsort(drawn)]
