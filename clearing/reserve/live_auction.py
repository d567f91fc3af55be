"""One auction as a live linear program, in which every bid is still divisible."""

import numpy as np
from numpy.typing import ArrayLike

from clearing.arrays import Ints
from clearing.reserve.tender import Tender
from clearing.solver import Program, Term


class LiveAuction:
    """`bids` and `areas` index the tender. Other arrays go by them, and `zone` counts within the auction."""

    def __init__(self, tender: Tender, auction: int) -> None:
        needs, program = tender.needs, Program(tender.market.solver)
        count, zones = needs.zone_count, np.arange(needs.zone_count)
        bids, areas = (
            np.arange(*np.searchsorted(tender.auction, [auction, auction + 1])),
            auction * count + zones,
        )
        steps = np.flatnonzero(needs.auction[needs.step_area] == auction)
        self.tender, self.program, self.bids, self.areas = tender, program, bids, areas
        self.score, self.mw, self.min_mw = tender.score[bids], tender.mw[bids], tender.min_mw[bids]
        self.zone, self.surplus_cost = tender.area[bids] % count, tender.surplus_cost[auction]

        self.awarded = program.add_columns(len(bids), 0, self.mw, self.score)
        forgone = program.add_columns(len(steps), 0, needs.step_mw[steps], needs.step_worth[steps])
        unmet = program.add_columns(count, 0, needs.fixed_mw[areas], tender.unmet_cost[auction])
        surplus = program.add_columns(count, 0, np.inf, self.surplus_cost)
        export = program.add_columns(count, -np.inf, needs.export_limit_mw[areas])

        self.given_up: Term = (needs.step_area[steps] % count, forgone, 1)
        held: list[Term] = [(self.zone, self.awarded, 1), (zones, unmet, 1)]
        supply = [*held, self.given_up, (zones, surplus, -1), (zones, export, -1)]
        self.balance_rows = program.add_rows(count, supply, needs.demand_mw[areas], needs.demand_mw[areas])
        self.core_rows = program.add_rows(count, held, lower=needs.core_mw[areas])
        program.add_rows(1, [(0, export, 1)], 0, 0)

    def add_binaries(self, count: int, upper: ArrayLike = 1) -> Ints:
        columns = self.program.add_columns(count, 0, upper)
        self.program.set_integer(columns)
        return columns
