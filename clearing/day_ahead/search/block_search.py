"""The best selection of blocks that uniform prices support, by branch and bound on a warm linear program.

A selection has supporting prices with no loss exactly when its dispatch stays optimal after its blocks are
made divisible. Where it does not, neither does any larger selection that the same node allows (compare
Madani and Van Vyve 2015), so some accepted block must go, though not always the one that loses.
"""

import heapq
import itertools
import time

import numpy as np

from clearing.arrays import Floats
from clearing.day_ahead.live import LiveAuction, Point
from clearing.day_ahead.pricing.supporting import any_prices, supporting_prices
from clearing.day_ahead.problem import Problem
from clearing.day_ahead.search.selection import Selection
from clearing.solver import InfeasibleError

REJECTED, OPEN, ACCEPTED = -1, 0, 1
PARADOXES_BETWEEN_REPAIRS = 5
SMALL_BOOK = 16
"""With this many blocks or fewer, the search runs to its end."""


class BlockSearch:
    """A node is an array of decisions by block. The search dives from the most promising node each time."""

    def __init__(self, problem: Problem, near: Floats) -> None:
        self._problem, self._blocks = problem, problem.auction.blocks
        self._live = LiveAuction(problem, problem.arrays, problem.steps_mwh(near))
        self._ratio = problem.labels("block-ratio")
        self._offered = problem.arrays.upper[self._ratio]
        self._own = problem.arrays.matrix[:, self._ratio].T.tocsr()
        self._queue: list[tuple[float, int, np.ndarray]] = []
        self._arrival, self._paradoxes = itertools.count(), itertools.count()
        self._best: Selection | None = None
        self._to_beat = -np.inf
        self._nodes = 0

    def run(self) -> Selection:
        market = self._problem.auction.market
        limit = market.rules.search_nodes if len(self._blocks) > SMALL_BOOK else np.inf
        deadline = time.monotonic() + market.solver.time_limit_s
        self._push(np.inf, np.where(self._offered > 0, OPEN, REJECTED).astype(np.int8))
        while self._queue and -self._queue[0][0] > self._to_beat:
            if self._best and (self._nodes >= limit or time.monotonic() > deadline):
                break
            node: np.ndarray | None = heapq.heappop(self._queue)[2]
            while node is not None:
                node = self._visit(node)
        if self._best is None:
            raise InfeasibleError("no selection of blocks has prices at which none of them loses")
        best, open_bound = self._best, -self._queue[0][0] if self._queue else -np.inf
        bound = open_bound if open_bound > self._to_beat else best.welfare
        return Selection(best.values, best.accepted, best.welfare, bound)

    def _visit(self, node: np.ndarray) -> np.ndarray | None:
        """Queue the node's children but one, and return that one."""
        point = self._solve(node)
        if point is None or point.welfare <= self._to_beat:
            return None
        blocks, ratio = self._blocks, point.values[self._ratio]
        gain = blocks.surplus(point.prices) - self._own @ point.row_duals
        # Reversing a decision costs at least the block's reduced cost; where that is too much, it is final.
        room = point.welfare - self._to_beat
        node[(node == OPEN) & (gain * blocks.min_ratio < -room)] = REJECTED
        node[(node == OPEN) & (gain > room)] = ACCEPTED
        cut = self._problem.below_min_ratio(point.values)
        if cut.any():
            block = np.argmax(
                np.where(cut, blocks.volume_mwh * np.minimum(ratio, blocks.min_ratio - ratio), -1)
            )
            self._push(point.welfare, _with(node, block, ACCEPTED))
            return _with(node, block, REJECTED)
        accepted = ratio > 1e-9
        loses = accepted & (gain < -1e-7 * blocks.volume_mwh) & (blocks.min_ratio > 0)
        if loses.any():
            divisible = self._solve(np.where(accepted, OPEN, REJECTED))
            if divisible is None or divisible.welfare > point.welfare + 1e-6 + 1e-14 * abs(point.welfare):
                if next(self._paradoxes) % PARADOXES_BETWEEN_REPAIRS == 0:
                    self._repair(node)
                return self._reject_one(node, point, accepted, np.maximum(gain, 0) * ratio)
        if self._has_prices_within_limits(point, accepted, loses.any()):
            self._keep(point, accepted)
            return None
        for block in np.flatnonzero((node == OPEN) & ~accepted):  # a larger selection may have such prices
            self._push(point.welfare, _with(node, block, ACCEPTED))
            node = _with(node, block, REJECTED)
        return self._reject_one(node, point, accepted, np.zeros(len(ratio)))

    def _repair(self, node: np.ndarray) -> None:
        """Look nearby for a good selection. One that is reached by rejections alone has no loser."""
        released = np.where(node == REJECTED, REJECTED, OPEN)
        stake = self._blocks.volume_mwh * np.where(node == ACCEPTED, 1e-3, 1)
        while (point := self._solve(released)) and point.welfare > self._to_beat:
            ratio, cut = point.values[self._ratio], self._problem.below_min_ratio(point.values)
            if not cut.any():
                if self._has_prices_within_limits(point, ratio > 1e-9, unproven=False):
                    self._keep(point, ratio > 1e-9)
                return
            released[np.argmax(np.where(cut, stake * (1 - ratio), -1))] = REJECTED

    def _reject_one(
        self, node: np.ndarray, point: Point, accepted: np.ndarray, cost: Floats
    ) -> np.ndarray | None:
        """Child k rejects the k-th cheapest accepted block and keeps the cheaper ones."""
        candidates = np.flatnonzero(accepted & (node == OPEN))
        children = []
        for block in candidates[np.argsort(cost[candidates], kind="stable")]:
            children.append((point.welfare - cost[block], _with(node, block, REJECTED)))
            node = _with(node, block, ACCEPTED)
        for bound, child in children[1:]:
            self._push(bound, child)
        return children[0][1] if children else None

    def _has_prices_within_limits(self, point: Point, accepted: np.ndarray, unproven: bool) -> bool:
        """Only prices beyond floor or cap may keep a block from a loss; lines can force those anyway."""
        problem, market = self._problem, self._problem.auction.market
        within = not market.beyond_limits(point.prices).any()
        if (within and not unproven) or not accepted.any() or "angle" in problem.columns:
            return True
        held = problem.holding(point.values, accepted)
        return any_prices(problem, supporting_prices(problem, held, point.values, no_loss=True))

    def _solve(self, node: np.ndarray) -> Point | None:
        self._nodes += 1
        self._live.program.set_bounds(
            self._ratio, self._blocks.min_ratio * (node == ACCEPTED), node != REJECTED
        )
        try:
            return self._live.solve()
        except InfeasibleError:
            return None

    def _keep(self, point: Point, accepted: np.ndarray) -> None:
        self._best = Selection(point.values, accepted, point.welfare, np.inf)
        self._to_beat = point.welfare + max(self._problem.auction.market.solver.mip_gap_money, 1e-6)

    def _push(self, bound: float, node: np.ndarray) -> None:
        if bound > self._to_beat:
            heapq.heappush(self._queue, (-bound, next(self._arrival), node))


def _with(node: np.ndarray, block: int | np.integer, decision: int) -> np.ndarray:
    child = node.copy()
    child[block] = decision
    return child
