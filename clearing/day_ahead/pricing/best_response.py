"""What each bid would choose for itself at given prices, if it could trade any volume."""

from dataclasses import replace

import numpy as np

from clearing.arrays import Floats
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.polytope import independent_parts
from clearing.day_ahead.problem import Problem
from clearing.solver import Program


class BestResponse:
    """Without balance rows the bids share nothing. One relaxation answers for most; the rest are searched alone."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._settings = problem.auction.market.solver.model_copy(
            update={"mip_gap": 0.0, "mip_gap_money": 1e-7}
        )
        self._relaxed = Program.from_arrays(problem.arrays, self._settings, maximise=True)
        whole = Program.from_arrays(problem.arrays)
        accepted = problem.make_whole(whole)
        self._integers = np.concatenate(
            [accepted, problem.labels("unit-on"), problem.labels("storage-selling")]
        )
        self._whole = whole.arrays()
        self._bid_of_column, self._bid_of_row = independent_parts(self._whole.matrix)

    def values(self, prices: Floats) -> Floats:
        problem = self._problem
        profit = problem.profit_weights(prices)
        profit[np.append(problem.labels("outside-imported"), problem.labels("flow"))] = 0
        self._relaxed.set_costs(np.arange(problem.width), profit)
        added = (0, len(self._whole.cost) - problem.width)
        values, whole = (
            np.pad(self._relaxed.solve().values, added),
            replace(self._whole, cost=np.pad(profit, added)),
        )
        for bid in np.unique(self._bid_of_column[problem.broken(values)]):
            columns = np.flatnonzero(self._bid_of_column == bid)
            own = whole.only_rows(self._bid_of_row == bid).only_columns(columns)
            program = Program.from_arrays(own, self._settings, maximise=True)
            program.set_integer(np.flatnonzero(np.isin(columns, self._integers)))
            values[columns] = program.solve().values
        return values[: problem.width]

    def dispatch(self, prices: Floats) -> Dispatch:
        auction, curves = self._problem.auction, self._problem.auction.curves
        steps_mwh = curves.by_node(curves.mwh * (curves.price < prices[curves.node])) - curves.demand_mwh
        return Dispatch.read(auction, self._problem.columns, self.values(prices), steps_mwh)
