"""The default method: a search over the fleet's prices and on/off products, with no integer for any car."""

from dataclasses import replace

import numpy as np

from bidders.ev.fixed_prices import FixedPrices
from bidders.ev.model import FleetModel
from bidders.ev.plan import Plan, every_bid
from bidders.ev.problem import KW_PER_MW, Problem
from bidders.ev.relaxation import Relaxation
from clearing.arrays import Flags
from clearing.settings import SolverSettings

# Work is counted in entries of the matrix, never in seconds, so that a plan is the same on every machine.
_RELAXATION_WORK = 5e7
_ITERATIONS_A_SCENARIO, _LEAST_ITERATIONS, _MOST_ITERATIONS = 20, 200, 800
_SMALL_CELLS = 150
_MOST_TRIALS = 150


def search(problem: Problem, solver: SolverSettings, effort: float = 1) -> Plan:
    if not problem.biddable.any():
        return without_new_bids(problem, solver)
    model = FleetModel(problem, every_bid(problem))
    exact, relaxed = FixedPrices(model, solver), Relaxation(model)
    iterations = _iterations(problem, relaxed, effort)
    bound = relaxed.bound(iterations)
    cost = exact.settle(relaxed.narrow(iterations // 5, rounds=max(8, min(iterations // 25, 60))))
    weight = len(problem.cells) * (3 if problem.v2g else 1)
    _improve(exact, cost, int(effort * _MOST_TRIALS * min(_SMALL_CELLS / weight, 1) ** 2))
    return replace(exact.plan(), bound=bound)


def lower_bound(problem: Problem, solver: SolverSettings, effort: float = 1) -> float:
    """What no plan under the rules can beat."""
    if not problem.biddable.any():
        return without_new_bids(problem, solver).bound
    relaxed = Relaxation(FleetModel(problem, every_bid(problem)))
    return relaxed.bound(_iterations(problem, relaxed, effort))


def without_new_bids(problem: Problem, solver: SolverSettings) -> Plan:
    """The best purchase around what is sold. It is optimal where nothing can be bid."""
    bids = every_bid(problem)
    exact = FixedPrices(FleetModel(problem, bids[bids.sold]), solver)
    cost = exact.solve() / KW_PER_MW
    return replace(exact.plan(), bound=-np.inf if problem.biddable.any() else cost)


def _iterations(problem: Problem, relaxed: Relaxation, effort: float) -> int:
    wanted = max(_RELAXATION_WORK / relaxed.size, _ITERATIONS_A_SCENARIO * len(problem.scenarios))
    return max(int(effort * np.clip(wanted, _LEAST_ITERATIONS, _MOST_ITERATIONS)), 5)


def _improve(exact: FixedPrices, cost: float, trials: int) -> None:
    """Try the changes that the duals promise most for, and keep each that lowers the exact cost."""
    best, tried = (exact.least_kw, exact.most_kw), exact.model.bids.sold.copy()
    promise = exact.promise() if trials else np.zeros(len(tried))
    for _ in range(trials):
        bid = int(np.argmax(promise * ~tried))
        if tried[bid] or promise[bid] <= 1e-9:
            break
        tried[bid] = True
        new_cost = exact.settle(_switched(exact.model, best[1] > 0, bid))
        if new_cost < cost - 1e-7 * abs(cost) - 1e-9:
            cost, best, promise = new_cost, (exact.least_kw, exact.most_kw), exact.promise()
    if exact.most_kw is not best[1]:
        exact.limit(*best)
        exact.solve()


def _switched(model: FleetModel, chosen: Flags, bid: int) -> Flags:
    """Withdraw the bid if it is made. Else make it, in place of the nearest price if there would be too many."""
    product = model.bids.product[bid]
    rivals = np.flatnonzero(chosen & (model.bids.product == product))
    if not chosen[bid] and len(rivals) >= model.problem.products.most_prices[product]:
        chosen[rivals[np.argmin(np.abs(rivals - bid))]] = False
    chosen[bid] = not chosen[bid]
    return chosen
