"""What each bid would choose for itself at given prices, if it could trade any volume."""

import numpy as np

from clearing.arrays import Floats
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.problem import Problem
from clearing.solver import Program


class BestResponse:
    """Without balance rows the bids share nothing, so one program answers for all of them."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        settings = problem.auction.market.solver.model_copy(update={"mip_gap": 0.0, "mip_gap_money": 1e-6})
        self._relaxed = Program.from_arrays(problem.arrays, settings, maximise=True)
        self._whole: Program | None = None

    def values(self, prices: Floats) -> Floats:
        problem, columns = self._problem, np.arange(self._problem.width)
        profit = problem.profit_weights(prices)
        profit[np.append(problem.labels("outside-imported"), problem.labels("flow"))] = 0
        self._relaxed.set_costs(columns, profit)
        values = self._relaxed.solve().values
        if problem.is_whole(values):
            return values
        if self._whole is None:
            self._whole = Program.from_arrays(problem.arrays, self._relaxed.settings, maximise=True)
            problem.make_whole(self._whole)
        self._whole.set_costs(columns, profit)
        return self._whole.solve().values[columns]

    def dispatch(self, prices: Floats) -> Dispatch:
        auction, curves = self._problem.auction, self._problem.auction.curves
        steps_mwh = curves.by_node(curves.mwh * (curves.price < prices[curves.node])) - curves.demand_mwh
        return Dispatch.read(auction, self._problem.columns, self.values(prices), steps_mwh)
