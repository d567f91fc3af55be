"""What a bidder has sold and bought so far, so that no megawatt is offered twice."""

import numpy as np
import pandas as pd

from bidders.protocol import DAY_AHEAD, Context, Gate
from clearing.arrays import Floats, total_by
from clearing.grid import TimeGrid

Service = tuple[str, str]
"""A reserve market and a direction."""


def goes(service: Service, way: str) -> bool:
    """Whether a service moves `way`, which is up or down."""
    return service[1] in (way, "symmetric")


def net_purchase_mw(awards: pd.DataFrame, day: TimeGrid) -> Floats:
    """By period, from rows of the day-ahead awards."""
    signed_mw = awards["awarded_mw"].to_numpy() * np.where(awards["direction"] == "buy", 1, -1)
    return total_by(awards["period"].to_numpy(), signed_mw, day.size)


class Positions:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._minutes = int(context.span.edge_minutes[-1])
        self._reserve_mw: dict[Service, Floats] = {}
        self._energy: tuple[TimeGrid, Floats] | None = None

    def record(self, gate: Gate, awards: pd.DataFrame) -> None:
        period, mw = awards["period"].to_numpy(), awards["awarded_mw"].to_numpy()
        direction = awards["direction"].to_numpy()
        if gate.market == DAY_AHEAD:
            self._energy = gate.grid, net_purchase_mw(awards, gate.grid)
        for each in gate.directions:
            held = self._reserve_mw.setdefault((gate.market, each), np.zeros(self._minutes))
            sold = total_by(period, mw * (direction == each), gate.grid.size)
            held[self._context.minutes_of(gate.grid)] = sold[gate.grid.period_of_minute]

    def bought_mw(self, day: TimeGrid) -> Floats | None:
        """Net purchase by period; None while the day's energy auction is still to come."""
        if not self._context.trades_energy:
            return np.zeros(day.size)
        return self._energy[1] if self._energy and self._energy[0].start == day.start else None

    def award_mw(self, day: TimeGrid) -> Floats:
        """The same, once that auction is over."""
        bought_mw = self.bought_mw(day)
        assert bought_mw is not None
        return bought_mw

    def reserve_mw(self, grid: TimeGrid) -> dict[Service, Floats]:
        """By minute of `grid`, each service of which any is sold."""
        within = {service: mw[self._context.minutes_of(grid)] for service, mw in self._reserve_mw.items()}
        return {service: mw for service, mw in within.items() if mw.any()}

    def kept_free_mw(self, grid: TimeGrid, way: str) -> Floats:
        """By minute: the power, margin included, that sold reserve needs upwards or downwards."""
        rules = self._context.reserve_rules
        held = self.reserve_mw(grid).items()
        parts = [mw * (1 + rules[service[0]].power_margin) for service, mw in held if goes(service, way)]
        return sum(parts, np.zeros(grid.edge_minutes[-1]))
