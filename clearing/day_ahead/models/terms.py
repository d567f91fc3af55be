"""Variables and constraints for a linopy model, written as weights on the variables' labels.

Each `+` between linopy expressions costs about as much as solving a fleet's day. Here a constraint is
one list of terms, which linopy takes in a single step.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from clearing.arrays import Floats, Ints, spread
from clearing.solver import Program

if TYPE_CHECKING:
    from linopy import LinearExpression, Model

Sign = Literal["<=", "=", ">="]
ABSENT = -1


class Terms:
    """Adds variables and constraints that have an entry for each combination of `axes`.

    Given a `Program` in place of a model, it writes the same columns and rows straight into the solver.
    """

    def __init__(self, model: "Model | Program", *axes: pd.Index) -> None:
        self._model, self._axes = model, axes
        self._shape = tuple(len(axis) for axis in axes)
        self.columns: dict[str, Ints] = {}

    def variable(self, name: str, lower: ArrayLike, upper: ArrayLike, integer: bool = False) -> Ints:
        """Returns its labels."""
        model, lower, upper = self._model, self._filled(lower), self._filled(upper)
        if isinstance(model, Program):
            labels = model.add_columns(lower.size, lower.ravel(), upper.ravel()).reshape(self._shape)
            model.set_integer(labels, integer)
        else:
            bounds = self._labelled(lower), self._labelled(upper)
            labels = model.add_variables(*bounds, name=name, integer=integer).labels.values
        self.columns[name] = labels
        return labels

    def constrain(
        self,
        name: str,
        terms: Sequence[tuple[ArrayLike, Ints]],
        sign: Sign,
        rhs: ArrayLike,
        where: ArrayLike = True,
    ) -> Ints:
        """The sum of weight times variable against `rhs`. Labels with one more axis are summed over it."""
        pairs = [[part.reshape(*self._shape, -1) for part in np.broadcast_arrays(*term)] for term in terms]
        weights, labels = (np.concatenate(parts, axis=-1) for parts in zip(*pairs, strict=True))
        labels, rhs, kept = np.where(weights == 0, ABSENT, labels), self._filled(rhs), self._filled(where) > 0
        model = self._model
        if isinstance(model, Program):
            weights, labels, rhs = weights[kept], labels[kept], rhs[kept]
            live = np.nonzero(labels != ABSENT)
            bounds = -np.inf if sign == "<=" else rhs, np.inf if sign == ">=" else rhs
            return model.add_rows(len(rhs), [(live[0], labels[live], weights[live])], *bounds)

        import xarray as xr
        from linopy import Constraint

        dims = tuple(axis.name for axis in self._axes)
        arrays = {"coeffs": ((*dims, "_term"), weights.astype(float)), "vars": ((*dims, "_term"), labels)}
        arrays |= {"sign": (dims, np.full(self._shape, sign)), "rhs": (dims, rhs)}
        rows = Constraint(xr.Dataset(arrays, self._coordinates), model)
        return model.add_constraints(
            rows, name=name, mask=None if kept.all() else self._labelled(kept)
        ).labels.values

    @cached_property
    def _coordinates(self) -> Any:
        import xarray as xr

        return xr.Coordinates({axis.name: axis for axis in self._axes})

    def _labelled(self, values: np.ndarray) -> Any:
        import xarray as xr

        return xr.DataArray(values, self._coordinates, [axis.name for axis in self._axes])

    def _filled(self, values: ArrayLike) -> Floats:
        return np.broadcast_to(values, self._shape).astype(float)


def by_bid(bids: Sequence[object], name: str) -> Floats:
    """One number of each bid, as a column that broadcasts over the periods."""
    return np.array([[getattr(bid, name)] for bid in bids], dtype=float)


def before(labels: Ints, periods: int = 1) -> Ints:
    """The labels of that many periods earlier. Periods are the second axis."""
    earlier = np.roll(labels, periods, axis=1)
    earlier[:, :periods] = ABSENT
    return earlier


def padded(weights: sparse.csr_array) -> tuple[np.ndarray, Ints]:
    """A sparse matrix whose columns are labels, as one term with an entry for each of its rows."""
    counts = np.diff(weights.indptr)
    shape = (len(counts), max(counts.max(initial=0), 1))
    place = spread(np.zeros_like(counts), counts)
    labels, coefficients = np.full(shape, ABSENT), np.zeros(shape)
    labels[place], coefficients[place] = weights.indices, weights.data
    return coefficients, labels


def total(model: "Model", terms: Sequence[tuple[Ints, ArrayLike]]) -> "LinearExpression":
    """The sum of labels times their weights, as a linopy expression."""
    import xarray as xr
    from linopy import LinearExpression

    pairs = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
    pairs.append([np.array([ABSENT]), np.zeros(1)])
    labels, weights = (np.concatenate(parts) for parts in zip(*pairs, strict=True))
    return LinearExpression(xr.Dataset({"vars": ("_term", labels), "coeffs": ("_term", weights)}), model)
