"""A result's published tables as arrays, and the wording of what is wrong with them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from clearing.arrays import Flags, Floats, Ints, total_by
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
    if count := np.size(excess) - np.count_nonzero(excess <= 0):
        others = f" ({count - 1} more like it)" if count > 1 else ""
        yield Violation(rule, f"day-ahead: {describe(int(np.argmax(excess)))}{others}.")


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
    count, network = len(orders), result.market.network

    def in_runs(table: pd.DataFrame, columns: list[str], runs: Iterable[tuple], skip: int = 0) -> bool:
        rows = zip(*(table[column].array[skip:].tolist() for column in (*columns, "period")), strict=True)
        return list(rows) == [(*run, period) for run in runs for period in range(periods)]

    same = {"id": "id", "bidder": "bidder", "zone": "zone", "side": "direction", "period": "period"}
    same |= {"price": "bid_price", "mw": "offered_mw"}
    zones = result.prices["zone"].unique().tolist()
    ends = zip(network.origins, network.destinations, strict=True) if network else ()
    complete = {
        "awards": in_runs(awards, ["id", "bidder", "zone", "direction"], schedule_rows(result.book), count)
        and all(orders[ours].array.equals(awards[theirs].array[:count]) for ours, theirs in same.items()),
        "prices": in_runs(result.prices, ["zone"], zip(zones))
        and {*awards["zone"].unique().tolist(), *(network.zones if network else ())} <= {*zones},
        "flows": in_runs(result.flows, ["from", "to"], ends),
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
        self.zones: list[str] = result.prices["zone"].unique().tolist()
        self.zone_prices = result.prices["price"].to_numpy().reshape(len(self.zones), self.grid.size)
        code, zones = awards["zone"].array.factorize()
        self.zone, self.period = self.places(zones.tolist())[code], awards["period"].to_numpy()
        self.price = self.zone_prices[self.zone, self.period]
        self.sign = np.where(awards["direction"].array == "sell", 1.0, -1.0)
        self.mw, self.offered_mw = awards["awarded_mw"].to_numpy(), awards["offered_mw"].to_numpy()
        self.bid_price = awards["bid_price"].to_numpy()
        self.supply_mwh = self.sign * self.mw * self.grid.hours[self.period]
        self._status, statuses = awards["status"].array.factorize()
        self._statuses = statuses.tolist()
        self.refused = self.has_status(
            "above_price_cap", "below_price_floor", "below_min_bid", "off_bid_step"
        )
        self._read_flows()
        self._read_schedules(result.book)
        self._read_blocks()

    def _read_flows(self) -> None:
        network, shape = self.market.network, self.zone_prices.shape
        self.flow_mw = self.result.flows["mw"].to_numpy().reshape(-1, self.grid.size)
        self.is_outside = np.array([zone in (self.market.outside_prices or ()) for zone in self.zones])
        self.origin = self.places(network.origins if network else ())
        self.destination = self.places(network.destinations if network else ())
        node = self.zone * self.grid.size + self.period
        self.zone_surplus_mw = total_by(node, self.sign * self.mw, self.zone_prices.size).reshape(shape)
        np.add.at(self.zone_surplus_mw, self.destination, self.flow_mw)
        np.subtract.at(self.zone_surplus_mw, self.origin, self.flow_mw)

    def _read_schedules(self, book: Book) -> None:
        rows = iter(np.arange(self.count, len(self.mw)).reshape(-1, self.grid.size))
        self.storage_rows = [
            (bid, next(rows), None if bid.discharge_max_mwh is None else next(rows))
            for bid in sorted(book.storage, key=lambda bid: bid.id)
        ]
        self.unit_rows = [(unit, next(rows)) for unit in sorted(book.units, key=lambda unit: unit.id)]

    def _read_blocks(self) -> None:
        """`block` is by block row; `heads`, `parent`, `group` and `root` are by block."""
        self.block_rows = np.flatnonzero(self.orders["type"].array == "block")
        self.block = self.heads = self.parent = self.group = self.root = np.zeros(0, dtype=np.int64)
        if not len(self.block_rows):
            return
        rows = self.orders.take(self.block_rows)
        owner = rows["scope"].where(rows["scope"] != "", "\t" + rows["bidder"]) + "\t"
        self.block, names = pd.factorize(owner + rows["id"])
        first = np.unique(self.block, return_index=True)[1]
        self.heads = self.block_rows[first]
        self.parent = names.get_indexer((owner + rows["parent"]).take(first))
        self.group = pd.factorize((owner + rows["group"]).where(rows["group"] != "").take(first))[0]
        self.root = np.where(self.parent < 0, np.arange(len(first)), self.parent)
        for _ in range(len(first).bit_length()):
            self.root = self.root[self.root]

    def places(self, zones: Iterable[str]) -> Ints:
        place = {zone: index for index, zone in enumerate(self.zones)}
        return np.array([place[zone] for zone in zones], dtype=np.int64)

    def has_status(self, *names: str) -> Flags:
        return np.array([status in names for status in self._statuses], dtype=bool)[self._status]

    def status(self, row: int) -> str:
        return self._statuses[self._status[row]]

    def by_block(self, by_row: np.ndarray) -> Floats:
        return np.bincount(self.block, by_row[self.block_rows], len(self.heads)).astype(float)

    @property
    def is_convex(self) -> bool:
        """Whether the book is free of yes-or-no decisions."""
        return not (
            len(self.heads) or self.unit_rows or any(sells is not None for *_, sells in self.storage_rows)
        )

    @property
    def prices_bind(self) -> bool:
        """Whether the rule promises every divisible bid what it wants at the prices."""
        return self.rules.pricing in ("european", "ip") or self.is_convex

    def name(self, row: int) -> str:
        award = self.result.awards.iloc[row]
        return f"{award['id']} of {award['bidder']} at {self.grid.label(award['period'])}"

    def node_name(self, node: int) -> str:
        return f"{self.zones[node // self.grid.size]} at {self.grid.label(node % self.grid.size)}"
