"""The prices that support a dispatch, and the choice among them where they are not unique."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from clearing.arrays import Flags, Floats
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.models.units import commitment_bounds
from clearing.day_ahead.polytope import Polytope
from clearing.day_ahead.problem import Problem
from clearing.solver import Arrays, InfeasibleError, Program, Term, matrix_of

AT_BOUND = 1e-7


def supporting_prices(problem: Problem, held: Arrays, values: Floats, *, no_loss: bool = False) -> Arrays:
    """All duals that prove `values` optimal in `held`. The first columns are the prices by node."""
    at_floor, at_ceiling = binding_rows(held, values)
    binding = at_floor | at_ceiling
    duals = dual_conditions(problem, held.only_rows(binding), values, at_floor[binding], at_ceiling[binding])
    duals = duals.only_rows(np.isfinite(duals.row_lower) | np.isfinite(duals.row_upper))
    return without_loss(problem, duals, values) if no_loss else duals


def binding_rows(held: Arrays, values: Floats) -> tuple[Flags, Flags]:
    """The rows at their lower bound, and those at their upper one."""
    level = held.matrix @ values
    return level <= held.row_lower + AT_BOUND, level >= held.row_upper - AT_BOUND


def dual_conditions(
    problem: Problem, held: Arrays, values: Floats, negative: Flags, positive: Flags
) -> Arrays:
    """A row for each column of `held`: one that could fall must not lose, and one that could rise must not gain.

    The columns are the prices by node, then the duals of its rows, which may be `negative` or `positive`.
    """
    lowest, highest = problem.auction.curves.price_interval(problem.steps_mwh(values))
    gain = sparse.hstack([problem.supply.T, -held.matrix.T], format="csr")
    return Arrays(
        np.zeros(gain.shape[1]),
        np.append(lowest, np.where(negative, -np.inf, 0)),
        np.append(highest, np.where(positive, np.inf, 0)),
        gain,
        np.where(values > held.lower + AT_BOUND, -held.cost, -np.inf),
        np.where(values < held.upper - AT_BOUND, -held.cost, np.inf),
    )


def without_loss(problem: Problem, duals: Arrays, values: Floats) -> Arrays:
    """Those of the duals at which no block or unit loses."""
    accounts = loss_accounts(problem) @ sparse.diags_array(values)
    revenue = sparse.csr_array(accounts @ problem.supply.T)
    revenue.resize((revenue.shape[0], len(duals.cost)))
    return duals.with_rows(revenue, -(accounts @ problem.arrays.cost), np.inf)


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
