"""The prices that support a dispatch, and the choice among them where they are not unique."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from clearing.arrays import Floats
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.units import commitment_bounds
from clearing.day_ahead.polytope import Polytope
from clearing.day_ahead.problem import Problem
from clearing.solver import Arrays, InfeasibleError, Program, Term, matrix_of

AT_BOUND = 1e-7


def supporting_prices(problem: Problem, held: Arrays, values: Floats, *, no_loss: bool = False) -> Arrays:
    """All duals that prove `values` optimal in `held`. The first columns are the prices by node."""
    lowest, highest = problem.auction.curves.price_interval(problem.steps_mwh(values))
    level = held.matrix @ values
    at_floor, at_ceiling = level <= held.row_lower + AT_BOUND, level >= held.row_upper - AT_BOUND
    binding = at_floor | at_ceiling
    can_fall, can_rise = values > held.lower + AT_BOUND, values < held.upper - AT_BOUND
    # A column that could fall must not lose, and one that could rise must not gain.
    gain = sparse.hstack([problem.supply.T, -held.matrix[binding].T], format="csr")
    duals = Arrays(
        np.zeros(gain.shape[1]),
        np.append(lowest, np.where(at_floor, -np.inf, 0)[binding]),
        np.append(highest, np.where(at_ceiling, np.inf, 0)[binding]),
        gain,
        np.where(can_fall, -held.cost, -np.inf),
        np.where(can_rise, -held.cost, np.inf),
    ).only_rows(can_fall | can_rise)
    if not no_loss:
        return duals
    accounts = loss_accounts(problem) @ sparse.diags_array(values)
    revenue = sparse.csr_array(accounts @ problem.supply.T)
    revenue.resize((revenue.shape[0], gain.shape[1]))
    return duals.with_rows(revenue, -(accounts @ held.cost), np.inf)


def loss_accounts(problem: Problem) -> sparse.csr_array:
    """The columns of each block with all below it, then of each unit that is free to stay off."""
    auction, below = problem.auction, problem.auction.blocks.descendants.tocoo()
    terms: list[Term] = [(below.row, problem.labels("block-ratio")[below.col], 1)]
    count = len(auction.blocks) + len(auction.units)
    if auction.units:
        free = commitment_bounds(auction.units, auction.market.grid)[0].sum(axis=1) == 0
        row = np.arange(len(auction.blocks), count)[:, None]
        for name in ("unit-on", "unit-start", "unit-mw"):
            terms.append((row, problem.labels(name).reshape(len(free), -1), free[:, None]))
    return matrix_of(terms, (count, problem.width))


def within_price_limits(problem: Problem, duals: Arrays) -> Arrays:
    """Bound the prices by floor and cap; an outside price stands whatever they are."""
    auction, nodes = problem.auction, problem.auction.nodes
    lower, upper = duals.lower.copy(), duals.upper.copy()
    lower[:nodes] = np.maximum(lower[:nodes], np.fmin(auction.market.price_floor, auction.outside_price))
    upper[:nodes] = np.minimum(upper[:nodes], np.fmax(auction.market.price_cap, auction.outside_price))
    return replace(duals, lower=lower, upper=upper)


def any_prices(problem: Problem, duals: Arrays) -> bool:
    try:
        Polytope(within_price_limits(problem, duals), problem.auction.market.solver).corner(duals.cost)
    except InfeasibleError:
        return False
    return True


def middle_prices(problem: Problem, duals: Arrays) -> Floats:
    """The prices nearest the middle of the interval in which each could lie."""
    nodes, settings = np.arange(problem.auction.nodes), problem.auction.market.solver
    limited = within_price_limits(problem, duals)
    try:
        prices = Polytope(limited, settings)
        least, most = prices.ranges(nodes)
    except InfeasibleError:
        prices = Polytope(_least_beyond_limits(problem, duals, limited), settings)
        least, most = prices.ranges(nodes)
    middle: Floats = (least + most) / 2
    if (most - least > 1e-9).sum() > 1 and not prices.contains(nodes, middle):
        middle = prices.nearest(nodes, middle, np.ones(len(nodes)))[nodes]
    return np.round(middle, 9) + 0.0


def prices_of_steps_alone(auction: Auction) -> Floats:
    """`middle_prices` where nothing ties one node to another."""
    interval = auction.curves.price_interval(np.zeros(auction.nodes))
    return (
        np.round(np.clip(interval, auction.market.price_floor, auction.market.price_cap).mean(axis=0), 9)
        + 0.0
    )


def _least_beyond_limits(problem: Problem, duals: Arrays, limited: Arrays) -> Arrays:
    """Loop flows can put a locational price beyond every bid. Widen floor and cap only as far as needed."""
    nodes = np.arange(problem.auction.nodes)
    program = Program.from_arrays(duals, problem.auction.market.solver)
    above, below = program.add_columns(2 * len(nodes), cost=1).reshape(2, -1)
    program.add_rows(len(nodes), [(nodes, nodes, 1), (nodes, above, -1)], upper=limited.upper[nodes])
    program.add_rows(len(nodes), [(nodes, nodes, 1), (nodes, below, 1)], lower=limited.lower[nodes])
    found = program.solve().values
    lower, upper = limited.lower.copy(), limited.upper.copy()
    lower[nodes] -= found[below] * (1 + 1e-12)
    upper[nodes] += found[above] * (1 + 1e-12)
    return replace(duals, lower=lower, upper=upper)
