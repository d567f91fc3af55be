"""What an aggregator of cars can set."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bidders.settings import StoreSettings, check_charge_order

Strategy = Literal["search", "pools"]


class EvFleetSettings(StoreSettings):
    strategy: Strategy = Field("search", description="How it plans its bids.")
    efficiency: float = Field(0.9, gt=0, le=1, description="Of charging, and again of feeding in.")
    soc_min: float = Field(0.1, ge=0, le=1, description="The share of a battery that V2G must leave in it.")
    soc_max: float = Field(1, gt=0, le=1, description="The share of a battery that it may be charged to.")
    v2g: bool = Field(False, description="Whether the cars can feed in, at their charging power.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_charge_order(self.soc_min, None, self.soc_max)
        return self
