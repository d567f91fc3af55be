"""The offer of a plant that must be committed before it can produce."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.arrays import Flags, Floats
from clearing.bids.columnar import DEFAULT_ZONE
from clearing.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitOffer:
    """Output up to `step_ends_mw[k]` costs `step_prices[k]` per MWh; the last end is the unit's capacity.

    `start_mw` and `stop_mw` limit the first and the last period of a run. Left out, they are one
    period's ramp, and at least `min_mw`.
    """

    id: str
    bidder: str
    zone: str = DEFAULT_ZONE
    step_ends_mw: tuple[float, ...]
    step_prices: tuple[float, ...]
    min_mw: float = 0.0
    start_cost: float = 0.0
    fixed_cost_per_h: float = 0.0  # for each hour on, whatever the output
    ramp_up_mw_per_h: float = np.inf
    ramp_down_mw_per_h: float = np.inf
    start_mw: float | None = None
    stop_mw: float | None = None
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    must_run: bool = False
    initially_on: bool = False
    initial_mw: float = 0.0
    initial_h: float = np.inf  # how long it has been on, or off

    def __post_init__(self) -> None:
        ends, prices = np.array(self.step_ends_mw), np.array(self.step_prices)
        if not len(ends) or len(ends) != len(prices):
            raise InputError(f"unit {self.id}: give one price for each cost step, and at least one step.")
        amounts = [self.min_mw, self.start_cost, self.ramp_up_mw_per_h, self.ramp_down_mw_per_h]
        amounts += [self.min_up_h, self.min_down_h, self.initial_mw, self.initial_h]
        limits = [mw for mw in (self.start_mw, self.stop_mw) if mw is not None]
        faults = {
            "it holds a number that is not finite": not np.isfinite(
                [*ends, *prices, self.start_cost, self.fixed_cost_per_h]
            ).all(),
            "it holds a negative amount": not np.min([*amounts, *ends]) >= 0,
            "each cost step must end above the one before": (np.diff(ends) <= 0).any(),
            "its prices must not fall as output rises": (np.diff(prices) < 0).any(),
            "its min_mw lies above its capacity": self.min_mw > ends[-1],
            "start_mw and stop_mw must be at least min_mw": any(mw < self.min_mw for mw in limits),
            "initial_mw must be 0 when it is off, and between min_mw and capacity when it is on": not (
                self.min_mw <= self.initial_mw <= ends[-1] if self.initially_on else self.initial_mw == 0
            ),
        }
        if any(faults.values()):
            raise InputError(*(f"unit {self.id}: {fault}." for fault, found in faults.items() if found))

    @property
    def max_mw(self) -> float:
        return self.step_ends_mw[-1]

    def after(self, on: Flags, mw: Floats, hours: Floats) -> "UnitOffer":
        """The same offer, starting from the state in which these periods end."""
        changes = np.flatnonzero(np.append(self.initially_on, on) != on[-1])
        held_h = hours[changes[-1] :].sum() if len(changes) else self.initial_h + hours.sum()
        last_mw = float(np.clip(mw[-1], self.min_mw, self.max_mw)) if on[-1] else 0.0
        return replace(self, initially_on=bool(on[-1]), initial_mw=last_mw, initial_h=float(held_h))
