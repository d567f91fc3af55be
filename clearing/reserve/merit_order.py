"""Clears all auctions at once by sorting, as if every bid were divisible.

Core shares and export limits bound nested sets of bids, so the greedy order is optimal.
"""

from dataclasses import dataclass

import numpy as np

from clearing.arrays import Floats, Ints, starts_run, total_by
from clearing.reserve.tender import Tender
from clearing.reserve.volumes import fill


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least and the most of each bid, and the least of each area (elastic steps given up included)."""

    lower_mw: Floats
    upper_mw: Floats
    area_mw: Floats

    @classmethod
    def widest(cls, tender: Tender) -> "Bounds":
        return cls(np.zeros_like(tender.mw), tender.mw.copy(), np.zeros(tender.needs.size))


def merit_order(tender: Tender, bounds: Bounds) -> Floats:
    """The award of each admitted bid. Giving up an elastic step competes as a bid at the step's worth."""
    needs, step_mw, count = tender.needs, tender.market.rules.award_step_mw, len(tender.mw)
    area = np.concatenate([tender.area, needs.step_area])
    rank = _ranks(tender)
    free_mw = bounds.upper_mw - bounds.lower_mw

    held_mw = tender.by_area(bounds.lower_mw)
    core_mw = fill(tender.area, rank[:count], free_mw, needs.core_mw - held_mw, step_mw)
    held_mw = np.maximum(held_mw, needs.core_mw)  # no other area makes up for an unmet core share
    offer_mw = np.concatenate([free_mw - core_mw, needs.step_mw])
    floor_mw = fill(area, rank, offer_mw, bounds.area_mw - held_mw, step_mw)
    held_mw += total_by(area, floor_mw, needs.size)
    offer_mw -= floor_mw

    within_limit_mw = fill(area, rank, offer_mw, needs.most_mw - held_mw, step_mw)
    open_mw = needs.by_auction(needs.demand_mw - np.minimum(held_mw, needs.most_mw))
    common_mw = fill(needs.auction[area], rank, within_limit_mw, open_mw, step_mw)

    # Each area's total is handed out once more, so that a tie is rounded to whole steps only once.
    taken_mw = tender.by_area(core_mw + (floor_mw + common_mw)[:count])
    return bounds.lower_mw + fill(tender.area, rank[:count], free_mw, taken_mw, step_mw)


def _ranks(tender: Tender) -> Ints:
    """By score. Among equals, bids that share pro rata go first, then the other bids by id, then steps."""
    count, worth = len(tender.mw), tender.needs.step_worth
    takes_turns = (tender.min_mw > 0) | (tender.market.rules.ties == "by_id")
    turn = np.append(np.where(takes_turns, np.arange(count), -1), np.full(len(worth), count))
    return _dense_rank(np.append(tender.score, worth), turn)


def _dense_rank(*keys: np.ndarray) -> Ints:
    order = np.lexsort(keys[::-1])
    rank = np.empty_like(order)
    rank[order] = np.cumsum(starts_run(*(key[order] for key in keys)))
    return rank
