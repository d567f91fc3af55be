"""A battery that bids a storage order for energy, and reserve at its opportunity cost."""

import numpy as np

from bidders.battery.holding import BatteryModel, day_ends
from bidders.battery.settings import BatterySettings
from bidders.protocol import DAY_AHEAD, Context, Delivery, Dispatch, Gate
from bidders.reserve.activation import share_out
from bidders.reserve.blocks import Blocks
from bidders.reserve.offers import Offer, admissible_mw, best_offer, worth_per_mw
from bidders.reserve.provider import ReserveProvider
from bidders.schedules import schedule_table
from clearing.arrays import Floats
from clearing.bids import Book, ReserveBids, StorageBid
from clearing.bids.headroom import Headroom
from clearing.grid import TimeGrid
from clearing.units import KWH_PER_MWH, MINUTES_PER_HOUR, MW_PER_MINUTE_KWH


class Battery(ReserveProvider):
    def __init__(self, name: str, settings: BatterySettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self.settings = settings
        self._soc_mwh = settings.soc_start * settings.energy_mwh
        self._unheld_mw_hours = 0.0

    def bid(self, gate: Gate) -> Book | ReserveBids | None:
        if gate.market == DAY_AHEAD:
            return Book(storage=(self._storage_bid(gate),))
        if not self.settings.most_reserve_mw(gate.market):
            return None
        return self.hand_in(gate, self._offer(gate), self.settings.activation_spread)

    def headroom(self, gate: Gate) -> Headroom:
        model, power_mw = self._model(gate.grid), self.settings.power_mw
        held_mw, _ = model.hold(model.blocks.sold_mw(self.positions))
        (up_mw, up_mwh), (down_mw, down_mwh) = (model.kept_free(held_mw, way) for way in ("up", "down"))
        low_mwh, high_mwh = model.low_mwh + up_mwh, model.high_mwh - down_mwh
        return Headroom(self.name, down_mw - power_mw, power_mw - up_mw, self.name, low_mwh, high_mwh)

    def deliver(self, dispatch: Dispatch) -> Delivery:
        settings, day = self.settings, dispatch.day
        planned_mw = self.positions.award_mw(day)[day.period_of_minute]
        wanted_mw = planned_mw - sum(dispatch.requested_mw.values())
        drawn_mw, soc_mwh = self._run(wanted_mw.clip(-settings.power_mw, settings.power_mw))
        activated_mw = share_out(dispatch.requested_mw, planned_mw - drawn_mw)
        missed_mw = day.mean_of_minutes(planned_mw - sum(activated_mw.values()) - drawn_mw).round(6)
        # What activation leaves in the battery, or takes out, is bought or sold again on a later day.
        stored_value = (soc_mwh[-1] - self._soc_mwh) * float(np.average(dispatch.prices, weights=day.hours))
        wear = settings.degradation_cost * (-drawn_mw).clip(min=0).sum() / MINUTES_PER_HOUR
        self._soc_mwh = soc_mwh[-1]
        schedule = schedule_table(
            day,
            np.array([self.name]),
            drawn_mw[None] / MW_PER_MINUTE_KWH,
            soc_mwh[None] * KWH_PER_MWH,
            drawn_mw[None] != 0,
        )
        return Delivery(
            drawn_mw,
            value=stored_value - wear - self.holding_cost(day),
            activated_mw=activated_mw,
            shortfall_kwh=KWH_PER_MWH * float(np.abs(missed_mw) @ day.hours),
            figures=self.unheld_figure(self._unheld_mw_hours),
            tables={"schedules": schedule, **self.offer_tables()},
        )

    def _run(self, wanted_mw: Floats) -> tuple[Floats, Floats]:
        """The power at the meter and the charge, by minute, when the battery stops at its limits."""
        settings = self.settings
        low_mwh, high_mwh = settings.soc_min * settings.energy_mwh, settings.soc_max * settings.energy_mwh
        stored_per_mw = (
            np.where(wanted_mw > 0, settings.efficiency, 1 / settings.efficiency) / MINUTES_PER_HOUR
        )
        levels = [self._soc_mwh]
        for change_mwh in (wanted_mw * stored_per_mw).tolist():
            levels.append(min(max(levels[-1] + change_mwh, low_mwh), high_mwh))
        return np.diff(levels) / stored_per_mw, np.array(levels[1:])

    def _model(self, periods: TimeGrid) -> BatteryModel:
        context = self.context
        ends = day_ends(periods, list(context.days))
        return BatteryModel(
            self.settings, self._soc_mwh, Blocks.of(periods, context), ends, self.services, context.solver
        )

    def _offer(self, gate: Gate) -> Offer:
        most_mw = min(
            self.settings.most_reserve_mw(gate.market), self.settings.power_mw / (1 + gate.rules.power_margin)
        )
        if gate.joint:
            available_mw = np.full((len(gate.directions), gate.grid.size), most_mw)
            return Offer(available_mw, admissible_mw(available_mw, gate), np.zeros_like(available_mw))
        periods = self.context.periods_of(gate.grid)
        model = self._model(periods)
        model.trade_at(self.planning_prices(gate, periods))
        bought_mw = self.positions.bought_mw(gate.day if self.context.trades_energy else periods)
        if bought_mw is not None:
            model.fix_trades(bought_mw)
        model.hold(model.blocks.sold_mw(self.positions))
        volume, _ = model.blocks.product_columns(model.program, model.volume_mw, gate)
        worth = worth_per_mw(gate, self.settings)
        return best_offer(model.program, volume, gate.grid.hours, worth, np.array(most_mw), gate)

    def _storage_bid(self, gate: Gate) -> StorageBid:
        settings, model, hours = self.settings, self._model(gate.grid), gate.grid.hours
        sold_mw = model.blocks.sold_mw(self.positions)
        held_mw, soc_mwh = model.hold(sold_mw)
        self._unheld_mw_hours = model.blocks.unheld_mw_hours(sold_mw, held_mw, self.services)
        (up_mw, up_mwh), (down_mw, down_mwh) = (model.kept_free(held_mw, way) for way in ("up", "down"))
        # A period's end is also the next one's start.
        up_mwh, down_mwh = (np.maximum(mwh, np.append(mwh[1:], 0)) for mwh in (up_mwh, down_mwh))
        return StorageBid(
            id=self.name,
            bidder=self.name,
            zone=settings.zone,
            need_mwh=soc_mwh[-1] - self._soc_mwh,
            extra_mwh=0,
            soc_start_mwh=self._soc_mwh,
            trip_mwh=np.zeros(len(hours)),
            soc_min_mwh=np.minimum(model.low_mwh + up_mwh, soc_mwh[1:]).clip(min=0),
            soc_max_mwh=np.maximum(model.high_mwh - down_mwh, soc_mwh[1:]),
            charge_max_mwh=(settings.power_mw - down_mw).clip(min=0) * hours * settings.efficiency,
            discharge_max_mwh=(settings.power_mw - up_mw).clip(min=0) * hours / settings.efficiency,
            efficiency=settings.efficiency,
            discharge_efficiency=settings.efficiency,
            discharge_cost=settings.degradation_cost,
        )
