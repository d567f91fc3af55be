"""Unit offers in the welfare model: commitment with minimum output, ramps, and up and down times."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clearing.arrays import Flags, Floats
from clearing.bids import UnitOffer
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.contribution import Contribution, labelled, weighted_sums
from clearing.grid import TimeGrid
from clearing.solver.program import Term, matrix_of

if TYPE_CHECKING:
    from linopy import Model


def add_units(model: "Model", auction: Auction) -> Contribution:
    """Commit and dispatch every unit. Its output in MW is the sum of its cost steps."""
    units, grid = auction.units, auction.market.grid
    if not units:
        return Contribution()
    axes = pd.RangeIndex(len(units), name="unit"), grid.periods
    width_mw, price = _cost_steps(units)
    step_axes = (*axes, pd.RangeIndex(price.shape[-1], name="step"))
    must_be_on, may_be_on = (labelled(bound.astype(float), *axes) for bound in commitment_bounds(units, grid))
    on = model.add_variables(must_be_on, may_be_on, integer=True, name="unit-on")
    start = model.add_variables(0, 1, coords=axes, name="unit-start")
    stop = model.add_variables(0, 1, coords=axes, name="unit-stop")
    step_mw = model.add_variables(0, labelled(width_mw, *step_axes), name="unit-mw")
    mw = step_mw.sum("step")

    was_on = _before(on, _number(units, "initially_on"), axes)
    model.add_constraints(on - was_on == start - stop, name="unit-switch")
    model.add_constraints(step_mw <= labelled(width_mw, *step_axes) * on, name="unit-max-output")
    model.add_constraints(mw >= labelled(_number(units, "min_mw"), *axes) * on, name="unit-min-output")
    recent_starts = _recent(model, start, _number(units, "min_up_h"), grid, (on, -1))
    model.add_constraints(recent_starts <= 0, name="unit-min-up")
    recent_stops = _recent(model, stop, _number(units, "min_down_h"), grid, (on, 1))
    model.add_constraints(recent_stops <= 1, name="unit-min-down")

    rise = mw - _before(mw, _number(units, "initial_mw"), axes)
    up_mw, start_mw = (labelled(limit, *axes) for limit in _ramp(units, grid, "ramp_up_mw_per_h", "start_mw"))
    down_mw, stop_mw = (
        labelled(limit, *axes) for limit in _ramp(units, grid, "ramp_down_mw_per_h", "stop_mw")
    )
    model.add_constraints(rise <= up_mw * (on - start) + start_mw * start, name="unit-ramp-up")
    model.add_constraints(-rise <= down_mw * (on - start) + stop_mw * stop, name="unit-ramp-down")

    columns = {variable.name: variable.labels.values for variable in (on, start, stop, step_mw)}
    hours, node = grid.hours[:, None], auction.nodes_of([unit.zone for unit in units])[..., None]
    welfare = [
        (columns["unit-mw"], -price * hours),
        (columns["unit-on"], -_number(units, "fixed_cost_per_h") * grid.hours),
        (columns["unit-start"], -_number(units, "start_cost")),
    ]
    return Contribution(columns, [*welfare], [(node, columns["unit-mw"], hours)])


def commitment_bounds(units: Sequence[UnitOffer], grid: TimeGrid) -> tuple[Flags, Flags]:
    """Where each unit must be on, and where it may be, given how it enters the day."""
    held_h = _number(units, "initial_h") + grid.edge_minutes[:-1] / 60 + 1e-9
    was_on = _number(units, "initially_on") > 0
    may = was_on | (held_h >= _number(units, "min_down_h"))
    must = (_number(units, "must_run") > 0) | (was_on & (held_h < _number(units, "min_up_h")))
    # A unit that enters above its stopping level stays on until it has ramped down to it.
    down_mw, stop_mw = _ramp(units, grid, "ramp_down_mw_per_h", "stop_mw")
    lowest_before = _number(units, "initial_mw") - (down_mw.cumsum(axis=1) - down_mw)
    return (must | (lowest_before > stop_mw + 1e-9)) & may, may


def _before(values: Any, initial: Floats, axes: tuple[pd.Index, pd.Index]) -> Any:
    return values.shift(period=1).fillna(0) + labelled(initial * (axes[1].to_numpy() == 0), *axes)


def _recent(model: "Model", switch: Any, window_h: Floats, grid: TimeGrid, plus: tuple[Any, int]) -> Any:
    """By unit and period: the switches in this period or less than `window_h` before, and one more term."""
    start_h = grid.edge_minutes[:-1] / 60
    age_h = start_h[:, None] - start_h
    unit, period, then = np.nonzero((age_h == 0) | ((age_h > 0) & (age_h < window_h[..., None] - 1e-9)))
    labels, (variable, weight) = switch.labels.values, plus
    row = np.arange(labels.size).reshape(labels.shape)
    terms: list[Term] = [(row[unit, period], labels[unit, then], 1), (row, variable.labels.values, weight)]
    width = max(labels.max(), variable.labels.values.max()) + 1
    return weighted_sums(model, matrix_of(terms, (labels.size, width)), "unit_period")


def _ramp(units: Sequence[UnitOffer], grid: TimeGrid, rate: str, edge: str) -> tuple[Floats, Floats]:
    """The most that output may change within a run, and at its edge."""
    capacity = _number(units, "max_mw")
    within = np.minimum(_number(units, rate) * grid.hours, capacity)
    given = _number(units, edge)
    at_edge = np.where(np.isnan(given), np.maximum(within, _number(units, "min_mw")), given)
    return within, np.minimum(at_edge, capacity)


def _cost_steps(units: Sequence[UnitOffer]) -> tuple[Floats, Floats]:
    width_mw, price = np.zeros((2, len(units), 1, max(len(unit.step_prices) for unit in units)))
    for index, unit in enumerate(units):
        width_mw[index, 0, : len(unit.step_prices)] = np.diff(unit.step_ends_mw, prepend=0)
        price[index, 0, : len(unit.step_prices)] = unit.step_prices
    return width_mw, price


def _number(units: Sequence[UnitOffer], name: str) -> Floats:
    return np.array([[getattr(unit, name)] for unit in units], dtype=float)
