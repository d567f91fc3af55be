"""What a bid type hands back after adding itself to the model."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from clearing.arrays import Ints, spread
from clearing.solver.program import Term

if TYPE_CHECKING:
    from linopy import LinearExpression, Model


@dataclass(frozen=True)
class Contribution:
    """Welfare and supply are kept as weights on variables' labels: linopy then adds them up only once."""

    columns: dict[str, Ints] = field(default_factory=dict)  # the labels of each variable, by its name
    welfare: list[tuple[Ints, ArrayLike]] = field(default_factory=list)  # labels, money for each unit
    supply: list[Term] = field(default_factory=list)  # node, labels, MWh for each unit

    def __add__(self, other: "Contribution") -> "Contribution":
        return Contribution(
            self.columns | other.columns, self.welfare + other.welfare, self.supply + other.supply
        )


def labelled(values: ArrayLike, *coords: pd.Index) -> Any:
    """`values`, broadcast over these axes."""
    import xarray as xr

    return xr.DataArray(np.broadcast_to(values, [len(axis) for axis in coords]), coords=list(coords))


def weighted_sums(model: "Model", weights: sparse.csr_array, axis: str) -> "LinearExpression":
    """An expression with an entry for each row of `weights`, whose columns are variables' labels."""
    import xarray as xr
    from linopy import LinearExpression

    counts = np.diff(weights.indptr)
    shape = (len(counts), max(counts.max(initial=0), 1))
    place = spread(np.zeros_like(counts), counts)
    labels, coefficients = np.full(shape, -1), np.zeros(shape)
    labels[place], coefficients[place] = weights.indices, weights.data
    terms = {"vars": ((axis, "_term"), labels), "coeffs": ((axis, "_term"), coefficients)}
    return LinearExpression(xr.Dataset(terms, coords={axis: np.arange(len(counts))}), model)
