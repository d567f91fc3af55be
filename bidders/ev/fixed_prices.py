"""The exact linear program for a choice of bids. It stays in the solver while bids come and go."""

import numpy as np

from bidders.ev.model import FleetModel
from bidders.ev.plan import Plan
from bidders.ev.problem import CRUMB_KW
from clearing.arrays import Flags, Floats, Ints, total_by
from clearing.errors import NoResultError
from clearing.settings import SolverSettings
from clearing.solver import Program
from clearing.solver.program import Solution

_PIVOTS = 2000


class FixedPrices:
    """`least_kw` and `most_kw` are each bid's present limits; a bid whose most is zero is not made."""

    def __init__(self, model: FleetModel, solver: SolverSettings) -> None:
        self.model, self._arrays, self._owner = model, model.draft.arrays(), model.draft.owner
        self._matrix = self._arrays.matrix.tocsc()
        self._program = Program(solver)
        self._program.add_rows(
            len(self._arrays.row_lower), [], self._arrays.row_lower, self._arrays.row_upper
        )
        self._position = np.full(len(self._owner), -1)
        self._loaded = np.zeros(0, dtype=np.int64)
        self._load(np.flatnonzero(self._owner < 0))
        self.least_kw, self.most_kw = np.zeros(len(model.bids)), np.zeros(len(model.bids))
        self.solution: Solution
        sold = model.bids.sold
        self.limit(model.most_kw * sold, model.most_kw * sold)

    def _load(self, columns: Ints) -> None:
        arrays = self._arrays
        self._position[columns] = self._program.add_matrix_columns(
            self._matrix[:, columns], arrays.lower[columns], arrays.upper[columns], arrays.cost[columns]
        )
        self._loaded = np.append(self._loaded, columns)

    def limit(self, least_kw: Floats, most_kw: Floats) -> None:
        if (new := (most_kw > 0) & (self._position[self.model.volume] < 0)).any():
            self._load(np.flatnonzero(np.append(new, False)[self._owner]))
        changed = (least_kw != self.least_kw) | (most_kw != self.most_kw)
        self._program.set_bounds(
            self._position[self.model.volume[changed]], least_kw[changed], most_kw[changed]
        )
        self.least_kw, self.most_kw = least_kw.copy(), most_kw.copy()

    def solve(self) -> float:
        try:
            self.solution = self._program.solve(simplex_iteration_limit=_PIVOTS + len(self._loaded))
        except (
            NoResultError
        ):  # volumes that the cars can barely hold tie them all together, and stall the simplex
            self.solution = self._program.solve(solver="ipm")
        self.values = np.zeros(len(self._owner))
        self.values[self._loaded] = self.solution.values
        return self.solution.objective

    @property
    def volume_kw(self) -> Floats:
        return self.values[self.model.volume]

    @property
    def lacking_kw(self) -> Floats:
        """By open bid: the most that the cars fall short of it in any step."""
        model, lacking_kw = self.model, np.zeros(len(self.model.bids))
        np.maximum.at(lacking_kw, model.line_bid, self.values[model.lacking])
        return lacking_kw * ~model.bids.sold

    def plan(self) -> Plan:
        return self.model.plan(self.values)

    def settle(self, chosen: Flags, ceiling_kw: Floats | float = np.inf) -> float:
        """Give these bids the best volumes that obey the minimum and the step, and return the cost."""
        model, product, sold = self.model, self.model.bids.product, self.model.bids.sold
        products = model.problem.products[product]
        self.limit(
            np.where(sold, model.most_kw, products.least_kw * chosen),
            np.minimum(model.most_kw, ceiling_kw) * (chosen | sold),
        )
        while True:
            cost, kw, lacking_kw = self.solve(), self.volume_kw, self.lacking_kw
            least_kw, most_kw = self.least_kw.copy(), self.most_kw.copy()
            if (lacking_kw > CRUMB_KW).any():
                # Giving up the worst can make room for the others.
                worst = lacking_kw >= max(np.median(lacking_kw[lacking_kw > CRUMB_KW]), CRUMB_KW)
                lowered_kw = model.problem.on_step(kw - lacking_kw - CRUMB_KW, product)
                lowered_kw[lowered_kw < np.maximum(products.least_kw, CRUMB_KW)] = 0
                least_kw[worst] = most_kw[worst] = lowered_kw[worst]
            else:
                stepped_kw = model.problem.on_step(kw, product)
                if not (off := (np.abs(kw - stepped_kw) > 1e-6 * products.step_kw) & ~sold).any():
                    return cost
                on_step = ~sold & (products.step_kw > 0)
                least_kw[off], most_kw[on_step] = stepped_kw[off], stepped_kw[on_step]
                least_kw[on_step] = stepped_kw[on_step]
            self.limit(least_kw, most_kw)

    def promise(self) -> Floats:
        """By bid, what the duals say a change would save: making it if it is not made, else withdrawing it."""
        model, arrays, duals = self.model, self._arrays, self.solution.duals.copy()
        made, lines = self.most_kw > 0, np.bincount(model.line_bid, minlength=len(model.bids))
        idle = ~made[model.line_bid]
        duals[model.volume_rows[idle]] = (model.earning / lines)[model.line_bid[idle]]
        reduced = arrays.cost - arrays.matrix.T @ duals
        gain = -reduced[model.held].clip(max=0) * arrays.upper[model.held]
        return np.where(
            made, reduced[model.volume] * self.volume_kw, total_by(model.holdings.bid, gain, len(model.bids))
        )
