"""The day's plan: prices by column generation, a bound, volumes in steps, and then one roster for each car."""

from dataclasses import dataclass

import numpy as np

from bidders.ev.pools.cars import Cars, Roster
from bidders.ev.pools.links import Links
from bidders.ev.pools.master import Master
from bidders.ev.pools.model import build_model
from bidders.ev.pools.proof import bound_each_car, with_found
from bidders.ev.pools.steps import in_steps, rounded
from bidders.ev.pools.whole import settle, solve_exactly
from clearing.arrays import Floats
from clearing.settings import SolverSettings

_MOST_ROUNDS = 40
_REMEMBERED = 5  # rosters that the next search starts from
_EXACT_CELLS, _EXACT_NODES = 40, 100  # up to this size the whole MILP is searched too


@dataclass(frozen=True, eq=False)
class Plan:
    """`available_kw` are the volumes that it would offer with no minimum bid and no step.

    `gain` is what the plan is expected to earn over charging alone, and `bound` the most that any plan could
    that keeps the same promises.
    """

    links: Links
    roster: Roster
    volume_kw: Floats
    available_kw: Floats
    gain: float
    bound: float | None


class Search:
    """Plans for the same cars again and again, as the gates close."""

    def __init__(self, cars: Cars, gap: float, solver: SolverSettings) -> None:
        self.cars, self._gap, self._solver = cars, gap, solver
        self.model = build_model(cars)
        charging = self.model.best_powers(np.full(len(cars.cells), cars.charging), cars.value, solver)
        self.base_value = float(cars.total(charging, cars.value).sum())
        self._charging, self._last, self._known = charging, charging, list[Roster]()

    def plan(self, links: Links, prove: bool) -> Plan:
        master, size = self._priced(links), len(links.volumes)
        available_kw = master.solution.values[:size].clip(min=0)
        links = master.links = links.within_rules()
        if (available_kw > links.fleet.upper[:size] + 1e-6).any():
            self._limit(master)
            master.generate(_MOST_ROUNDS)
        self._limit(master)
        # Without steps the bound's own rosters are worth having. With them, a rougher bound loses little.
        stepped, gain = links.volumes.step_kw.any(), master.gain
        bound = self._bound(master, self._gap * gain, keep_rosters=True) if prove and not stepped else None
        self._known, aim_kw = master.rosters[-_REMEMBERED:], in_steps(master)
        # The last plan holds whatever was sold on its word.
        outcomes = [rounded(master, aim_kw), settle(self.model, links, self._last.pool, aim_kw, self._solver)]
        best = max(outcomes, key=lambda outcome: outcome.value)
        if prove and stepped:
            open_gap = master.estimate(master.prices) + links.offset - best.value
            bound = self._bound(master, max(self._gap * gain, open_gap), keep_rosters=False)
        if bound is not None and len(self.cars.cells) <= _EXACT_CELLS:
            exact, exact_bound = solve_exactly(self.model, links, self._solver, _EXACT_NODES)
            best, bound = max(best, exact, key=lambda outcome: outcome.value), min(bound, exact_bound)
        self._last = best.roster
        gain = best.value + best.penalties - self.base_value
        most = None if bound is None else gain + max(bound - best.value, 0)
        available_kw = np.maximum(available_kw, best.volume_kw)
        return Plan(links, best.roster, best.volume_kw, available_kw, gain, most)

    def _priced(self, links: Links) -> Master:
        master, volumes = Master(self.model, links, self._solver, self.base_value), links.volumes
        for roster in dict.fromkeys([self._charging, self._last, *self._known]):
            master.add(roster)
        # To begin with, each slot of a product earns an equal part of its price.
        even = volumes.by_slot(
            volumes.worth.clip(min=0) / volumes.slots * (volumes.most_kw > 0), self.cars
        ).ravel()
        master.generate(_MOST_ROUNDS, np.append(even, np.zeros(len(master.prices) - len(even))))
        return master

    @staticmethod
    def _limit(master: Master) -> None:
        upper = master.links.fleet.upper
        master.program.set_bounds(np.arange(len(upper)), 0, upper)

    def _bound(self, master: Master, gap: float, *, keep_rosters: bool) -> float:
        """A part of `gap`, in money, is spent on ending each car's search early."""
        links, prices = master.links, master.prices
        worth, tolerance = links.worth(self.cars, prices), gap / 3 / self.cars.count
        bounds, kw = bound_each_car(
            self.model, worth, master.best_known(prices), tolerance + 1e-7, self._solver
        )
        if keep_rosters:
            master.offer(with_found(self._charging, kw), prices)
        return links.fleet_bound(prices) + float(bounds.sum()) + links.offset
