"""What a reserve auction is given besides the bids."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from clearing.bids.columnar import DEFAULT_ZONE, ColumnarBids
from clearing.errors import InputError
from clearing.grid import TimeGrid
from clearing.reserve.rules import ReserveRules
from clearing.settings import SolverSettings

EVERY_PERIOD = -1
EVERY_DIRECTION = ""


class Requirement(ColumnarBids):
    """What the TSO buys. A row with a `price` is a step of a demand curve: bought only at that or less.

    A zone holds at least `core_mw` itself, and covers at most `export_limit_mw` of the others' needs.
    Zones that name the same `block` pool their requirement and limits, and get one price.
    """

    COLUMNS: ClassVar[dict[str, tuple[Any, Any]]] = {
        "period": ("int64", EVERY_PERIOD),
        "direction": ("str", EVERY_DIRECTION),
        "zone": ("str", DEFAULT_ZONE),
        "block": ("str", ""),
        "mw": ("float64", None),
        "price": ("float64", np.inf),
        "core_mw": ("float64", 0.0),
        "export_limit_mw": ("float64", np.inf),
    }

    def __post_init__(self) -> None:
        mw, price, core_mw, export_limit_mw = (
            self.table[name].to_numpy() for name in ("mw", "price", "core_mw", "export_limit_mw")
        )
        self._refuse(~np.isfinite(mw) | (mw < 0), "mw must be a finite number, zero or more")
        self._refuse(~((price >= 0) & (export_limit_mw >= 0)), "price and export limit must be zero or more")
        fixed_mw = np.where(np.isinf(price), mw, 0)
        self._refuse(~((core_mw >= 0) & (core_mw <= fixed_mw)), "core_mw must be part of a fixed mw")

    def _refuse(self, bad: Any, fault: str) -> None:
        if bad.any():
            raise InputError(f"requirement of zone {self.table['zone'][bad].iloc[0]}: {fault}.")


@dataclass(frozen=True, eq=False)
class ReserveMarket:
    """The products of one gate. The TSO buys a `requirement`, or any volume at `outside_prices`.

    `outside_prices` has the columns zone, direction, period and price, and a row for each combination.
    """

    name: str
    grid: TimeGrid
    rules: ReserveRules = field(default_factory=ReserveRules)
    solver: SolverSettings = field(default_factory=SolverSettings)
    requirement: Requirement | None = None
    outside_prices: pd.DataFrame | None = None
    all_zones: tuple[str, ...] = ()
    """Those of the whole case, where some may have no requirement at this gate."""

    def __post_init__(self) -> None:
        if self.requirement is not None and self.outside_prices is not None:
            raise InputError(f"markets.{self.name}: give a requirement or prices, not both.")
        if self.requirement is None:
            return
        table = self.requirement.table
        if not set(table["direction"].unique()) <= {EVERY_DIRECTION, *self.directions}:
            raise InputError(
                f"{self.name}: a requirement's direction must be {' or '.join(self.directions)}."
            )
        if not table["period"].between(EVERY_PERIOD, self.grid.size - 1).all():
            raise InputError(
                f"{self.name}: a requirement's period must be one of the {self.grid.size} products."
            )

    @property
    def directions(self) -> tuple[str, ...]:
        return ("symmetric",) if self.name == "fcr" or self.rules.symmetric else ("up", "down")

    @cached_property
    def zones(self) -> tuple[str, ...]:
        """The zones that get a price."""
        table = self.outside_prices if self.requirement is None else self.requirement.table
        named = () if table is None else table["zone"].unique()
        return tuple(sorted({*named, *self.all_zones})) or (DEFAULT_ZONE,)

    def zone_for(self, zone: str) -> str | None:
        """Where a bid from `zone` counts: a market without zones takes every bid."""
        if self.zones == (DEFAULT_ZONE,) or (zone == DEFAULT_ZONE and len(self.zones) == 1):
            return self.zones[0]
        return zone if zone in self.zones else None

    def cell_labels(self) -> dict[str, np.ndarray]:
        """The zone, direction and period of each cell: ordered by product, direction and zone."""
        period, side, zone = np.indices((self.grid.size, len(self.directions), len(self.zones))).reshape(
            3, -1
        )
        return {
            "zone": np.array(self.zones)[zone],
            "direction": np.array(self.directions)[side],
            "period": period,
        }
