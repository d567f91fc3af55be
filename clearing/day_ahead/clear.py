"""Clears one delivery day: quantities, in rounds if storage bids are revised, and then prices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearing.arrays import Floats
from clearing.bids import Book, StorageBid
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.diagnosis import explain_infeasible
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.live import LiveAuction, Point
from clearing.day_ahead.market import DayAheadMarket
from clearing.day_ahead.pricing.backstop import with_backstop
from clearing.day_ahead.pricing.best_response import BestResponse
from clearing.day_ahead.pricing.convex_hull import convex_hull_prices
from clearing.day_ahead.pricing.supporting import (
    any_prices,
    middle_prices,
    prices_of_steps_alone,
    supporting_prices,
)
from clearing.day_ahead.problem import Problem
from clearing.day_ahead.result import DayAheadResult
from clearing.day_ahead.revision import revised
from clearing.day_ahead.search.block_search import BlockSearch
from clearing.day_ahead.search.commitment import WholeAuction, best_without_loss
from clearing.day_ahead.search.selection import Selection
from clearing.day_ahead.ties import share_orders, share_storage
from clearing.solver import Arrays, InfeasibleError

Revise = Callable[[DayAheadResult], Sequence[StorageBid] | None]


@dataclass(frozen=True, eq=False)
class _Round:
    """`point` solves `held`, the linear program left by the decisions. In an equilibrium it is `relaxed`."""

    relaxed: Point
    held: Arrays
    point: Point
    gap: float = 0.0


def clear_day_ahead(book: Book, market: DayAheadMarket, revise: Revise | None = None) -> DayAheadResult:
    """Clear the book under the market's rules.

    `revise` sees each tentative result, and returns storage bids with further limits appended, or nothing
    to end. The final result gives every storage bid what the last tentative one did.
    """
    problem = Problem.of(Auction(book, market))
    live, rounds = LiveAuction(problem, problem.arrays), 0
    while True:
        rounds += 1
        try:
            cleared = clear_once(problem, live)
        except InfeasibleError as error:
            raise explain_infeasible(problem, error) from None
        values = share_storage(problem, cleared.held, cleared.point)
        if revise is None:
            break
        prices = cleared.point.prices.clip(market.price_floor, market.price_cap)
        bids = revise(
            DayAheadResult(problem.auction, _dispatch(problem, values), prices, cleared.gap, rounds)
        )
        tighter = revised(problem, live, bids or ())
        if tighter is None:
            break
        problem = tighter
    prices, price_gap = _prices(problem, cleared)
    # Sharing ties must not split a yes-or-no decision that the relaxation happened to make whole.
    held = (
        problem.holding(values, problem.accepted(values))
        if cleared.point is cleared.relaxed
        else cleared.held
    )
    dispatch = _dispatch(problem, share_orders(problem, held, cleared.point, values))
    result = DayAheadResult(problem.auction, dispatch, prices, cleared.gap, rounds, price_gap=price_gap)
    if cleared.point is cleared.relaxed:
        return result
    return replace(result, best_response=BestResponse(problem).dispatch(prices))


def clear_once(problem: Problem, live: LiveAuction) -> _Round:
    relaxed = live.solve()
    if problem.is_whole(relaxed.values) and not _breaks_price_limits(problem, relaxed):
        return _Round(relaxed, problem.arrays, relaxed)
    found = _search(problem, relaxed.values)
    held = problem.holding(found.values, found.accepted)
    point = LiveAuction(problem, held, problem.steps_mwh(found.values)).solve()
    gap = min(found.bound, relaxed.welfare) - point.welfare
    return _Round(relaxed, held, point, gap if gap > 1e-6 else 0.0)


def _breaks_price_limits(problem: Problem, relaxed: Point) -> bool:
    """Whether only a price beyond floor or cap pleases every block, which no rule need do."""
    auction, market = problem.auction, problem.auction.market
    if not len(auction.blocks):
        return False
    if auction.units or "angle" in problem.columns:  # ramps and loop flows can force such prices anyway
        return False
    if not market.beyond_limits(relaxed.prices).any():
        return False
    return not any_prices(problem, supporting_prices(problem, problem.arrays, relaxed.values))


def _search(problem: Problem, near: Floats) -> Selection:
    auction = problem.auction
    if auction.market.rules.pricing != "european" or not (len(auction.blocks) or auction.units):
        return WholeAuction(problem, near).best()
    if not auction.units:
        found = BlockSearch(problem, near).run()
        if not problem.burns_energy(found.values):
            return found
    return best_without_loss(problem, near)


def _prices(problem: Problem, cleared: _Round) -> tuple[Floats, float]:
    """Where one set of prices pleases every bid, all four rules take it."""
    auction, pricing = problem.auction, problem.auction.market.rules.pricing
    if not np.isnan(auction.outside_price).any():
        return auction.outside_price, 0.0
    if not problem.width:
        return prices_of_steps_alone(auction), 0.0
    if cleared.point is cleared.relaxed or pricing in ("european", "ip"):
        no_loss = pricing == "european" and cleared.point is not cleared.relaxed
        duals = supporting_prices(problem, cleared.held, cleared.point.values, no_loss=no_loss)
        return middle_prices(problem, duals), 0.0
    prices, gap = _convexified_prices(problem, cleared.point.values, cleared.relaxed)
    if "angle" in problem.columns or not auction.market.beyond_limits(prices).any():
        return prices, gap
    bounded = with_backstop(problem)
    relaxed = LiveAuction(bounded, bounded.arrays, bounded.steps_mwh(cleared.relaxed.values)).solve()
    return _convexified_prices(bounded, cleared.point.values, relaxed)


def _convexified_prices(problem: Problem, values: Floats, relaxed: Point) -> tuple[Floats, float]:
    if problem.auction.market.rules.pricing == "convex_hull" and not _is_hull(problem):
        return convex_hull_prices(problem, values, relaxed)
    return middle_prices(problem, supporting_prices(problem, problem.arrays, relaxed.values)), 0.0


def _is_hull(problem: Problem) -> bool:
    """The relaxation of families alone, or of groups alone, has only whole corners."""
    blocks = problem.auction.blocks
    mixes = (blocks.parent >= 0).any() and (blocks.group >= 0).any()
    return not (mixes or problem.auction.units or "storage-selling" in problem.columns)


def _dispatch(problem: Problem, values: Floats) -> Dispatch:
    return Dispatch.read(problem.auction, problem.columns, values, problem.steps_mwh(values))
