"""Prices that leave the least lost opportunity in total (Gribik, Hogan and Pope 2007), by column generation.

Each unit, store that sells, or set of linked and grouped blocks is replaced by mixtures of its whole
schedules. New schedules are best responses to the prices, until none gains more than those already there.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from clearing.arrays import Floats, Ints, total_by
from clearing.day_ahead.live import LiveAuction, Point
from clearing.day_ahead.polytope import independent_parts
from clearing.day_ahead.pricing.best_response import BestResponse
from clearing.day_ahead.pricing.supporting import middle_prices, supporting_prices
from clearing.day_ahead.problem import Problem
from clearing.solver import Arrays, Program, matrix_of

MAX_ROUNDS = 200
GAIN = 1e-6
FEW_BIDS = 30
"""Up to this many, all are mixed from the start, and prices that are not unique keep their whole range."""


def convex_hull_prices(problem: Problem, values: Floats, relaxed: Point) -> tuple[Floats, float]:
    """The prices, and how much less lost opportunity any others could leave. `values` is a whole dispatch."""
    hull, responses = _Hull(problem, values), BestResponse(problem)
    deadline = time.monotonic() + problem.auction.market.solver.time_limit_s
    hull.mix(problem.broken(relaxed.values))
    centre, least, trial, pull = relaxed.prices, np.inf, relaxed.prices, 0.0
    for _ in range(MAX_ROUNDS):
        response = responses.values(trial)
        added, bound = hull.add(response), hull.bound(trial, response)
        if bound < least:
            centre, least = trial, bound
        master, point = hull.solve()
        if time.monotonic() > deadline:
            break
        if least - point.welfare > GAIN + 1e-13 * abs(least):
            # The master's prices swing widely, so try them part of the way from the best so far.
            pull = 0.5 if added else pull / 4 * (pull > 0.2)
            trial = pull * centre + (1 - pull) * point.prices
            continue
        trial = middle_prices(master, supporting_prices(master, master.arrays, point.values))
        if hull.bound(trial, responses.values(trial)) - point.welfare <= 10 * GAIN + 1e-12 * abs(least):
            return trial, 0.0
    return centre, max(least - point.welfare, 0.0)


class _Hull:
    """Only bids that the relaxation splits need mixtures: a whole schedule lies in the hull anyway."""

    def __init__(self, problem: Problem, values: Floats) -> None:
        self._problem, self._near = problem, values
        self._bid, self._bid_of_row = independent_parts(problem.arrays.matrix)
        self._is_mixed = np.zeros(problem.width + len(self._bid_of_row), dtype=bool)
        names = ("unit-on", "storage-selling", "block-ratio")
        self._lumpy = np.unique(self._bid[np.concatenate([problem.labels(name) for name in names])])
        self._is_mixed[self._lumpy] = len(self._lumpy) <= FEW_BIDS
        self._schedules = sparse.csr_array((0, problem.width))
        self._owner = np.zeros(0, dtype=np.int64)
        self._seen: set[tuple[int, float]] = set()
        self._probe = np.random.default_rng(0).uniform(1, 2, problem.width)
        self.add(values)

    def mix(self, columns: Ints) -> bool:
        self._is_mixed[self._bid[columns]] = True
        return bool(len(columns))

    def add(self, values: Floats) -> bool:
        """Keep each bid's schedule in `values`, unless it is known. Returns whether the master changes."""
        marks = np.round(total_by(self._bid, values * self._probe, len(self._is_mixed)), 7)
        new = np.array([bid for bid in self._lumpy if (bid, marks[bid]) not in self._seen], dtype=np.int64)
        self._seen.update(zip(new, marks[new], strict=True))
        schedules = matrix_of([(self._bid, np.arange(len(values)), values)], (len(marks), len(values)))[new]
        self._schedules = sparse.vstack([self._schedules, schedules], format="csr")
        self._owner = np.append(self._owner, new)
        return bool(self._is_mixed[new].any())

    def solve(self) -> tuple[Problem, Point]:
        """The best welfare with the schedules known so far: a lower bound on the hull's."""
        while True:
            # A row for each of the master's columns: the dispatch that one unit of it stands for.
            kept, used = np.flatnonzero(~self._is_mixed[self._bid]), self._is_mixed[self._owner]
            itself = sparse.eye_array(self._problem.width, format="csr")[kept]
            meaning = sparse.vstack([itself, self._schedules[used]], format="csr")
            master = self._master(kept, self._owner[used], meaning)
            point = LiveAuction(master, master.arrays, self._problem.steps_mwh(self._near)).solve()
            self._near = point.values @ meaning
            if not self.mix(np.intersect1d(self._problem.broken(self._near), kept)):
                return master, point

    def _master(self, kept: Ints, owner: Ints, meaning: sparse.csr_array) -> Problem:
        problem = self._problem
        own = problem.arrays.only_rows(~self._is_mixed[self._bid_of_row]).only_columns(kept)
        bids, row = np.unique(owner, return_inverse=True)
        mixtures = matrix_of([(row, np.arange(len(row)), 1)], (len(bids), len(row)))
        arrays = Arrays(
            meaning @ problem.arrays.cost,
            np.append(own.lower, np.zeros(len(row))),
            np.append(own.upper, np.full(len(row), np.inf)),
            sparse.block_diag([own.matrix, mixtures], format="csr"),
            np.append(own.row_lower, np.ones(len(bids))),
            np.append(own.row_upper, np.ones(len(bids))),
        )
        return replace(
            problem, arrays=arrays, supply=sparse.csr_array(problem.supply @ meaning.T), columns={}
        )

    def bound(self, prices: Floats, response: Floats) -> float:
        """The most that all could gain at these prices, the network included: an upper bound on welfare."""
        problem, curves = self._problem, self._problem.auction.curves
        margin = np.where(curves.is_buy, 1, -1) * (curves.price - prices[curves.node])
        profit = problem.profit_weights(prices) * response
        profit[np.append(problem.labels("outside-imported"), problem.labels("flow"))] = 0
        return float(np.maximum(margin, 0) @ curves.mwh + profit.sum()) + self._most_rent(prices)

    def _most_rent(self, prices: Floats) -> float:
        problem, flow = self._problem, self._problem.labels("flow")
        if not len(flow):
            return 0.0
        rent = np.zeros(problem.width)
        rent[flow] = problem.profit_weights(prices)[flow]
        network = replace(problem.arrays.only_rows(np.isin(self._bid_of_row, self._bid[flow])), cost=rent)
        return Program.from_arrays(network, problem.auction.market.solver, maximise=True).solve().objective
