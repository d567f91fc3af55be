"""Chooses among the bids with a minimum volume, in the few auctions that the merit order cannot settle.

This is the model of `model.py` for one auction, written straight into the solver to save linopy's overhead.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clearing.arrays import Flags, Floats, Ints, starts_run, total_by
from clearing.reserve.merit_order import Bounds
from clearing.reserve.tender import Tender
from clearing.reserve.volumes import TOLERANCE_MW, highest_by
from clearing.solver import Program
from clearing.solver.program import Term

BELOW_CORE_MW = 1e-3
"""How far an area must fall short of its core share without a bid, for that bid to count as needed."""


def unsettled_auctions(tender: Tender, awarded_mw: Floats) -> Ints:
    """Those in which a bid got something, but less than its minimum."""
    return np.unique(
        tender.auction[(awarded_mw > TOLERANCE_MW) & (awarded_mw < tender.min_mw - TOLERANCE_MW)]
    )


def choose(tender: Tender, auction: int, bounds: Bounds) -> float:
    """Narrow `bounds` to the best choice of bids in one auction, and return the gap in money."""
    search = _Search.of(tender, auction)
    protection = None if tender.market.rules.paradoxical_rejection else _Protection.added_to(search)
    # The tolerances are tight so that the small charge on surplus decides between equal costs.
    solution = search.program.solve(
        mip_abs_gap=tender.market.solver.mip_gap_money * 1e-4,
        mip_feasibility_tolerance=1e-8,
        mip_heuristic_run_feasibility_jump=False,
    )
    chosen = solution.values > 0.5
    lumpy = search.bids[search.lumpy]
    bounds.lower_mw[lumpy] = tender.min_mw[lumpy] * chosen[search.accepted]
    bounds.upper_mw[lumpy] = tender.mw[lumpy] * chosen[search.accepted]
    if protection is not None:
        protection.narrow(bounds, chosen)
    return solution.gap * float(tender.hours[auction])


@dataclass(frozen=True, eq=False)
class _Search:
    """One auction's program. `zone` and `lumpy` count within the auction; the last three are columns."""

    tender: Tender
    program: Program
    bids: Ints
    areas: Ints
    steps: Ints
    zone: Ints
    lumpy: Ints
    awarded: Ints
    forgone: Ints
    accepted: Ints

    @classmethod
    def of(cls, tender: Tender, auction: int) -> "_Search":
        needs, program = tender.needs, Program(tender.market.solver)
        count = needs.zone_count
        bids = np.arange(*np.searchsorted(tender.auction, [auction, auction + 1]))
        steps = np.flatnonzero(needs.auction[needs.step_area] == auction)
        zones, zone, lumpy = np.arange(count), tender.area[bids] % count, np.flatnonzero(tender.min_mw[bids])
        areas = auction * count + zones

        awarded = program.add_columns(len(bids), 0, tender.mw[bids], tender.score[bids])
        forgone = program.add_columns(len(steps), 0, needs.step_mw[steps], needs.step_worth[steps])
        unmet = program.add_columns(count, 0, needs.fixed_mw[areas], tender.unmet_cost[auction])
        surplus = program.add_columns(count, 0, np.inf, tender.surplus_cost[auction])
        export = program.add_columns(count, -np.inf, needs.export_limit_mw[areas])
        accepted = _add_binaries(program, len(lumpy))

        held: list[Term] = [(zone, awarded, 1), (zones, unmet, 1)]
        rest: list[Term] = [
            (needs.step_area[steps] % count, forgone, 1),
            (zones, surplus, -1),
            (zones, export, -1),
        ]
        program.add_rows(count, held + rest, needs.demand_mw[areas], needs.demand_mw[areas])
        program.add_rows(count, held, lower=needs.core_mw[areas])
        program.add_rows(1, [(0, export, 1)], 0, 0)
        rows, at = np.arange(len(lumpy)), bids[lumpy]
        program.add_rows(len(rows), [(rows, awarded[lumpy], 1), (rows, accepted, -tender.mw[at])], upper=0)
        program.add_rows(
            len(rows), [(rows, awarded[lumpy], 1), (rows, accepted, -tender.min_mw[at])], lower=0
        )
        _order_twins(program, accepted, tender.area[at], tender.score[at], tender.mw[at], tender.min_mw[at])
        return cls(tender, program, bids, areas, steps, zone, lumpy, awarded, forgone, accepted)


