"""Clears energy and reserve capacity together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from clearing.arrays import Floats, Ints
from clearing.bids import Book
from clearing.bids.headroom import Headroom
from clearing.day_ahead import DayAheadMarket, DayAheadResult, clear_day_ahead
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.clear import Revise
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.pricing.best_response import BestResponse
from clearing.errors import NoResultError
from clearing.joint.call import ReserveCall, check_calls
from clearing.joint.model import OWN_STEPS, JointModel
from clearing.joint.prices import choose_prices
from clearing.joint.quantities import decide
from clearing.joint.reserves import Reserve
from clearing.joint.result import JointResult
from clearing.joint.ties import share_ties
from clearing.reserve import ReserveResult
from clearing.reserve.outcome import make_result
from clearing.solver import InfeasibleError


def clear_jointly(
    book: Book,
    market: DayAheadMarket,
    calls: Sequence[ReserveCall],
    headrooms: Sequence[Headroom] = (),
    revise: Revise | None = None,
) -> JointResult:
    """Maximise the welfare of all the markets at once. `revise` is as in `clear_day_ahead`."""
    check_calls(book, market, calls, headrooms)
    calls = sorted(calls, key=lambda call: call.market.name)
    if not calls:
        return JointResult(clear_day_ahead(book, market, revise), {}, (), tuple(headrooms))
    try:
        outcome = decide(JointModel.of(Auction(book, market), calls, headrooms), revise)
    except InfeasibleError:
        raise _explain(book, market, headrooms) from None
    model, prices = outcome.model, choose_prices(outcome)
    values = share_ties(outcome, prices)
    best = _best_response(model, values, prices.energy) if outcome.decided else None
    energy = _Energy(
        model.auction,
        model.dispatch(values),
        prices.energy,
        outcome.gap,
        outcome.rounds,
        best,
        own_rows=model.own_rows,
    )
    reserves = {
        reserve.tender.market.name: _reserve_result(reserve, values, price, model.sharing)
        for reserve, price in zip(model.reserves, prices.reserves, strict=True)
    }
    return JointResult(energy, reserves, tuple(calls), tuple(headrooms))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Energy(DayAheadResult):
    """A step that would gain at the price, and whose capacity went to reserve, is no paradox."""

    own_rows: Ints

    @cached_property
    def awards(self) -> pd.DataFrame:
        awards = super().awards
        passed_over = awards.index.isin(self.own_rows) & (awards["status"] == "paradoxically_rejected")
        return awards.assign(status=awards["status"].mask(passed_over, "held_for_reserve"))


def _reserve_result(reserve: Reserve, values: Floats, price: Floats, sharing: list[str]) -> ReserveResult:
    step_mw, mw = reserve.tender.market.rules.award_step_mw, values[reserve.awarded]
    result = make_result(reserve.tender, np.rint(mw / step_mw) * step_mw if step_mw else mw, price)
    status = result.awards["status"]
    forgoes = (status == "paradoxically_rejected") & result.awards["bidder"].isin(sharing)
    return replace(result, awards=result.awards.assign(status=status.mask(forgoes, "opportunity_cost")))


def _best_response(model: JointModel, values: Floats, prices: Floats) -> Dispatch:
    """What each block, unit and store would choose at the prices, beside the reserve that it holds."""
    problem = model.problem
    kept = np.concatenate([problem.labels(OWN_STEPS), *(reserve.awarded for reserve in model.reserves)])
    alone = replace(problem, arrays=problem.arrays.fixing(kept, values[kept]))
    return model.with_own_steps(BestResponse(alone).dispatch(prices), values)


def _explain(book: Book, market: DayAheadMarket, headrooms: Sequence[Headroom]) -> NoResultError:
    """Reserve can always go unmet, so the fault lies with energy alone, or with a headroom that binds it."""
    awards = clear_day_ahead(book, market).awards
    sold_mw = awards["awarded_mw"].where(awards["direction"] == "sell", -awards["awarded_mw"])
    day = f"joint auction of {market.grid.label(0)}"
    for headroom in sorted(headrooms, key=lambda each: each.bidder):
        own = awards["bidder"] == headroom.bidder
        mw = np.bincount(awards["period"][own], sold_mw[own], market.grid.size)
        beyond_mw = np.maximum(headroom.min_mw - mw, mw - headroom.max_mw)
        if beyond_mw.max() > 1e-6:
            at = int(beyond_mw.argmax())
            return NoResultError(
                f"{day}: at {market.grid.label(at)}, {headroom.bidder} must sell between "
                f"{headroom.min_mw[at]:.6g} and {headroom.max_mw[at]:.6g} MW, and the market takes {mw[at]:.6g}. "
                "If it sold reserve at an earlier gate, lower that requirement, or clear that market jointly too."
            )
    return NoResultError(
        f"{day}: no outcome was found that keeps every bidder within its headroom with no block or unit at a "
        "loss. Compare each headroom with the bidder's energy bids, or set joint = false."
    )
