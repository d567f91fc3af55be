import numpy as np
import pandas as pd
import pytest

from clearing.errors import NoResultError
from clearing.settings import SolverSettings
from clearing.solver import InfeasibleError, Program, modelling
from clearing.solver.other_solvers import solve_through_linopy

ITEMS = pd.RangeIndex(2, name="item")


def test_a_row_without_a_variable_still_binds():
    with modelling() as model:
        x = model.add_variables(0, 1, coords=[ITEMS], name="x")
        model.add_constraints(0 * x >= 5, name="requirement")
        model.add_objective(x.sum())
        program = Program.from_model(model)
    with pytest.raises(InfeasibleError):
        program.solve()


def test_a_row_of_an_empty_group_still_binds():
    with modelling() as model:
        x = model.add_variables(0, 9, coords=[ITEMS], name="x")
        by_zone = x.groupby(pd.Series([0, 2], ITEMS, name="zone")).sum()
        by_zone = by_zone.reindex(zone=[0, 1, 2]).fillna(0)
        model.add_constraints(by_zone <= 5, name="harmless")
        with pytest.raises(InfeasibleError, match="requirement"):
            model.add_constraints(by_zone >= 5, name="requirement")


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_duals_are_the_objectives_slope_with_integers_held(sense, sign):
    with modelling() as model:
        on = model.add_variables(binary=True, name="on")
        mw = model.add_variables(0, name="mw")
        model.add_constraints(mw <= 10 * on, name="capacity")
        demand = model.add_constraints(mw == 4, name="demand")
        model.add_objective(sign * (30 * mw + 100 * on), sense=sense)
        program, row = Program.from_model(model), demand.labels.item()
    found = program.solve()
    assert found.objective == pytest.approx(sign * 220)
    with pytest.raises(ValueError, match="no duals"):
        _ = found.duals
    assert program.solve_fixed(found).duals[row] == pytest.approx(sign * 30)
    assert program.solve().objective == pytest.approx(sign * 220)


def test_a_time_limit_without_an_incumbent_is_no_result():
    weights = np.random.default_rng(0).integers(1, 100, (6, 50))
    program = Program()
    chosen = program.add_columns(50, 0, 1, 1)
    program.set_integer(chosen)
    half = weights.sum(axis=1) // 2
    program.add_rows(6, [(np.arange(6)[:, None], chosen, weights)], half, half)
    with pytest.raises(NoResultError, match="time limit"):
        program.solve(time_limit=1e-6)


def test_the_users_linopy_semantics_are_left_alone():
    import linopy

    before = linopy.options["semantics"]
    with modelling():
        assert linopy.options["semantics"] == "v1"
    assert linopy.options["semantics"] == before != "v1"


def test_the_route_for_other_solvers_gives_the_same_values_and_duals():
    program = Program(maximise=True)
    sold = program.add_columns(2, 0, 5, [-10, -30])
    program.add_rows(2, [(0, sold, 1), (1, sold[0], 1)], [7, -np.inf], [7, 4])
    found = solve_through_linopy(program.arrays(), np.zeros(2, bool), SolverSettings(), maximise=True)
    assert found.values == pytest.approx([4, 3])
    assert found.duals == pytest.approx([-30, 20]) == program.solve().duals


def test_another_solver_reports_the_gap_at_which_it_stopped():
    """Beside a welfare of 10^9, a solver's usual tolerance hides all that the knapsack is worth."""
    random = np.random.default_rng(0)
    weights, worth = random.integers(20, 99, (3, 12)), random.integers(20, 99, 12)
    room = weights.sum(axis=1) // 2
    program = Program(maximise=True)
    chosen = program.add_columns(13, 0, 1, np.append(worth, 1e9))[:12]
    program.add_rows(3, [(np.arange(3)[:, None], chosen, weights)], upper=room)
    found = solve_through_linopy(program.arrays(), np.arange(13) < 12, SolverSettings(), maximise=True)
    every = np.indices([2] * 12).reshape(12, -1).T
    best = 1e9 + (every @ worth)[(every @ weights.T <= room).all(axis=1)].max()
    assert found.objective <= best <= found.objective + found.gap
    assert 0 < found.gap < worth.sum()


def test_a_checkpoint_takes_back_what_was_added():
    program = Program()
    x = program.add_columns(1, cost=2)
    program.add_rows(1, [(0, x, 1)], lower=3)
    assert program.solve().objective == 6
    go_back = program.checkpoint()
    program.add_columns(1, lower=1, cost=5)
    program.add_rows(1, [(0, x, 1)], lower=4)
    assert program.solve().objective == 8 + 5
    go_back()
    assert program.solve().values.tolist() == [3]
