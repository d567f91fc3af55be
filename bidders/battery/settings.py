"""The keys of a stationary battery."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from bidders.settings import StoreSettings, check_charge_order


class BatterySettings(StoreSettings):
    needs_energy_market: ClassVar[bool] = False

    power_mw: float = Field(gt=0, description="At the meter, in both directions.")
    energy_mwh: float = Field(gt=0, description="Capacity.")
    soc_min: float = Field(0, ge=0, le=1, description="Lowest charge, as a share of the capacity.")
    soc_max: float = Field(1, ge=0, le=1, description="Highest charge.")
    soc_start: float = Field(
        0.5, ge=0, le=1, description="Charge at the start, and planned for each day's end."
    )
    efficiency: float = Field(0.95, gt=0, le=1, description="Of charging, and again of discharging.")
    degradation_cost: float = Field(0, ge=0, description="Per MWh fed in.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_charge_order(self.soc_min, self.soc_start, self.soc_max)
        return self
