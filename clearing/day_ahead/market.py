"""The rules of a day-ahead auction, and the market that they make for one delivery day."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Self

from pydantic import Field, model_validator

from clearing.arrays import Flags, Floats
from clearing.grid import TimeGrid
from clearing.network import Network
from clearing.settings import Duration, Payment, Settings, SolverSettings

DEFAULT_PRICE_CAP = 4000.0
DEFAULT_PRICE_FLOOR = -500.0


class DayAheadRules(Settings):
    """How the auction admits, prices and pays bids."""

    period: Duration = Field("1h", description="Length of a delivery period.")
    pricing: Literal["european", "ip", "relaxed", "convex_hull"] = Field(
        "european",
        description="`european` accepts no block or unit at a loss. The others take the best welfare, "
        "differ in their prices, and make losers whole.",
    )
    payment: Payment = Field(
        "pay_as_cleared", description="Whether orders and units settle at the zone's price or at their own."
    )
    price_cap: float | None = Field(
        None,
        description="Highest price, and the price of scarcity. Orders above it are rejected. "
        "Left out, it is 4000, or the highest price in the case's files.",
    )
    price_floor: float | None = Field(
        None,
        description="Lowest price. Orders below it are rejected. "
        "Left out, it is -500, or the lowest price in the case's files.",
    )
    min_bid_mw: float = Field(
        0,
        ge=0,
        description="A bid whose largest period is smaller is rejected. "
        "A storage bid counts by its power limit.",
    )
    bid_step_mw: float = Field(
        0,
        ge=0,
        description="An order whose volume is no multiple of this is rejected; 0 allows any. "
        "Storage bids and units are exempt.",
    )
    search_nodes: int = Field(
        1000,
        ge=1,
        description="Under `european`, how many selections of blocks to try before reporting a gap.",
    )

    @model_validator(mode="after")
    def _floor_below_cap(self) -> Self:
        cap = DEFAULT_PRICE_CAP if self.price_cap is None else self.price_cap
        floor = DEFAULT_PRICE_FLOOR if self.price_floor is None else self.price_floor
        if floor >= cap:
            raise ValueError(f"price_floor ({floor:g}) must lie below price_cap ({cap:g})")
        return self


@dataclass(frozen=True, eq=False)
class DayAheadMarket:
    """`outside_prices[zone]` is, by period, the price at which that zone can trade any volume.

    `zones` get a price even on a day when they hold no bid.
    """

    grid: TimeGrid
    rules: DayAheadRules = field(default_factory=lambda: DayAheadRules.model_validate({}))
    solver: SolverSettings = field(default_factory=lambda: SolverSettings.model_validate({}))
    network: Network | None = None
    outside_prices: Mapping[str, Floats] | None = None
    zones: tuple[str, ...] = ()

    @property
    def price_cap(self) -> float:
        return DEFAULT_PRICE_CAP if self.rules.price_cap is None else self.rules.price_cap

    @property
    def price_floor(self) -> float:
        return DEFAULT_PRICE_FLOOR if self.rules.price_floor is None else self.rules.price_floor

    def beyond_limits(self, prices: Floats) -> Flags:
        return (prices < self.price_floor) | (prices > self.price_cap)
