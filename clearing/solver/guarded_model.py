"""linopy drops a row that has no variable, so `0 >= 5` passes. This model does not let it."""

from typing import Any

import linopy
import numpy as np

from clearing.solver.solution import InfeasibleError


class GuardedModel(linopy.Model):
    """Takes constraints as comparisons: `model.add_constraints(lhs >= rhs, name=...)`."""

    def add_constraints(self, lhs: Any, *args: Any, **kwargs: Any) -> Any:
        added = super().add_constraints(lhs, *args, **kwargs)
        dropped = added.labels < 0
        if kwargs.get("mask") is not None:
            dropped = dropped & kwargs["mask"]
        if dropped.values.any():
            rhs, sign = lhs.rhs.values, lhs.sign.values
            broken = np.where(rhs > 0, sign != "<=", (rhs < 0) & (sign != ">="))
            if (dropped.values & broken).any():
                raise InfeasibleError(f"{added.name} has a row that no variable can meet")
        return added
