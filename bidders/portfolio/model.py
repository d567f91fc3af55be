"""A portfolio's day by quarter-hour, as one live LP that is solved again as forecasts and prices come in.

minimise   cost of generation - worth of use + intraday purchases - sales + degradation     (equation 9)
such that  loads + buses - generation = position + bought - sold + imbalance               (12 and 13)
"""

import numpy as np

from bidders.portfolio.assets import Asset
from bidders.portfolio.fleet_model import FleetModel
from clearing.arrays import Floats, Ints
from clearing.grid import TimeGrid
from clearing.settings import SolverSettings
from clearing.solver import Program, Solution, Term

# Per MWh, above any price: it plans no imbalance that it can avoid, and a probe for room outbids all costs.
_IMBALANCE_COST, _WORTH_OF_SHIFT = 1e5, 1e6


class PortfolioModel:
    def __init__(
        self,
        assets: list[Asset],
        fleet: FleetModel | None,
        quarters: TimeGrid,
        position_mw: Floats,
        solver: SolverSettings,
    ) -> None:
        self.fleet, self.position_mw, self._hours = fleet, position_mw.copy(), quarters.hours
        self.program = program = fleet.network.program if fleet else Program(solver)
        self._least_share = np.array([asset.least_share for asset in assets]).reshape(-1, 1)
        sign, price = (
            np.array([getattr(asset, key) for asset in assets]).reshape(-1, 1) for key in ("sign", "price")
        )
        count, quarter = quarters.size, np.arange(quarters.size)
        self.asset_mw = program.add_columns(
            len(assets) * count, cost=(-sign * price * self._hours).ravel()
        ).reshape(-1, count)
        self._trade_mw = program.add_columns(2 * count).reshape(2, -1)
        self._imbalance_mw = program.add_columns(
            2 * count, cost=_IMBALANCE_COST * np.tile(self._hours, 2)
        ).reshape(2, -1)
        self._shift_mw = program.add_columns(count, 0, 0)
        inwards = np.array([[-1], [1]])
        terms: list[Term] = [
            (quarter, self.asset_mw, sign),
            (quarter, self._trade_mw, inwards),
            (quarter, self._imbalance_mw, inwards),
        ]
        terms += [(quarter, self._shift_mw, 1), *(fleet.drawn if fleet else [])]
        self._balance = program.add_rows(count, terms, position_mw, position_mw)
        self.is_open = np.ones(count, dtype=bool)
        self._only_charging = np.zeros(count, dtype=bool)

    def expect(self, quarters: Ints, most_mw: Floats) -> None:
        """`most_mw` is by asset and each of these quarter-hours."""
        self.program.set_bounds(
            self.asset_mw[:, quarters], (self._least_share * most_mw).ravel(), most_mw.ravel()
        )

    def quote(self, quarters: Ints, prices: Floats, fee: float) -> None:
        self.program.set_costs(
            self._trade_mw[:, quarters],
            (np.array([fee + prices, fee - prices]) * self._hours[quarters]).ravel(),
        )

    def solve(self, next_quarter: int) -> Solution:
        solution = self.program.solve()
        while self.fleet and self.fleet.stop_burning(solution, next_quarter):
            solution = self.program.solve()
        return solution

    def wanted_mw(self, solution: Solution, quarters: Ints) -> Floats:
        """What the plan buys, net, beyond the position."""
        bought_mw, sold_mw = solution.values[self._trade_mw[:, quarters]]
        return (bought_mw - sold_mw).round(9)

    def book(self, quarters: Ints, bought_mw: Floats, close: bool) -> None:
        """Add a trade to the position. In a closed quarter-hour there is no further trade."""
        self.position_mw[quarters] += bought_mw
        self.program.set_row_bounds(self._balance[quarters], *np.tile(self.position_mw[quarters], (2, 1)))
        if close:
            self.is_open[quarters] = False
            self.program.set_bounds(self._trade_mw[:, quarters], 0, 0)

    def keep_from_feeding_in(self, quarters: Ints) -> None:
        self._only_charging[quarters] = True
        if self.fleet:
            self.fleet.allow_feeding_in(quarters, False)

    def most_shift_mw(self, plan: Solution, quarters: Ints, sign: int) -> float:
        """By how much it can beat its position in all of these quarter-hours, upwards (1) or downwards (-1).

        It may trade in other quarter-hours that are still open, but adds to no imbalance of `plan`. Downwards
        no bus feeds in meanwhile, which would only burn energy.
        """
        program, row = self.program, np.arange(len(quarters))
        tolerated_mw = plan.values[self._imbalance_mw].clip(min=0) + 1e-9
        tolerated_mw[:, quarters] = 0
        program.set_bounds(self._imbalance_mw, 0, tolerated_mw.ravel())
        program.set_bounds(self._trade_mw[:, quarters], 0, 0)
        program.set_bounds(self._shift_mw[quarters], -np.inf, np.inf)
        if self.fleet and sign < 0:
            self.fleet.allow_feeding_in(quarters, False)
        least_mw = program.add_columns(1, -np.inf, np.inf, -_WORTH_OF_SHIFT * self._hours[quarters].sum())
        rows = program.add_rows(
            len(row), [(row, self._shift_mw[quarters], sign), (row, least_mw, -1)], lower=0
        )
        shift_mw = program.solve().values[least_mw].item()

        program.set_row_bounds(rows, -np.inf, np.inf)
        program.set_bounds(np.append(least_mw, self._shift_mw[quarters]), 0, 0)
        program.set_bounds(self._trade_mw[:, quarters[self.is_open[quarters]]], 0, np.inf)
        program.set_bounds(self._imbalance_mw, 0, np.inf)
        if self.fleet and sign < 0:
            self.fleet.allow_feeding_in(quarters[~self._only_charging[quarters]], True)
        return max(round(shift_mw, 7), 0.0)
