"""A portfolio through the day: it trades an hour and 15 minutes ahead, and answers redispatch requests."""

import numpy as np
import pandas as pd

from bidders.portfolio.assets import DAY_BEFORE, HOUR_AHEAD, OUTCOME, QUARTER_AHEAD, Request
from bidders.portfolio.model import PortfolioModel
from clearing.arrays import Floats, Ints
from clearing.grid import QUARTER_MINUTES, TimeGrid
from clearing.solver import Solution

_STAGES = {HOUR_AHEAD: "hour_ahead", QUARTER_AHEAD: "quarter_ahead"}
_QUARTERS_AN_HOUR = 4


class Operation:
    def __init__(
        self, model: PortfolioModel, quarters: TimeGrid, most_mw: Floats, prices: Floats, fee: float
    ) -> None:
        """`most_mw` is by stage, asset and quarter-hour, and `prices` by stage and quarter-hour.

        A stage's forecast and price are seen only when their time has come. Until then the day-ahead ones stand in.
        """
        self._model, self._quarters = model, quarters
        self._most_mw, self._prices, self._fee = most_mw, prices, fee
        self.asset_mw = np.zeros(most_mw.shape[1:])
        self.reserve_mw = np.zeros((2, quarters.size))
        self._trades: list[tuple[str, str, Ints, Floats, Floats]] = []
        self.answers: list[tuple[Request, bool, float]] = []  # met or not, and the MWh that were possible

    def run(self, requests: list[Request]) -> Solution:
        """Each step takes place 15 minutes before the quarter-hour that it settles."""
        model, every = self._model, np.arange(self._quarters.size)
        model.expect(every, self._most_mw[DAY_BEFORE])
        model.quote(every, self._prices[DAY_BEFORE], self._fee)
        hour_start = every - self._quarters.starts.minute.to_numpy() // QUARTER_MINUTES
        hour_ahead_step = (hour_start - _QUARTERS_AN_HOUR + 1).clip(min=0)
        for quarter in every.tolist():
            now = np.array([quarter])
            if len(next_hour := every[hour_ahead_step == quarter]):
                self._trade(HOUR_AHEAD, next_hour, quarter)
            for request in (each for each in requests if max(each.first - each.notice + 1, 0) == quarter):
                self._answer(request, quarter)
            plan = self._trade(QUARTER_AHEAD, now, quarter)
            self.reserve_mw[:, quarter] = [model.most_shift_mw(plan, now, sign) for sign in (1, -1)]
            self._live_through(plan, quarter)
        return plan

    def trades(self) -> pd.DataFrame:
        """Rows of trades.csv."""
        markets, stages, quarters, mw, prices = zip(*self._trades, strict=True)
        counts, quarter = [len(each) for each in quarters], np.concatenate(quarters)
        table = {
            "market": np.repeat(markets, counts),
            "stage": np.repeat(stages, counts),
            "start": self._quarters.starts[quarter],
        }
        rows = pd.DataFrame(
            table
            | {
                "hours": self._quarters.hours[quarter],
                "bought_mw": np.concatenate(mw),
                "price": np.concatenate(prices),
            }
        )
        return rows[rows["bought_mw"] != 0].reset_index(drop=True)

    def _trade(self, stage: int, quarters: Ints, next_quarter: int) -> Solution:
        model, prices = self._model, self._prices[stage, quarters]
        model.expect(quarters, self._most_mw[stage][:, quarters])
        model.quote(quarters, prices, self._fee)
        plan = model.solve(next_quarter)
        bought_mw = model.wanted_mw(plan, quarters)
        model.book(quarters, bought_mw, close=stage == QUARTER_AHEAD)
        self._trades.append(
            ("intraday", _STAGES[stage], quarters, bought_mw, prices + self._fee * np.sign(bought_mw))
        )
        return plan

    def _answer(self, request: Request, next_quarter: int) -> None:
        """All or nothing, against the position that it holds when it is asked."""
        model, window = self._model, np.arange(request.first, request.first + request.count)
        hours = self._quarters.hours[window].sum()
        possible_mwh = model.most_shift_mw(model.solve(next_quarter), window, request.sign) * hours
        met = bool(possible_mwh >= request.mwh - 1e-6)
        self.answers.append((request, met, possible_mwh))
        if met:
            bought_mw = np.full(len(window), -request.sign * request.mwh / hours)
            model.book(window, bought_mw, close=True)
            if request.sign < 0:
                model.keep_from_feeding_in(window)
            prices = self._prices[DAY_BEFORE, window] + request.sign * request.price
            self._trades.append(("redispatch", "redispatch", window, bought_mw, prices))

    def _live_through(self, plan: Solution, quarter: int) -> None:
        """Each asset runs at the planned share of what turns out to be there."""
        model = self._model
        expected_mw, real_mw = self._most_mw[[QUARTER_AHEAD, OUTCOME], :, quarter]
        share = np.divide(
            plan.values[model.asset_mw[:, quarter]],
            expected_mw,
            out=np.ones(len(real_mw)),
            where=expected_mw > 0,
        )
        self.asset_mw[:, quarter] = share.clip(0, 1) * real_mw
        if model.fleet:
            model.fleet.fix(plan, quarter)
