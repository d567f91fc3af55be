"""Reads and checks the day-ahead files once, and hands out each delivery day's book and market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from auction.case.day_ahead.network import read_network
from auction.case.day_ahead.orders import read_orders
from auction.case.day_ahead.units import read_units
from auction.case.day_ahead.zones import check_zones, outside_prices
from auction.case.faults import Faults
from auction.files import CaseFiles, FileRef, Table
from clearing.arrays import Floats
from clearing.bids import DEFAULT_ZONE, Book, Orders, UnitOffer
from clearing.day_ahead import DayAheadMarket, DayAheadRules
from clearing.day_ahead.market import DEFAULT_PRICE_CAP, DEFAULT_PRICE_FLOOR
from clearing.errors import InputError
from clearing.grid import TimeGrid
from clearing.settings import SolverSettings

if TYPE_CHECKING:
    from clearing.day_ahead import DayAheadResult


class DayAheadSettings(DayAheadRules):
    """The `[markets.day_ahead]` table."""

    orders: FileRef | None = Field(None, description="Step and block orders.")
    units: FileRef | None = Field(
        None, description="Offers of plants with start-up costs and running limits."
    )
    links: FileRef | None = Field(None, description="Transfer limits between zones.")
    lines: FileRef | None = Field(None, description="Lines between zones, whose flows follow DC power flow.")
    prices: FileRef | None = Field(
        None, description="Prices of an outside market of unlimited depth, which make bidders price takers."
    )


@dataclass(frozen=True, eq=False)
class DayAheadInputs:
    """`book` and `market` cover the whole span. The book's orders are sorted by period."""

    book: Book
    market: DayAheadMarket

    @property
    def zones(self) -> tuple[str, ...]:
        return self.market.zones

    def on(self, grid: TimeGrid, previous: "DayAheadResult | None" = None) -> tuple[Book, DayAheadMarket]:
        """One delivery day. Units start from where the `previous` day's result leaves them."""
        whole = self.market
        periods = whole.grid.locate(grid.starts)
        market = replace(
            whole,
            grid=grid,
            network=whole.network and whole.network.during(periods),
            outside_prices=whole.outside_prices and {z: p[periods] for z, p in whole.outside_prices.items()},
        )
        orders = self.book.orders
        if len(orders) and grid.size < whole.grid.size:
            first, last = np.searchsorted(orders.table["period"].to_numpy(), [periods[0], periods[-1] + 1])
            rows = orders.table.iloc[first:last].reset_index(drop=True)
            orders = Orders(rows.assign(period=rows["period"] - periods[0]))
        return Book(orders, units=self._units(previous)), market

    def _units(self, previous: "DayAheadResult | None") -> tuple[UnitOffer, ...]:
        if previous is None:
            return self.book.units
        ours, ran, hours = (
            {unit.id for unit in self.book.units},
            previous.dispatch,
            previous.market.grid.hours,
        )
        units = (unit for unit in previous.book.units if unit.id in ours)
        return tuple(unit.after(ran.unit_on[unit.id], ran.unit_mw[unit.id], hours) for unit in units)


def load_day_ahead(
    settings: DayAheadSettings,
    files: CaseFiles,
    span: TimeGrid,
    solver: SolverSettings,
    bidder_zones: Mapping[str, str],
    days: Sequence[TimeGrid] | None = None,
) -> DayAheadInputs:
    """Raise every fault of every file. `days` are the delivery days; left out, they begin at midnight."""
    faults = Faults()
    orders_file, units_file, prices_file = settings.orders, settings.units, settings.prices
    orders = faults.attempt(lambda: read_orders(orders_file, files, span, days)) if orders_file else None
    units = faults.attempt(lambda: read_units(units_file, files)) if units_file else None
    network = faults.attempt(lambda: read_network(settings.links, settings.lines, files, span))
    series = faults.attempt(lambda: files.series(prices_file, "price")) if prices_file else None
    faults.raise_any()

    book = Book(orders[0] if orders else Orders.joined([]), units=units[0] if units else ())
    tables = [read[1] for read in (orders, units) if read]
    _check_names(tables, list(bidder_zones))
    zones = {zone for table in tables for zone in table.frame["zone"].unique()} | set(bidder_zones.values())
    if series is None or network:
        check_zones(tables, bidder_zones, network, set(series.zones if series else ()), files)
    outside = outside_prices(series, zones, network, span) if series else None
    zones |= network.zones if network else set()
    rules = _rules(settings, book, outside or {})
    return DayAheadInputs(
        book, DayAheadMarket(span, rules, solver, network, outside, tuple(sorted(zones or {DEFAULT_ZONE})))
    )


def _check_names(tables: Sequence[Table], simulated: list[str]) -> None:
    """A simulated bidder would be handed the awards of a file's bid that bears its name."""
    complaint = "the bid would belong to the simulated bidder of that name. Give it another bidder."
    for table in tables if simulated else ():
        bidder = table.frame["bidder"].where(table.frame["bidder"] != "", table.frame["id"])
        table.flag(bidder.isin(simulated), lambda _: complaint, "bidder")
    if faults := [fault for table in tables for fault in table.faults]:
        raise InputError(*faults)


def _rules(settings: DayAheadSettings, book: Book, outside: Mapping[str, Floats]) -> DayAheadRules:
    """Where the case sets no cap or floor, they widen to cover its prices."""
    prices = np.concatenate(
        [book.orders.table["price"], *(u.step_prices for u in book.units), *outside.values()]
    )
    rules = {name: getattr(settings, name) for name in DayAheadRules.model_fields}
    if settings.price_cap is None:
        rules["price_cap"] = float(prices.max(initial=DEFAULT_PRICE_CAP))
    if settings.price_floor is None:
        rules["price_floor"] = float(prices.min(initial=DEFAULT_PRICE_FLOOR))
    return DayAheadRules.model_validate(rules)
