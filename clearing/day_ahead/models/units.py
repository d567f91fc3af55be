"""Unit offers in the welfare model: commitment with minimum output, ramps, and up and down times."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clearing.arrays import Flags, Floats, Ints
from clearing.bids import UnitOffer
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.contribution import Contribution
from clearing.day_ahead.models.terms import Terms, before, by_bid
from clearing.grid import TimeGrid

if TYPE_CHECKING:
    from linopy import Model

    from clearing.solver import Program


def add_units(model: "Model | Program", auction: Auction) -> Contribution:
    """Commit and dispatch every unit. Its output in MW is the sum of its cost steps."""
    units, grid = auction.units, auction.market.grid
    if not units:
        return Contribution()
    axes = pd.RangeIndex(len(units), name="unit"), grid.periods
    width_mw, price = _cost_steps(units)
    each, each_step = Terms(model, *axes), Terms(model, *axes, pd.RangeIndex(price.shape[-1], name="step"))
    on = each.variable("unit-on", *commitment_bounds(units, grid), integer=True)
    start, stop = each.variable("unit-start", 0, 1), each.variable("unit-stop", 0, 1)
    mw = each_step.variable("unit-mw", 0, width_mw)
    was_on, was_mw = (
        by_bid(units, name) * (np.arange(grid.size) == 0) for name in ("initially_on", "initial_mw")
    )

    each.constrain("unit-switch", [(1, on), (-1, before(on)), (-1, start), (1, stop)], "=", was_on)
    each_step.constrain("unit-max-output", [(1, mw), (-width_mw, on[..., None])], "<=", 0, where=width_mw > 0)
    each.constrain("unit-min-output", [(1, mw), (-by_bid(units, "min_mw"), on)], ">=", 0)
    each.constrain("unit-min-up", [*_recent(start, by_bid(units, "min_up_h"), grid), (-1, on)], "<=", 0)
    each.constrain("unit-min-down", [*_recent(stop, by_bid(units, "min_down_h"), grid), (1, on)], "<=", 1)
    up, first = _ramp(units, grid, "ramp_up_mw_per_h", "start_mw")
    each.constrain("unit-ramp-up", [(1, mw), (-1, before(mw)), (-up, on), (up - first, start)], "<=", was_mw)
    down, last = _ramp(units, grid, "ramp_down_mw_per_h", "stop_mw")
    fall = [(1, before(mw)), (-1, mw)]
    each.constrain("unit-ramp-down", [*fall, (-down, on), (down, start), (-last, stop)], "<=", -was_mw)

    hours, node = grid.hours[:, None], auction.nodes_of([unit.zone for unit in units])[..., None]
    fixed_cost, start_cost = by_bid(units, "fixed_cost_per_h") * grid.hours, by_bid(units, "start_cost")
    return Contribution(
        each.columns | each_step.columns,
        welfare=[(mw, -price * hours), (on, -fixed_cost), (start, -start_cost)],
        supply=[(node, mw, hours)],
    )


def commitment_bounds(units: Sequence[UnitOffer], grid: TimeGrid) -> tuple[Flags, Flags]:
    """Where each unit must be on, and where it may be, given how it enters the day."""
    held_h = by_bid(units, "initial_h") + grid.edge_minutes[:-1] / 60 + 1e-9
    was_on = by_bid(units, "initially_on") > 0
    may = was_on | (held_h >= by_bid(units, "min_down_h"))
    must = (by_bid(units, "must_run") > 0) | (was_on & (held_h < by_bid(units, "min_up_h")))
    # A unit that enters above its stopping level stays on until it has ramped down to it.
    down_mw, stop_mw = _ramp(units, grid, "ramp_down_mw_per_h", "stop_mw")
    lowest_before = by_bid(units, "initial_mw") - (down_mw.cumsum(axis=1) - down_mw)
    return (must | (lowest_before > stop_mw + 1e-9)) & may, may


def _recent(switch: Ints, window_h: Floats, grid: TimeGrid) -> list[tuple[Flags, Ints]]:
    """The switches in this period, or less than `window_h` before it."""
    start_h = grid.edge_minutes[:-1] / 60
    within = (
        (abs(start_h - np.roll(start_h, lag)) < window_h - 1e-9) | (lag == 0) for lag in range(grid.size)
    )
    return [(counts, before(switch, lag)) for lag, counts in enumerate(within) if counts.any()]


def _ramp(units: Sequence[UnitOffer], grid: TimeGrid, rate: str, edge: str) -> tuple[Floats, Floats]:
    """The most that output may change within a run, and at its edge."""
    capacity = by_bid(units, "max_mw")
    within = np.minimum(by_bid(units, rate) * grid.hours, capacity)
    given = by_bid(units, edge)
    at_edge = np.where(np.isnan(given), np.maximum(within, by_bid(units, "min_mw")), given)
    return within, np.minimum(at_edge, capacity)


def _cost_steps(units: Sequence[UnitOffer]) -> tuple[Floats, Floats]:
    width_mw, price = np.zeros((2, len(units), 1, max(len(unit.step_prices) for unit in units)))
    for index, unit in enumerate(units):
        width_mw[index, 0, : len(unit.step_prices)] = np.diff(unit.step_ends_mw, prepend=0)
        price[index, 0, : len(unit.step_prices)] = unit.step_prices
    return width_mw, price