def _add_binaries(program: Program, count: int, upper: ArrayLike = 1) -> Ints:
    columns = program.add_columns(count, 0, upper)
    program.set_integer(columns)
    return columns


def _order_twins(program: Program, accepted: Ints, *terms: np.ndarray) -> None:
    """Of bids that differ only in their id, the earlier wins."""
    order = np.lexsort(terms)
    later = np.flatnonzero(~starts_run(*(term[order] for term in terms)))
    rows = np.arange(len(later))
    program.add_rows(
        len(rows), [(rows, accepted[order[later - 1]], 1), (rows, accepted[order[later]], -1)], lower=0
    )


@dataclass(frozen=True, eq=False)
class _Protection:
    """The rows that keep a divisible bid from being cut for a dearer one; see `model.py`."""

    search: _Search
    needed: Ints
    at_limit: Ints
    excuses: Flags
    """[i, j]: if bid j is needed for the core share, bid i sets no common price."""

    @classmethod
    def added_to(cls, search: _Search) -> "_Protection":
        tender, program, needs = search.tender, search.program, search.tender.needs
        zone, lumpy, count = search.zone, search.lumpy, len(search.areas)
        score, mw, min_mw = (values[search.bids] for values in (tender.score, tender.mw, tender.min_mw))
        core_mw, most_mw = needs.core_mw[search.areas], needs.most_mw[search.areas]
        rows, zones, own = np.arange(len(lumpy)), np.arange(count), zone[lumpy]
        needed = _add_binaries(program, len(lumpy), core_mw[own] > 0)
        at_limit = _add_binaries(program, count, np.isfinite(most_mw))
        volume = program.add_columns(count)

        program.add_rows(count, [(zone, search.awarded, 1), (zones, volume, -1)], 0, 0)
        given_up = (needs.step_area[search.steps] % count, search.forgone, 1)
        limit = (zones, at_limit, -np.where(np.isfinite(most_mw), most_mw, 0))
        program.add_rows(count, [(zones, volume, 1), given_up, limit], lower=0)
        offered_mw = total_by(zone, mw, count)[own]
        room_mw = offered_mw - (core_mw[own] + min_mw[lumpy] - BELOW_CORE_MW)
        program.add_rows(len(rows), [(rows, volume[own], 1), (rows, needed, room_mw)], upper=offered_mw)
        program.add_rows(len(rows), [(rows, needed, 1), (rows, search.accepted, -1)], upper=0)

        # One row for each bid with a minimum and each area: the cheaper divisible bids there are full.
        bid, cheaper = np.nonzero((score < score[lumpy, None]) & (min_mw == 0))
        row = bid * count + zone[cheaper]
        cheaper_mw = total_by(row, mw[cheaper], len(lumpy) * count).reshape(-1, count)
        abroad_mw = cheaper_mw * (zones != own[:, None])
        grid = rows[:, None] * count + zones
        excuses = (own == own[:, None]) & (score[lumpy] > score[lumpy, None]) | np.eye(len(lumpy), dtype=bool)
        excused, excuse = np.nonzero(excuses)
        terms: list[Term] = [(row, search.awarded[cheaper], 1), (grid, search.accepted[:, None], -cheaper_mw)]
        terms += [(grid, at_limit, abroad_mw), (grid[excused], needed[excuse, None], abroad_mw[excused])]
        program.add_rows(grid.size, terms, lower=0)
        return cls(search, needed, at_limit, excuses)

    def narrow(self, bounds: Bounds, chosen: Flags) -> None:
        search, tender = self.search, self.search.tender
        score, accepted, at_limit = tender.score[search.bids], chosen[search.accepted], chosen[self.at_limit]
        sets_common = accepted & ~(self.excuses & chosen[self.needed]).any(axis=1)
        common = score[search.lumpy[sets_common]].max(initial=-np.inf)
        own = highest_by(search.zone[search.lumpy[accepted]], score[search.lumpy[accepted]], len(at_limit))
        below = score < np.where(at_limit, own, np.maximum(own, common))[search.zone]
        full = search.bids[below & (tender.min_mw[search.bids] == 0)]
        bounds.lower_mw[full] = tender.mw[full]
        bounds.area_mw[search.areas[at_limit]] = tender.needs.most_mw[search.areas[at_limit]]
