"""Everything that happened on one day."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bidders import Delivery
from clearing.arrays import Floats
from clearing.day_ahead import DayAheadResult
from clearing.grid import TimeGrid
from clearing.joint import JointResult
from clearing.reserve import Activation, ReserveResult


@dataclass(eq=False)
class DayRecord:
    """`reserves` were auctioned on this day; `held` also has the auctions of earlier days that still run.

    `settlement` has bidder, market, item and amount. `values` is each party's true benefit less its true
    cost, which add up to the welfare.
    """

    day: TimeGrid
    day_ahead: DayAheadResult | None = None
    reserves: dict[str, ReserveResult] = field(default_factory=dict)
    held: dict[str, ReserveResult] = field(default_factory=dict)
    joint: JointResult | None = None  # where `day_ahead` and some of `reserves` cleared together
    pooled: dict[str, ReserveResult] = field(default_factory=dict)  # as auctioned, before pools share out
    activations: dict[str, Activation] = field(default_factory=dict)
    deliveries: dict[str, Delivery] = field(default_factory=dict)
    bought_mw: dict[str, Floats] = field(default_factory=dict)
    settlement: pd.DataFrame = field(init=False)
    values: pd.Series = field(init=False)

    @property
    def auctions(self) -> dict[str, DayAheadResult | ReserveResult]:
        """Those that cleared on this day, by market."""
        return {**self.reserves, "day_ahead": self.day_ahead} if self.day_ahead else {**self.reserves}

    def energy_prices(self, zone: str) -> Floats:
        return self.day_ahead.price_in(zone) if self.day_ahead else np.zeros(self.day.size)

    def requested_mw(self, bidder: str) -> dict[str, Floats]:
        """By market and minute, where the bidder is asked for anything."""
        return {
            name: each.requested_mw(bidder)
            for name, each in self.activations.items()
            if bidder in each.bidders
        }
