"""Says which bid or branch leaves an auction without any outcome."""

from dataclasses import replace

import numpy as np

from clearing.bids import Book
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.live import LiveAuction
from clearing.day_ahead.problem import Problem
from clearing.errors import NoResultError
from clearing.solver import InfeasibleError, Program


def explain_infeasible(problem: Problem, error: InfeasibleError) -> NoResultError:
    auction = problem.auction
    day = f"day-ahead auction of {auction.market.grid.label(0)}"
    if not _can_be_met(problem):
        alone = replace(auction.market, network=None, outside_prices=None)
        books = {f"storage bid {bid.id}": Book(storage=(bid,)) for bid in auction.storage}
        books |= {f"unit {unit.id}": Book(units=(unit,)) for unit in auction.units}
        names = [name for name, book in books.items() if not _can_be_met(Problem.of(Auction(book, alone)))]
        if not names:
            return NoResultError(f"{day}: no flows meet the limits of all lines. Widen min_mw and max_mw.")
        return NoResultError(
            f"{day}: no schedule meets all the limits of {', '.join(names)}, at any price. "
            "Compare what it must take or give with what its limits allow by then."
        )
    live, nodes = LiveAuction(problem, problem.arrays), auction.nodes
    problem.make_whole(live.program)
    penalty = -100 * (auction.market.price_cap - auction.market.price_floor)
    dumped, conjured = (live.add_slack(sign, penalty) for sign in (-1, 1))
    values = live.solve().added_values
    worst = int(np.argmax(np.append(values[dumped], values[conjured])))
    mwh = max(values[dumped].max(), values[conjured].max())
    if mwh < 1e-6:
        return NoResultError(f'{day}: {error}. Try pricing = "ip", which makes losers whole.')
    zone, period = divmod(worst % nodes, auction.market.grid.size)
    return NoResultError(
        f"{day}: in {auction.zones[zone]} at {auction.market.grid.label(period)}, {mwh:.6g} MWh "
        f"{'find no buyer' if worst < nodes else 'find no seller'}. Units that must run, stores that must "
        "sell and links with a forced flow need a counterpart: add an order there, or relax them."
    )


def _can_be_met(problem: Problem) -> bool:
    """Whether the bids' own limits have a solution, with nobody to trade with."""
    arrays = replace(problem.arrays, cost=np.zeros(problem.width))
    program = Program.from_arrays(arrays, problem.auction.market.solver)
    problem.make_whole(program)
    try:
        program.solve()
    except InfeasibleError:
        return False
    return True
