"""A result's published tables as arrays, and the wording of what is wrong with them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from clearing.arrays import Flags, Floats
from clearing.audit.violation import Violation
from clearing.bids import Book
from clearing.day_ahead.market import DayAheadMarket

MW = 1e-5
PRICE = 1e-4
Violations = Iterator[Violation]


class Audited(Protocol):
    """What the audit reads of a result."""

    @property
    def book(self) -> Book: ...
    @property
    def market(self) -> DayAheadMarket: ...
    @property
    def awards(self) -> pd.DataFrame: ...
    @property
    def prices(self) -> pd.DataFrame: ...
    @property
    def flows(self) -> pd.DataFrame: ...
    @property
    def payments(self) -> pd.DataFrame: ...
    @property
    def surplus(self) -> pd.DataFrame: ...
    @property
    def welfare(self) -> float: ...
    @property
    def curtailed_mw(self) -> Mapping[str, Floats]: ...
    @property
    def unit_on(self) -> Mapping[str, Flags]: ...


def worst(rule: str, excess: np.ndarray, describe: Callable[[int], str]) -> Violations:
    """One violation if `excess` is positive or undefined anywhere. `describe` takes a flat index."""
    excess = np.nan_to_num(np.ravel(excess).astype(float), nan=np.inf)
    if count := int((excess > 0).sum()):
        others = f" ({count - 1} more like it)" if count > 1 else ""
        yield Violation(rule, f"day-ahead: {describe(int(excess.argmax()))}{others}.")


def schedule_rows(book: Book) -> list[tuple[str, str, str, str]]:
    """Id, bidder, zone and direction of each run of periods that follows the orders in the awards."""
    rows = [
        (bid.id, bid.bidder, bid.zone, direction)
        for bid in sorted(book.storage, key=lambda bid: bid.id)
        for direction in (["buy"] if bid.discharge_max_mwh is None else ["buy", "sell"])
    ]
    return rows + [
        (unit.id, unit.bidder, unit.zone, "sell") for unit in sorted(book.units, key=lambda u: u.id)
    ]


def check_tables(result: Audited) -> list[Violation]:
    """The tables have a row for every bid, zone and branch in every period. All other checks need that."""
    orders, awards, periods = result.book.orders.table, result.awards, result.market.grid.size
    runs, count, network = schedule_rows(result.book), len(orders), result.market.network
    same = {"id": "id", "bidder": "bidder", "zone": "zone", "side": "direction", "period": "period"}
    same |= {"price": "bid_price", "mw": "offered_mw"}
    others = awards.iloc[count:][["id", "bidder", "zone", "direction", "period"]].to_numpy().tolist()
    zones = result.prices["zone"].unique()
    ends = zip(network.origins, network.destinations, strict=True) if network else ()
    complete = {
        "awards": len(awards) == count + len(runs) * periods
        and all((orders[ours].array == awards[theirs].array[:count]).all() for ours, theirs in same.items())
        and others == [[*run, period] for run in runs for period in range(periods)],
        "prices": result.prices[["zone", "period"]].to_numpy().tolist()
        == [[zone, period] for zone in zones for period in range(periods)]
        and {*awards["zone"].unique(), *(network.zones if network else ())} <= {*zones},
        "flows": result.flows[["from", "to", "period"]].to_numpy().tolist()
        == [[*pair, period] for pair in ends for period in range(periods)],
    }
    return [
        Violation("rows", f"day-ahead: the {name} do not have exactly one row for each entry and period.")
        for name, holds in complete.items()
        if not holds
    ]


class Evidence:
    """Arrays are by row of the awards, unless their names say otherwise."""

    def __init__(self, result: Audited) -> None:
        self.result, self.market, self.rules = result, result.market, result.market.rules
        self.orders, awards = result.book.orders.table, result.awards
        self.grid, self.count = result.market.grid, len(self.orders)
        self.zones = pd.Index(result.prices["zone"].unique())
        self.zone_prices = result.prices["price"].to_numpy().reshape(len(self.zones), self.grid.size)
        code, zones = pd.factorize(awards["zone"])
        self.zone, self.period = self.zones.get_indexer(zones)[code], awards["period"].to_numpy()
        self.price = self.zone_prices[self.zone, self.period]
        self.sign = np.where(awards["direction"] == "sell", 1.0, -1.0)
        self.mw, self.offered_mw = awards["awarded_mw"].to_numpy(), awards["offered_mw"].to_numpy()
        self.bid_price = awards["bid_price"].to_numpy()
        self.supply_mwh = self.sign * self.mw * self.grid.hours[self.period]
        self.refused = (
            awards["status"]
            .isin(["above_price_cap", "below_price_floor", "below_min_bid", "off_bid_step"])
            .to_numpy()
        )
        self.flow_mw = result.flows["mw"].to_numpy().reshape(-1, self.grid.size)
        self.is_outside = self.zones.isin(list(self.market.outside_prices or ()))
        network = self.market.network
        self.origin = self.zones.get_indexer(list(network.origins) if network else [])
        self.destination = self.zones.get_indexer(list(network.destinations) if network else [])
        self.zone_surplus_mw = np.zeros(self.zone_prices.shape)
        np.add.at(self.zone_surplus_mw, (self.zone, self.period), self.sign * self.mw)
        np.add.at(self.zone_surplus_mw, self.destination, self.flow_mw)
        np.subtract.at(self.zone_surplus_mw, self.origin, self.flow_mw)

        runs = schedule_rows(result.book)
        rows = iter(self.count + np.arange(len(runs) * self.grid.size).reshape(-1, self.grid.size))
        self.storage_rows = [
            (bid, next(rows), None if bid.discharge_max_mwh is None else next(rows))
            for bid in sorted(result.book.storage, key=lambda bid: bid.id)
        ]
        self.unit_rows = [(unit, next(rows)) for unit in sorted(result.book.units, key=lambda unit: unit.id)]
        self.block_rows = np.flatnonzero(self.orders["type"] == "block")
        self._read_blocks(self.orders.take(self.block_rows))

    def _read_blocks(self, rows: pd.DataFrame) -> None:
        """`block` is by block row; `heads`, `parent`, `group` and `root` are by block."""
        owner = rows["scope"].where(rows["scope"] != "", "\t" + rows["bidder"]) + "\t"
        self.block, names = pd.factorize(owner + rows["id"])
        first = np.unique(self.block, return_index=True)[1]
        self.heads = self.block_rows[first]
        self.parent = names.get_indexer((owner + rows["parent"]).take(first))
        self.group = pd.factorize((owner + rows["group"]).where(rows["group"] != "").take(first))[0]
        self.root = np.where(self.parent < 0, np.arange(len(first)), self.parent)
        for _ in range(len(first).bit_length()):
            self.root = self.root[self.root]

    def by_block(self, by_row: np.ndarray) -> Floats:
        return np.bincount(self.block, by_row[self.block_rows], len(self.heads)).astype(float)

    @property
    def prices_bind(self) -> bool:
        """Whether the rule promises every divisible bid what it wants at the prices."""
        indivisible = (
            len(self.heads) or self.unit_rows or any(sells is not None for *_, sells in self.storage_rows)
        )
        return self.rules.pricing in ("european", "ip") or not indivisible

    def name(self, row: int) -> str:
        award = self.result.awards.iloc[row]
        return f"{award['id']} of {award['bidder']} at {self.grid.label(award['period'])}"

    def node_name(self, node: int) -> str:
        return f"{self.zones[node // self.grid.size]} at {self.grid.label(node % self.grid.size)}"
