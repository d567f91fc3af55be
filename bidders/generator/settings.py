"""The keys of a generator."""

from typing import Self

from pydantic import Field, NonNegativeFloat, model_validator

from bidders.settings import ReserveProviderSettings
from clearing.settings import Settings


class CostStep(Settings):
    mw: NonNegativeFloat
    cost: float


class GeneratorSettings(ReserveProviderSettings):
    mw: NonNegativeFloat | None = Field(None, description="Capacity, for a generator with one cost.")
    cost: float | None = Field(None, description="Its cost per MWh.")
    steps: tuple[CostStep, ...] = Field((), description="Or several: `[{mw = 20, cost = 35}, ...]`.")
    free_bids: bool = Field(False, description="Also offer aFRR energy from capacity that is not contracted.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.mw is None, self.cost is None) != (bool(self.steps),) * 2:
            raise ValueError("give either mw and cost, or steps")
        return self

    @property
    def merit_order(self) -> list[CostStep]:
        return sorted(
            self.steps or [CostStep(mw=self.mw or 0, cost=self.cost or 0)], key=lambda step: step.cost
        )
