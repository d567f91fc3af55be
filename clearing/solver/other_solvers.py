"""Hands a program to any other solver that linopy can call. Such solves are never warm."""

import logging
from typing import TYPE_CHECKING

import pandas as pd

from clearing.arrays import Flags
from clearing.errors import InputError, NoResultError
from clearing.settings import SolverSettings
from clearing.solver.arrays import Arrays
from clearing.solver.modelling import modelling
from clearing.solver.solution import InfeasibleError, Solution

if TYPE_CHECKING:
    from linopy import Model

_USUAL_MIP_GAP = 1e-4


def solve_through_linopy(
    arrays: Arrays, integer: Flags, settings: SolverSettings, *, maximise: bool
) -> Solution:
    """Solve to the solver's own default tolerances; anything short of `optimal` is no result."""
    import linopy

    if settings.name not in linopy.available_solvers:
        found = ", ".join(linopy.available_solvers)
        raise InputError(f'solver.name: "{settings.name}" is not installed; choose from {found}.')
    matrix, cost, sense = arrays.matrix.tocoo(), arrays.cost, -1 if maximise else 1
    columns, rows = pd.RangeIndex(len(cost), name="column"), pd.RangeIndex(matrix.shape[0], name="row")

    with modelling() as model:
        x = model.add_variables(pd.Series(arrays.lower, columns), pd.Series(arrays.upper, columns), name="x")
        if integer.any():
            whole = model.add_variables(coords=[columns[integer]], integer=True, name="whole")
            model.add_constraints(x.sel(column=columns[integer]) == whole, name="integrality")
        # One bounded variable a row keeps ranges, and rows without a variable, in one equation with one dual.
        level = model.add_variables(
            pd.Series(arrays.row_lower, rows), pd.Series(arrays.row_upper, rows), name="level"
        )
        entries = pd.RangeIndex(matrix.nnz, name="entry")
        terms = x.isel(column=pd.Series(matrix.col, entries).to_xarray()).to_linexpr().drop_vars("column")
        by_row = (terms * pd.Series(matrix.data, entries)).groupby(pd.Series(matrix.row, entries, name="row"))
        defined = model.add_constraints(by_row.sum().reindex(row=rows).fillna(0) - level == 0, name="rows")
        model.add_objective((x * pd.Series(sense * cost, columns)).sum())
        logging.getLogger("linopy").setLevel(logging.ERROR)
        _, condition = model.solve(settings.name, progress=False)
        if condition in ("infeasible", "infeasible_or_unbounded"):
            raise InfeasibleError("the model has no solution")
        if condition != "optimal":
            raise NoResultError(f"{settings.name} stopped without a result ({condition}).")
        values = x.solution.to_numpy()
        objective = float(cost @ values)
        if integer.any():
            return Solution(values, objective, sense * _least_possible(model, sense * objective), None)
        return Solution(values, objective, objective, sense * defined.dual.to_numpy())


def _least_possible(model: "Model", objective: float) -> float:
    """`optimal` means within the solver's own gap. Not every solver tells linopy its bound."""
    report = model.solver.report if model.solver else None
    if report is not None and report.dual_bound is not None:
        return min(report.dual_bound, objective)
    return objective - _USUAL_MIP_GAP * abs(objective)
