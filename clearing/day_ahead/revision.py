"""Appends the limits that bidders add between rounds to the live problem."""

from collections.abc import Sequence
from dataclasses import replace

from clearing.bids import PeriodLimits, StorageBid
from clearing.day_ahead.live import LiveAuction
from clearing.day_ahead.models.storage import limit_rows
from clearing.day_ahead.problem import Problem
from clearing.errors import InputError


def revised(problem: Problem, live: LiveAuction, bids: Sequence[StorageBid]) -> Problem | None:
    """The problem with the new rows, which `live` gets too; None if no admitted bid has any."""
    auction, latest = problem.auction, {bid.id: bid for bid in bids}
    for unknown in sorted(latest.keys() - {bid.id for bid in auction.book.storage}):
        raise InputError(f"storage bid {unknown}: only a bid that is in the book can be revised.")
    added = {}
    for index, before in enumerate(auction.storage):
        limits, known = latest.get(before.id, before).limits, len(before.limits or ())
        if limits and len(limits) > known:
            added[index] = PeriodLimits(
                limits.members[known:], limits.min_mwh[known:], limits.max_mwh[known:]
            )
    if not added:
        return None
    rows = limit_rows(problem.columns, added, problem.width)
    live.add_own_rows(*rows)
    arrays = problem.arrays.with_rows(*rows)
    # New limits can give a need to a store that had none.
    charged, curtailed = (
        problem.columns[name][list(added)] for name in ("storage-charged", "storage-curtailed")
    )
    if (arrays.upper[curtailed] != arrays.upper[charged]).any():
        arrays = replace(arrays, upper=arrays.upper.copy())
        arrays.upper[curtailed] = arrays.upper[charged]
        live.hold(arrays)
    storage = tuple(latest.get(bid.id, bid) for bid in auction.book.storage)
    return replace(problem, auction=auction.with_storage(storage), arrays=arrays)
