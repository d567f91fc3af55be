"""The aggregated storage bid (Zoltowska and Lin 2021), with selling and limits on sets of periods."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.arrays import Flags, Floats
from clearing.bids.columnar import DEFAULT_ZONE
from clearing.errors import InputError


@dataclass(frozen=True, eq=False)
class PeriodLimits:
    """Row i holds the energy charged in the periods `members[i]` between `min_mwh[i]` and `max_mwh[i]`."""

    members: Flags
    min_mwh: Floats
    max_mwh: Floats

    def __len__(self) -> int:
        return len(self.min_mwh)

    def __add__(self, other: "PeriodLimits") -> "PeriodLimits":
        return PeriodLimits(
            np.vstack([self.members, other.members]),
            np.append(self.min_mwh, other.min_mwh),
            np.append(self.max_mwh, other.max_mwh),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class StorageBid:
    """Every `_mwh` is energy in the batteries, and every price is per MWh at the meter.

    With `charged = efficiency * bought` and `discharged = sold / discharge_efficiency`:

        soc[t] = soc[t-1] + charged[t] - discharged[t] - trip_mwh[t],  from soc_start_mwh
        soc_min_mwh[t] <= soc[t] <= soc_max_mwh[t]
        charged[t] <= charge_max_mwh[t],  discharged[t] <= discharge_max_mwh[t]
        need_mwh <= sum(charged - discharged) <= need_mwh + extra_mwh

    The need is bought at any price up to the cap. The bid's welfare is
    `threshold_price * (sum(charged - discharged) - need_mwh) / efficiency - discharge_cost * sum(sold)`.
    """

    id: str
    bidder: str
    zone: str = DEFAULT_ZONE
    need_mwh: float  # the paper's E1; negative where the store may end emptier than it starts
    extra_mwh: float  # the paper's E2
    soc_start_mwh: float
    trip_mwh: Floats
    soc_min_mwh: Floats
    charge_max_mwh: Floats  # the paper's P_max
    threshold_price: float = 0.0
    efficiency: float = 1.0
    soc_max_mwh: Floats | None = None
    tapers: bool = False  # equation 26: charged[t] <= charge_max[t] + soc_min[t-1] - soc[t-1], for t > 0
    discharge_max_mwh: Floats | None = None  # None for a bid that only buys
    discharge_efficiency: float = 1.0
    discharge_cost: float = 0.0
    limits: PeriodLimits | None = None

    def __post_init__(self) -> None:
        series = [self.trip_mwh, self.soc_min_mwh, self.charge_max_mwh]
        series += [values for values in (self.soc_max_mwh, self.discharge_max_mwh) if values is not None]
        numbers = [self.need_mwh, self.extra_mwh, self.soc_start_mwh, self.threshold_price]
        numbers.append(self.discharge_cost)
        faults = {
            "its series differ in length": len({len(values) for values in series}) > 1,
            "it holds a number that is not finite": not np.isfinite(np.concatenate([numbers, *series])).all(),
            "it holds a negative energy": np.concatenate([[self.extra_mwh], *series]).min() < 0,
            "its limits need a row of members each, with a value for each period": self.limits is not None
            and np.shape(self.limits.members) != (len(self.limits), len(self.trip_mwh)),
            "efficiencies must lie above 0 and at most at 1": not (
                0 < self.efficiency <= 1 and 0 < self.discharge_efficiency <= 1
            ),
        }
        if any(faults.values()):
            raise InputError(
                *(f"storage bid {self.id}: {fault}." for fault, found in faults.items() if found)
            )

    def limited(self, limits: PeriodLimits) -> "StorageBid":
        """The same bid with `limits` after those it has."""
        return replace(self, limits=limits if self.limits is None else self.limits + limits)
