"""Hands in the same kind of bid each day, and takes whatever it is awarded."""

import numpy as np
import pandas as pd
from pydantic import Field

from bidders.positions import Positions
from bidders.protocol import DAY_AHEAD, Bidder, Context, Delivery, Dispatch, Gate
from bidders.settings import BidderSettings
from clearing.bids import Book, StorageBid
from clearing.units import KWH_PER_MWH


class WrittenStorageSettings(BidderSettings):
    need_mwh: float = Field(
        description="E1: what must be charged, net, each day. All energies are in the batteries."
    )
    extra_mwh: float = Field(0, ge=0, description="E2: what may be charged beyond that.")
    soc_start_mwh: float = Field(ge=0, description="The charge at each day's start.")
    threshold_price: float = Field(
        0, description="What energy beyond the need is worth, per MWh at the meter."
    )
    efficiency: float = Field(1, gt=0, le=1, description="Of charging.")
    tapers: bool = Field(
        False, description="Apply the paper's equation 26: the fuller, the less can be charged."
    )
    discharge_efficiency: float = Field(1, gt=0, le=1, description="Of discharging.")
    discharge_cost: float = Field(0, ge=0, description="Per MWh sold.")


class WrittenStorage(Bidder):
    def __init__(
        self, name: str, settings: WrittenStorageSettings, context: Context, periods: pd.DataFrame
    ) -> None:
        """`periods` has a row for each period of the span, and a column for each of the bid's series."""
        self.name, self.settings, self._context, self._periods = name, settings, context, periods
        self._positions = Positions(context)

    def bid(self, gate: Gate) -> Book | None:
        if gate.market != DAY_AHEAD:
            return None
        today = self._periods.iloc[self._context.span.locate(gate.grid.starts)]
        numbers = self.settings.model_dump(include=set(WrittenStorageSettings.model_fields) - {"type"})
        series = {name: today[name].to_numpy(dtype=float) for name in today}
        self._bid = StorageBid(id=self.name, bidder=self.name, **numbers, **series)
        return Book(storage=(self._bid,))

    def take_awards(self, gate: Gate, awards: pd.DataFrame) -> None:
        if gate.market == DAY_AHEAD:
            self._positions.record(gate, awards)

    def deliver(self, dispatch: Dispatch) -> Delivery:
        bid, day = self._bid, dispatch.day
        net_mw = self._positions.award_mw(day)
        bought_mwh, sold_mwh = net_mw.clip(min=0) * day.hours, (-net_mw).clip(min=0) * day.hours
        stored_mwh = np.cumsum(bid.efficiency * bought_mwh - sold_mwh / bid.discharge_efficiency)
        lacking_mwh = bid.soc_min_mwh - (bid.soc_start_mwh + stored_mwh - bid.trip_mwh.cumsum())
        short_mwh = round(max(bid.need_mwh - stored_mwh[-1], lacking_mwh.max(), 0) / bid.efficiency, 6)
        extra_mwh = max(stored_mwh[-1] - bid.need_mwh, 0) / bid.efficiency
        value = (
            bid.threshold_price * extra_mwh
            - bid.discharge_cost * sold_mwh.sum()
            - short_mwh * dispatch.price_cap
        )
        return Delivery(net_mw[day.period_of_minute], value, shortfall_kwh=KWH_PER_MWH * short_mwh)
