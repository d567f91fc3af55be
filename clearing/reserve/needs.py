"""The requirement as arrays, and what of it a given supply leaves open.

An auction is one product in one direction. A cell is one zone in one auction, numbered product by product.
An area is what has limits and a price: a cell, or a block of cells under the number of its first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from clearing.arrays import Floats, Ints, highest_by, running_total_by, spread, starts_run, total_by
from clearing.reserve.market import EVERY_DIRECTION, EVERY_PERIOD, Requirement, ReserveMarket
from clearing.reserve.volumes import fill
from clearing.rounding import round_down, round_up


@dataclass(frozen=True, eq=False)
class Shortfall:
    core_mw: Floats
    """By area: the part of the core share that is not met."""
    common_mw: Floats
    """By auction: the rest of the fixed requirement that is not met."""
    forgone_mw: Floats
    """By elastic step: what is not bought."""


@dataclass(frozen=True, eq=False)
class Needs:
    """Arrays by area, and by elastic step.

    Where awards follow a step, each zone's demand and core share are rounded up to it, its export limit down.
    """

    zone_count: int
    area_of_cell: Ints
    cell_fixed_mw: Floats
    core_mw: Floats
    export_limit_mw: Floats
    step_cell: Ints
    step_worth: Floats
    step_mw: Floats

    @classmethod
    def of(cls, market: ReserveMarket) -> "Needs":
        table = (Requirement.joined([]) if market.requirement is None else market.requirement).table
        row, cell = _cells_of_rows(table, market)
        zone_count = len(market.zones)
        size = market.grid.size * len(market.directions) * zone_count
        mw, worth, core_mw, limit_mw = (
            table[name].to_numpy()[row] for name in ("mw", "price", "core_mw", "export_limit_mw")
        )
        area = _areas(cell, table["block"].to_numpy()[row], zone_count, size)
        fixed_mw = total_by(cell, np.where(np.isinf(worth), mw, 0), size)
        # A zone without a row takes no part in that auction, so it exports nothing.
        cell_limit_mw = np.where(np.bincount(cell, minlength=size), -highest_by(cell, -limit_mw, size), 0)
        steps = np.flatnonzero(np.isfinite(worth))
        steps = steps[np.lexsort((mw[steps], -worth[steps], cell[steps]))]
        reach_mw = fixed_mw[cell[steps]] + running_total_by(cell[steps], mw[steps])
        lot_mw = market.rules.award_step_mw
        return cls(
            zone_count,
            area,
            round_up(fixed_mw, lot_mw),
            total_by(area, round_up(total_by(cell, core_mw, size), lot_mw), size),
            total_by(area, round_down(cell_limit_mw, lot_mw), size),
            cell[steps],
            np.minimum(worth[steps], market.rules.price_cap),
            round_up(reach_mw, lot_mw) - round_up(reach_mw - mw[steps], lot_mw) if lot_mw else mw[steps],
        )

    @property
    def size(self) -> int:
        return len(self.area_of_cell)

    @property
    def auction_count(self) -> int:
        return self.size // self.zone_count

    @cached_property
    def auction(self) -> Ints:
        """By area."""
        return np.arange(self.size) // self.zone_count

    @cached_property
    def fixed_mw(self) -> Floats:
        return total_by(self.area_of_cell, self.cell_fixed_mw, self.size)

    @cached_property
    def step_area(self) -> Ints:
        return self.area_of_cell[self.step_cell]

    @cached_property
    def demand_mw(self) -> Floats:
        """By area: the fixed requirement and every elastic step."""
        return self.fixed_mw + total_by(self.step_area, self.step_mw, self.size)

    @cached_property
    def most_mw(self) -> Floats:
        """By area: the most that counts towards the requirement."""
        return self.demand_mw + self.export_limit_mw

    def by_auction(self, by_area: Floats) -> Floats:
        return by_area.reshape(-1, self.zone_count).sum(axis=1)

    def shortfall(self, awarded_mw: Floats) -> Shortfall:
        """What stays open with `awarded_mw` in each area. The steps of least worth are given up first."""
        core_mw = np.maximum(self.core_mw - awarded_mw, 0)
        counted_mw = np.minimum(awarded_mw + core_mw, self.most_mw)
        open_mw = np.maximum(self.by_auction(self.demand_mw - counted_mw), 0)
        if not len(self.step_mw):
            return Shortfall(core_mw, open_mw, self.step_mw)
        auction = self.auction[self.step_area]
        within_limit_mw = fill(self.step_area, self.step_worth, self.step_mw, self.most_mw - counted_mw)
        forgone_mw = fill(auction, self.step_worth, within_limit_mw, open_mw)
        return Shortfall(
            core_mw, np.maximum(open_mw - total_by(auction, forgone_mw, len(open_mw)), 0), forgone_mw
        )


def _cells_of_rows(table: pd.DataFrame, market: ReserveMarket) -> tuple[Ints, Ints]:
    """Each row of the requirement once for every cell in which it holds."""
    period, direction = table["period"].to_numpy(), table["direction"].to_numpy()
    always, both = period == EVERY_PERIOD, direction == EVERY_DIRECTION
    sides = len(market.directions)
    row, period = spread(np.where(always, 0, period), np.where(always, market.grid.size, 1))
    again, side = spread((direction == "down").astype(np.int64)[row], np.where(both, sides, 1)[row])
    zone = pd.Index(market.zones).get_indexer(table["zone"])
    return row[again], (period[again] * sides + side) * len(market.zones) + zone[row[again]]


def _areas(cell: Ints, block: np.ndarray, zone_count: int, size: int) -> Ints:
    area = np.arange(size)
    cell, code = cell[block != ""], pd.factorize(block[block != ""])[0]
    order = np.lexsort((cell, code, cell // zone_count))
    cell, first = cell[order], starts_run(cell[order] // zone_count, code[order])
    area[cell] = cell[first][np.cumsum(first) - 1]
    return area
