"""Prices that leave the least lost opportunity in total (Gribik, Hogan and Pope 2007), by column generation.

Each unit, store that sells, or set of linked and grouped blocks is replaced by mixtures of its whole
schedules. New schedules are best responses to the prices, until none gains more than those already there.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clearing.arrays import Floats, Ints, total_by
from clearing.day_ahead.live import LiveAuction
from clearing.day_ahead.pricing.best_response import BestResponse
from clearing.day_ahead.pricing.supporting import middle_prices, supporting_prices
from clearing.day_ahead.problem import Problem
from clearing.solver import Program
from clearing.solver.program import Arrays

MAX_ROUNDS = 200
GAIN = 1e-6


def convex_hull_prices(problem: Problem, values: Floats, relaxed_prices: Floats) -> tuple[Floats, float]:
    """The prices, and how much less lost opportunity any others could leave. `values` is a whole dispatch."""
    hull, responses = _Hull(problem, values), BestResponse(problem)
    centre, least = relaxed_prices, np.inf
    trial, pull = relaxed_prices, 0.5
    for _ in range(MAX_ROUNDS):
        response = responses.values(trial)
        added = hull.add(response)
        bound = hull.bound(trial, response)
        if bound < least:
            centre, least = trial, bound
        master = hull.master()
        point = LiveAuction(master, master.arrays, hull.near).solve()
        hull.near = point.values
        if least - point.welfare > GAIN + 1e-11 * abs(least):
            # The master's prices swing widely, so try them part of the way from the best so far.
            pull = 0.8 if added else pull / 4 * (pull > 0.1)
            trial = pull * centre + (1 - pull) * point.prices
            continue
        trial = middle_prices(master, supporting_prices(master, master.arrays, point.values))
        if hull.bound(trial, responses.values(trial)) - point.welfare <= 10 * GAIN + 1e-10 * abs(least):
            return trial, 0.0
    return centre, max(least - point.welfare, 0.0)


class _Hull:
    def __init__(self, problem: Problem, values: Floats) -> None:
        self._problem, arrays = problem, problem.arrays
        graph = sparse.block_array([[None, arrays.matrix.T], [arrays.matrix, None]])
        part = connected_components(graph, directed=False)[1]
        whole = np.concatenate(
            [problem.labels(name) for name in ("unit-on", "storage-selling", "block-ratio")]
        )
        mixed = np.isin(part, part[whole])
        self._mixed = np.flatnonzero(mixed[: problem.width])
        self._kept, self._kept_rows = np.flatnonzero(~mixed[: problem.width]), ~mixed[problem.width :]
        self._bid: Ints = np.unique(part[self._mixed], return_inverse=True)[1]
        self._bids = self._bid.max() + 1
        self._schedules = sparse.csr_array((0, problem.width))
        self._owner = np.zeros(0, dtype=np.int64)
        self._seen: set[tuple[int, float]] = set()
        self._probe = np.random.default_rng(0).uniform(1, 2, len(self._mixed))
        self.near = values[self._kept]
        self.add(values)
        self.near[len(self._kept) :] = 1

    def add(self, values: Floats) -> bool:
        """Keep each bid's schedule in `values`, unless it is known."""
        marks = np.round(total_by(self._bid, values[self._mixed] * self._probe, self._bids), 7)
        new = np.array(
            [bid for bid, mark in enumerate(marks) if (bid, mark) not in self._seen], dtype=np.int64
        )
        self._seen.update(enumerate(marks))
        entries = values[self._mixed], (self._bid, self._mixed)
        schedules = sparse.csr_array(entries, shape=(self._bids, self._problem.width))[new]
        self._schedules = sparse.vstack([self._schedules, schedules], format="csr")
        self._owner, self.near = np.append(self._owner, new), np.append(self.near, np.zeros(len(new)))
        return bool(len(new))

    def master(self) -> Problem:
        problem, own, count = self._problem, self._problem.arrays.only_rows(self._kept_rows), len(self._owner)
        mixtures = sparse.csr_array(
            (np.ones(count), (self._owner, np.arange(count))), shape=(self._bids, count)
        )
        arrays = Arrays(
            np.append(own.cost[self._kept], self._schedules @ own.cost),
            np.append(own.lower[self._kept], np.zeros(count)),
            np.append(own.upper[self._kept], np.full(count, np.inf)),
            sparse.block_diag([own.matrix[:, self._kept], mixtures], format="csr"),
            np.append(own.row_lower, np.ones(self._bids)),
            np.append(own.row_upper, np.ones(self._bids)),
        )
        supply = sparse.hstack(
            [problem.supply[:, self._kept], problem.supply @ self._schedules.T], format="csr"
        )
        return replace(problem, arrays=arrays, supply=supply, columns={})

    def bound(self, prices: Floats, response: Floats) -> float:
        """The most that all could gain at these prices, the network included: an upper bound on welfare."""
        problem, curves = self._problem, self._problem.auction.curves
        margin = np.where(curves.is_buy, 1, -1) * (curves.price - prices[curves.node])
        traders = np.ones(problem.width, dtype=bool)
        traders[np.append(problem.labels("outside-imported"), problem.labels("flow"))] = False
        gains = (
            np.maximum(margin, 0) @ curves.mwh + problem.profit_weights(prices)[traders] @ response[traders]
        )
        return float(gains) + self._most_rent(prices)

    def _most_rent(self, prices: Floats) -> float:
        problem, flow = self._problem, self._problem.labels("flow")
        if not len(flow):
            return 0.0
        rent = np.zeros(problem.width)
        rent[flow] = problem.profit_weights(prices)[flow]
        network = replace(problem.arrays.only_rows(self._kept_rows), cost=rent)
        return Program.from_arrays(network, problem.auction.market.solver, maximise=True).solve().objective
