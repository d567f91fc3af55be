"""A battery's trades and the reserve that it can hold beside them, as one small LP."""

from collections.abc import Mapping

import numpy as np

from bidders.battery.settings import BatterySettings
from bidders.positions import Service, goes
from bidders.reserve.blocks import Blocks
from clearing.arrays import Floats, Ints
from clearing.grid import TimeGrid, parse_minutes
from clearing.reserve import ReserveRules
from clearing.settings import SolverSettings
from clearing.solver import Program
from clearing.units import MINUTES_PER_HOUR

# Above any price, and in this order: first hold what is sold, then end the day at the planned charge.
_WORTH_OF_SOLD, _COST_OF_DRIFT = 1e7, 1e5


class BatteryModel:
    def __init__(
        self,
        settings: BatterySettings,
        soc_mwh: float,
        blocks: Blocks,
        day_ends: Ints,
        services: Mapping[Service, ReserveRules],
        solver: SolverSettings,
    ) -> None:
        """`day_ends` are the last periods of the days in `blocks.periods`."""
        self.settings, self.blocks, self._services = settings, blocks, services
        grid, efficiency, capacity = blocks.periods, settings.efficiency, settings.energy_mwh
        self.low_mwh, self.high_mwh = settings.soc_min * capacity, settings.soc_max * capacity
        self.program = program = Program(solver)
        period, block = np.arange(grid.size), np.arange(blocks.size)
        self.buy_mw, self.sell_mw = program.add_columns(2 * grid.size, 0, settings.power_mw).reshape(2, -1)
        self.soc_mwh = soc = program.add_columns(grid.size + 1, self.low_mwh, self.high_mwh)
        program.set_bounds(soc[0], soc_mwh, soc_mwh)
        flows = [
            (period, self.buy_mw, -efficiency * grid.hours),
            (period, self.sell_mw, grid.hours / efficiency),
        ]
        program.add_rows(grid.size, [(period, soc[1:], 1), (period, soc[:-1], -1), *flows], 0, 0)
        day, planned_mwh = np.arange(len(day_ends)), settings.soc_start * capacity
        self._drift_mwh = over, under = program.add_columns(2 * len(day), cost=_COST_OF_DRIFT).reshape(2, -1)
        ends = [(day, soc[day_ends + 1], 1), (day, over, -1), (day, under, 1)]
        program.add_rows(len(day), ends, planned_mwh, planned_mwh)

        self.volume_mw = {service: program.add_columns(blocks.size, 0, 0) for service in services}
        for way, traded, sign, limit in (
            ("up", self.sell_mw, 1, self.low_mwh),
            ("down", self.buy_mw, -1, -self.high_mwh),
        ):
            needs = [(self.volume_mw[service], mw, mwh) for service, mw, mwh in self._needs(way)]
            power = [(block, volume, mw) for volume, mw, _ in needs]
            program.add_rows(
                blocks.size, [(block, traded[blocks.period], 1), *power], upper=settings.power_mw
            )
            energy = [(block, volume, -mwh) for volume, _, mwh in needs]
            for edge in (soc[blocks.period], soc[blocks.period + 1]):
                program.add_rows(blocks.size, [(block, edge, sign), *energy], lower=limit)

    def trade_at(self, prices: Floats) -> None:
        hours = self.blocks.periods.hours
        self.program.set_costs(self.buy_mw, prices * hours)
        self.program.set_costs(self.sell_mw, (self.settings.degradation_cost - prices) * hours)

    def fix_trades(self, bought_mw: Floats) -> None:
        """Hold the first periods at these net purchases, or as near as the limits of charge allow."""
        first, hours = slice(len(bought_mw)), self.blocks.periods.hours[: len(bought_mw)]
        for columns, mw in (
            (self.buy_mw[first], bought_mw.clip(min=0)),
            (self.sell_mw[first], (-bought_mw).clip(min=0)),
        ):
            self.program.set_bounds(columns, 0, mw)
            self.program.set_costs(columns, -10 * _WORTH_OF_SOLD * hours)
        values = self.program.solve().values
        for columns in (self.buy_mw[first], self.sell_mw[first]):
            self.program.set_bounds(columns, values[columns], values[columns])
            self.program.set_costs(columns, 0)

    def hold(self, sold_mw: Mapping[Service, Floats]) -> tuple[dict[Service, Floats], Floats]:
        """Hold what is sold, by block, as far as possible; return that, and a charge by edge that allows it."""
        values = self.blocks.hold(self.program, self.volume_mw, sold_mw, _WORTH_OF_SOLD)
        self.program.set_bounds(self._drift_mwh, 0, values[self._drift_mwh].ravel().clip(min=0))
        self.program.set_costs(self._drift_mwh, 0)
        return {service: values[self.volume_mw[service]] for service in sold_mw}, values[self.soc_mwh]

    def kept_free(self, held_mw: Mapping[Service, Floats], way: str) -> tuple[Floats, Floats]:
        """By period: the power and the stored energy that reserve keeps free."""
        power_mw, energy_mwh = np.zeros((2, self.blocks.size))
        for service, mw, mwh in self._needs(way):
            power_mw += mw * held_mw.get(service, 0)
            energy_mwh += mwh * held_mw.get(service, 0)
        return self.blocks.most_by_period(power_mw), self.blocks.most_by_period(energy_mwh)

    def _needs(self, way: str) -> list[tuple[Service, float, float]]:
        """For each service that goes `way`: the power and the stored energy behind one MW."""
        per_mwh = 1 / self.settings.efficiency if way == "up" else self.settings.efficiency
        return [
            (
                service,
                1 + rules.power_margin,
                per_mwh * parse_minutes(rules.energy_duration) / MINUTES_PER_HOUR,
            )
            for service, rules in self._services.items()
            if goes(service, way)
        ]


def day_ends(periods: TimeGrid, days: list[TimeGrid]) -> Ints:
    ends = periods.edges.get_indexer([day.end for day in days])
    return ends[ends > 0] - 1
