"""Hands a program to any other solver that linopy can call. Such solves are never warm."""

import logging
from typing import Any

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

from clearing.arrays import Flags
from clearing.errors import InputError, NoResultError
from clearing.settings import SolverSettings
from clearing.solver.modelling import modelling
from clearing.solver.program import InfeasibleError, Solution


def solve_through_linopy(lp: Any, integer: Flags, settings: SolverSettings) -> Solution:
    """Solve to the solver's own default tolerances; anything short of `optimal` is no result."""
    import linopy

    if settings.name not in linopy.available_solvers:
        found = ", ".join(linopy.available_solvers)
        raise InputError(f'solver.name: "{settings.name}" is not installed; choose from {found}.')
    stored = lp.a_matrix_
    layout = sparse.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    matrix = layout((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_)).tocoo()
    sense = -1 if lp.sense_ == highspy.ObjSense.kMaximize else 1
    cost = np.array(lp.col_cost_)
    columns, rows = pd.RangeIndex(lp.num_col_, name="column"), pd.RangeIndex(lp.num_row_, name="row")

    with modelling() as model:
        x = model.add_variables(
            pd.Series(lp.col_lower_, columns), pd.Series(lp.col_upper_, columns), name="x"
        )
        if integer.any():
            whole = model.add_variables(coords=[columns[integer]], integer=True, name="whole")
            model.add_constraints(x.sel(column=columns[integer]) == whole, name="integrality")
        # One bounded variable a row keeps ranges, and rows without a variable, in one equation with one dual.
        level = model.add_variables(
            pd.Series(lp.row_lower_, rows), pd.Series(lp.row_upper_, rows), name="level"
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
        duals = None if integer.any() else sense * defined.dual.to_numpy()
    return Solution(values, float(cost @ values), float(cost @ values), duals)
