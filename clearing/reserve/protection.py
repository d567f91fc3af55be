"""Keeps a divisible bid from being cut for a dearer one with a minimum; `model.py` states the rule."""

import numpy as np

from clearing.arrays import Flags, Ints, highest_by, total_by
from clearing.reserve.live_auction import LiveAuction
from clearing.reserve.merit_order import Bounds
from clearing.solver import Term

BELOW_CORE_MW = 1e-3
"""How far an area must fall short of its core share without a bid, for that bid to count as needed."""


class Protection:
    """Adds its rows to `live`. `accepted` has the column of each `lumpy` bid."""

    def __init__(self, live: LiveAuction, lumpy: Ints, accepted: Ints, may_be_cut: Flags) -> None:
        self.live, self.accepted = live, accepted
        self.home, self.score = live.zone[lumpy], live.score[lumpy]
        # [i, j]: if bid j is needed for the core share, bid i sets no common price.
        self.excuses = (self.home == self.home[:, None]) & (self.score > self.score[:, None])
        self.excuses |= np.eye(len(lumpy), dtype=bool)
        self.needed, self.at_limit = self._add_standing(live.min_mw[lumpy])
        self._fill_cheaper_bids(may_be_cut & (live.min_mw == 0))

    def narrow(self, bounds: Bounds, chosen: Flags) -> None:
        """Hand the solver's choice on to the merit order, which then settles ties by the market's rule."""
        live, accepted, at_limit = self.live, chosen[self.accepted], chosen[self.at_limit]
        sets_common = accepted & ~(self.excuses & chosen[self.needed]).any(axis=1)
        common = self.score[sets_common].max(initial=-np.inf)
        own = highest_by(self.home[accepted], self.score[accepted], len(at_limit))
        full = (live.score < np.where(at_limit, own, np.maximum(own, common))[live.zone]) & (live.min_mw == 0)
        bounds.lower_mw[live.bids[full]] = live.mw[full]
        bounds.area_mw[live.areas[at_limit]] = live.tender.needs.most_mw[live.areas[at_limit]]

    def _add_standing(self, min_mw: np.ndarray) -> tuple[Ints, Ints]:
        """Which bids are needed for their area's core share, and which areas are at their export limit."""
        live, program, needs = self.live, self.live.program, self.live.tender.needs
        core_mw, most_mw = needs.core_mw[live.areas][self.home], needs.most_mw[live.areas]
        rows, zones = np.arange(len(self.home)), np.arange(len(live.areas))
        needed, at_limit = (
            live.add_binaries(len(rows), core_mw > 0),
            live.add_binaries(len(zones), np.isfinite(most_mw)),
        )
        volume = program.add_columns(len(zones))
        program.add_rows(len(zones), [(live.zone, live.awarded, 1), (zones, volume, -1)], 0, 0)
        limit = (zones, at_limit, -np.where(np.isfinite(most_mw), most_mw, 0))
        program.add_rows(len(zones), [(zones, volume, 1), live.given_up, limit], lower=0)
        offered_mw = total_by(live.zone, live.mw, len(zones))[self.home]
        room_mw = offered_mw - (core_mw + min_mw - BELOW_CORE_MW)
        program.add_rows(len(rows), [(rows, volume[self.home], 1), (rows, needed, room_mw)], upper=offered_mw)
        program.add_rows(len(rows), [(rows, needed, 1), (rows, self.accepted, -1)], upper=0)
        return needed, at_limit

    def _fill_cheaper_bids(self, protected: Flags) -> None:
        """One row for each bid with a minimum and each area: the cheaper divisible bids there are full."""
        live, count = self.live, len(self.live.areas)
        bid, cheaper = np.nonzero((live.score < self.score[:, None]) & protected)
        row = bid * count + live.zone[cheaper]
        rows = np.arange(len(self.home) * count).reshape(-1, count)
        cheaper_mw = total_by(row, live.mw[cheaper], rows.size).reshape(-1, count)
        abroad_mw = cheaper_mw * (np.arange(count) != self.home[:, None])
        excused, excuse = np.nonzero(self.excuses & abroad_mw.any(axis=1)[:, None])
        terms: list[Term] = [(row, live.awarded[cheaper], 1), (rows, self.accepted[:, None], -cheaper_mw)]
        terms += [
            (rows, self.at_limit, abroad_mw),
            (rows[excused], self.needed[excuse, None], abroad_mw[excused]),
        ]
        live.program.add_rows(rows.size, terms, lower=0)
