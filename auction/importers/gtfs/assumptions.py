"""What a feed does not say. Each can be changed with `fleetclear import gtfs ... --set KEY=VALUE`."""

from math import ceil
from typing import Literal, Self

from pydantic import Field, model_validator

from auction.files import ReadOptions
from clearing.settings import Settings

BUS_ROUTE_TYPES = (3, *range(200, 300), *range(700, 800))  # bus, and the extended coach and bus types
Unit = Literal["m", "km", "mi", "ft"]


class Assumptions(Settings):
    battery_kwh: float = Field(450, gt=0, description="Capacity of a bus's battery.")
    soc_min: float = Field(0.15, ge=0, le=1, description="Lowest charge, as a share of the capacity.")
    soc_max: float = Field(0.95, ge=0, le=1, description="Highest charge, with which buses start and end.")
    kwh_per_km: float = Field(1.3, gt=0, le=20, description="Consumption, in service and on dead runs.")
    efficiency: float = Field(0.95, ge=0.1, le=1, description="Share of metered energy that is stored.")
    charger_kw: float = Field(100, ge=1, description="Power of a depot charger.")
    terminus_kw: float = Field(300, ge=0, description="Power of a terminus charger. With 0, there are none.")
    margin: float = Field(
        0.1, ge=0, le=5, description="Duties stay feasible with this share more consumption."
    )
    depot_km: float = Field(6, ge=0, le=200, description="The dead run between the depot and any terminus.")
    depot_break_min: int = Field(
        60, ge=1, description="The shortest break for which a bus goes to the depot."
    )
    dead_run_kmh: float = Field(30, ge=1, description="Speed of dead runs.")
    dead_run_detour: float = Field(1.3, ge=1, le=5, description="A dead run's length over the straight line.")
    layover_min: int = Field(3, ge=0, description="The least break between trips that have no block.")
    stop_detour: float = Field(
        1.12, ge=1, le=5, description="A trip's length over the line through its stops."
    )
    service_kmh: float = Field(
        20, gt=0, le=200, description="Speed of a trip of which only the times are known."
    )
    distance_unit: Unit | None = Field(
        None, description="Of `shape_dist_traveled`. Default: found from the map."
    )
    route_types: tuple[int, ...] | None = Field(
        None, min_length=1, description="The `route_type`s to take. Default: buses and coaches."
    )
    files: ReadOptions = Field(ReadOptions(), description="How to read the feed, as in a case's `[files]`.")

    @model_validator(mode="after")
    def _some_charge(self) -> Self:
        if self.soc_max <= self.soc_min:
            raise ValueError("soc_max must be above soc_min")
        return self

    @property
    def depot_run_min(self) -> int:
        return ceil(60 * self.depot_km / self.dead_run_kmh)

    @property
    def km_per_battery_kwh(self) -> float:
        """The range that plans count on, for each kWh of capacity."""
        return (self.soc_max - self.soc_min) / self.planned_kwh_per_km

    @property
    def planned_kwh_per_km(self) -> float:
        return self.kwh_per_km * (1 + self.margin)

    def km_per_minute(self, charger_kw: float) -> float:
        """The range that a minute on this charger gives."""
        return charger_kw * self.efficiency / 60 / self.planned_kwh_per_km

    def quote(self, *keys: str) -> str:
        return ", ".join(f"{key} = {getattr(self, key):g}" for key in keys)
