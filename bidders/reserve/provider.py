"""The bookkeeping that every provider of reserve needs."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bidders.positions import Positions
from bidders.protocol import DAY_AHEAD, Bidder, Context, Gate
from bidders.reserve.offers import Offer, reserve_bids
from bidders.settings import ReserveProviderSettings
from clearing.arrays import Floats
from clearing.bids import ReserveBids
from clearing.grid import TimeGrid
from clearing.units import MINUTES_PER_HOUR


class ReserveProvider(Bidder):
    def __init__(self, name: str, settings: ReserveProviderSettings, context: Context) -> None:
        self.name, self.context = name, context
        self.positions = Positions(context)
        self.services = {
            (market, direction): rules
            for market, rules in context.reserve_rules.items()
            for direction in (("symmetric",) if rules.symmetric else ("up", "down"))
        }
        self._common = settings
        self._offers: dict[str, tuple[Gate, Offer]] = {}
        self._published: tuple[TimeGrid, Floats] | None = None  # the latest day-ahead prices

    def take_awards(self, gate: Gate, awards: pd.DataFrame) -> None:
        self.positions.record(gate, awards)
        if self._common.pool and gate.market in self._offers:
            self.note(gate, self._offers[gate.market][1].as_admitted(gate, awards))

    def learn(self, gate: Gate, price_in: Callable[[str, str], Floats]) -> None:
        if gate.market == DAY_AHEAD:
            self._published = gate.grid, price_in(self._common.zone, "")

    def note(self, gate: Gate, offer: Offer) -> None:
        self._offers[gate.market] = gate, offer

    def hand_in(self, gate: Gate, offer: Offer, spread: float) -> ReserveBids:
        """A store's offer as one bid for each direction and product."""
        self.note(gate, offer)
        energy_price = self.energy_bids_around(gate, spread)
        return reserve_bids(
            self.name, self._common, gate, offer.mw[None], offer.opportunity_cost, energy_price
        )

    def offer_tables(self) -> Mapping[str, pd.DataFrame]:
        """The offers noted since the last call."""
        offers, self._offers = [offer.table(gate) for gate, offer in self._offers.values()], {}
        return {"offers": pd.concat(offers, ignore_index=True)} if offers else {}

    def unheld_figure(self, mw_hours: float) -> dict[str, float]:
        """Reserve, with its margin, that was sold and could not be kept free after all."""
        if mw_hours < 1e-5:
            return {}
        self.context.warn(
            f"{self.name}: could not hold all the reserve that it sold; see unheld_reserve_mw_hours."
        )
        return {"unheld_reserve_mw_hours": mw_hours}

    def holding_cost(self, day: TimeGrid) -> float:
        """The true cost of the reserve held through the day."""
        mw_minutes = sum(mw.sum() for mw in self.positions.reserve_mw(day).values())
        return self._common.reserve_cost * mw_minutes / MINUTES_PER_HOUR

    def expected_energy_prices(self, gate: Gate, periods: TimeGrid) -> Floats | None:
        return gate.expected(DAY_AHEAD, periods, self._common.zone)

    def planning_prices(self, gate: Gate, periods: TimeGrid) -> Floats:
        """The expected prices of energy, or with none to expect a flat 0."""
        expected = self.expected_energy_prices(gate, periods)
        return np.zeros(periods.size) if expected is None else expected

    def energy_bids_around(self, gate: Gate, spread: float, down_spread: float | None = None) -> Floats:
        """By direction and product: the price of energy, plus the spread upwards and less it downwards.

        A symmetric bid has one price for both ways, on which a spread would lose one way what it gains the other.
        """
        spreads = {"up": spread, "down": -(spread if down_spread is None else down_spread), "symmetric": 0}
        return self._energy_prices(gate) + np.array([[spreads[way]] for way in gate.directions])

    def _energy_prices(self, gate: Gate) -> Floats:
        """By product: today's day-ahead prices if they are published, and else those expected."""
        if self._published is None or self._published[0].start != gate.day.start:
            return self.planning_prices(gate, gate.grid)
        day, prices = self._published
        periods = self.context.periods_of(gate.grid)
        expected = self.expected_energy_prices(gate, periods)
        later = np.full(periods.size, np.average(prices, weights=day.hours)) if expected is None else expected
        return gate.grid.mean_of_minutes(np.append(prices, later[day.size :])[periods.period_of_minute])
