"""Time cut at the edges of every period and product, so that each block has one volume of each service."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidders.positions import Positions, Service
from bidders.protocol import Context, Gate
from clearing.arrays import Floats, Ints
from clearing.grid import MINUTE, TimeGrid
from clearing.reserve import ReserveRules
from clearing.solver import Program
from clearing.units import MINUTES_PER_HOUR


@dataclass(frozen=True, eq=False)
class Blocks:
    periods: TimeGrid
    edges: Ints  # minutes from the first period's start

    @classmethod
    def of(cls, periods: TimeGrid, context: Context) -> "Blocks":
        within = context.minutes_of(periods)
        cuts = np.concatenate(
            [periods.edge_minutes, *(grid.edge_minutes - within.start for grid in context.products.values())]
        )
        return cls(periods, np.unique(cuts.clip(0, periods.edge_minutes[-1])))

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def period(self) -> Ints:
        return self.periods.period_of_minute[self.edges[:-1]]

    def most_by_period(self, by_block: Floats) -> Floats:
        return np.maximum.reduceat(by_block, np.searchsorted(self.edges, self.periods.edge_minutes[:-1]))

    def sold_mw(self, positions: Positions) -> dict[Service, Floats]:
        return {service: mw[self.edges[:-1]] for service, mw in positions.reserve_mw(self.periods).items()}

    def hold(
        self,
        program: Program,
        volume_mw: Mapping[Service, Ints],
        sold_mw: Mapping[Service, Floats],
        worth: float,
    ) -> Floats:
        """Raise the volume columns as far towards what is sold as they go, fix them there, and return all values."""
        for service, mw in sold_mw.items():
            program.set_bounds(volume_mw[service], 0, mw)
            program.set_costs(volume_mw[service], -worth)
        values = program.solve().values
        for service in sold_mw:
            held_mw = values[volume_mw[service]] = values[volume_mw[service]].clip(min=0)
            program.set_bounds(volume_mw[service], held_mw, held_mw)
            program.set_costs(volume_mw[service], 0)
        return values

    def unheld_mw_hours(
        self,
        sold_mw: Mapping[Service, Floats],
        held_mw: Mapping[Service, Floats],
        services: Mapping[Service, ReserveRules],
    ) -> float:
        lacking_mw = (
            (mw - held_mw[service]) * (1 + services[service].power_margin) for service, mw in sold_mw.items()
        )
        return sum(float(mw @ np.diff(self.edges)) for mw in lacking_mw) / MINUTES_PER_HOUR

    def product_columns(
        self, program: Program, volume_mw: Mapping[Service, Ints], gate: Gate
    ) -> tuple[Ints, Ints]:
        """One column for each direction and product of the gate in these blocks, equal to its blocks' volumes.

        Also returns which of the gate's products those are.
        """
        minute = self.edges[:-1] + (self.periods.start - gate.grid.start) // MINUTE
        products, product = np.unique(gate.grid.period_of_minute[minute], return_inverse=True)
        columns = program.add_columns(len(gate.directions) * len(products), 0, 0).reshape(-1, len(products))
        block = np.arange(self.size)
        for direction, of_products in zip(gate.directions, columns, strict=True):
            by_block = volume_mw[gate.market, direction]
            program.set_bounds(by_block, 0, np.inf)
            program.add_rows(self.size, [(block, by_block, 1), (block, of_products[product], -1)], 0, 0)
        return columns, products
