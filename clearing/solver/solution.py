"""What a solve gives: a solution with its gap, or the proof that there is none."""

from dataclasses import dataclass

from clearing.arrays import Floats
from clearing.errors import NoResultError


class InfeasibleError(NoResultError):
    """The solver proved that the program has no solution."""


@dataclass(frozen=True)
class Solution:
    """`values` by column. `bound` is the best objective that any solution could have."""

    values: Floats
    objective: float
    bound: float
    row_duals: Floats | None

    @property
    def gap(self) -> float:
        """How much better, in the objective's unit, the optimum could be."""
        return abs(self.objective - self.bound)

    @property
    def duals(self) -> Floats:
        """By row: the objective's change for one more unit on the right-hand side, whatever the sense."""
        if self.row_duals is None:
            raise ValueError("a solve with integers has no duals; use Program.solve_fixed")
        return self.row_duals
