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
    rank = _ranks(tender, needs.auction[area])
    free_mw = bounds.upper_mw - bounds.lower_mw

    held_mw = tender.by_area(bounds.lower_mw)
    core_mw = fill(tender.area, rank[:count], free_mw, needs.core_mw - held_mw, step_mw)
    held_mw = np.maximum(held_mw, needs.core_mw)  # no other area makes up for an unmet core share
    offer_mw = np.concatenate([free_mw - core_mw, needs.step_mw])
    floor_mw = fill(area, rank, offer_mw, bounds.area_mw - held_mw, step_mw)
    held_mw += total_by(area, floor_mw, needs.size)
    offer_mw -= floor_mw

    # Among equal scores, what serves its own area goes before what would be exported.
    home_mw = fill(area, rank, offer_mw, needs.demand_mw - held_mw, step_mw)
    export_mw = fill(
        area, rank, offer_mw - home_mw, needs.most_mw - np.maximum(held_mw, needs.demand_mw), step_mw
    )
    level = _levels(tender, needs.auction[area]) * 2 * (len(area) + 1) + rank
    common_mw = fill(
        np.tile(needs.auction[area], 2),
        np.concatenate([level, level + len(area) + 1]),
        np.concatenate([home_mw, export_mw]),
        needs.by_auction(needs.demand_mw - np.minimum(held_mw, needs.most_mw)),
        step_mw,
    )
    taken_mw = core_mw + (floor_mw + common_mw.reshape(2, -1).sum(axis=0))[:count]
    return bounds.lower_mw + fill(tender.area, rank[:count], free_mw, tender.by_area(taken_mw), step_mw)


def _levels(tender: Tender, auction: Ints) -> Ints:
    """Numbers the distinct scores of bids and steps. A step comes after the bids of its own worth."""
    score = np.concatenate([tender.score, tender.needs.step_worth])
    return _dense_rank(auction, score, np.arange(len(score)) >= len(tender.score))


def _ranks(tender: Tender, auction: Ints) -> Ints:
    """The order of acceptance. Only divisible bids can share a rank, and only under pro rata."""
    takes_turns = (tender.min_mw > 0) | (tender.market.rules.ties == "by_id")
    turn = np.where(takes_turns, np.arange(len(takes_turns)), -1)
    return _dense_rank(_levels(tender, auction), np.pad(turn, (0, len(auction) - len(turn))))


def _dense_rank(*keys: np.ndarray) -> Ints:
    order = np.lexsort(keys[::-1])
    rank = np.empty_like(order)
    rank[order] = np.cumsum(starts_run(*(key[order] for key in keys)))
    return rank
