"""What a joint auction returns."""

from dataclasses import dataclass

from clearing.bids.headroom import Headroom
from clearing.day_ahead.result import DayAheadResult
from clearing.joint.call import ReserveCall
from clearing.reserve.result import ReserveResult


@dataclass(frozen=True, eq=False)
class JointResult:
    """`reserves` are by market. There is one model, so there is one gap: that of `day_ahead`."""

    day_ahead: DayAheadResult
    reserves: dict[str, ReserveResult]
    calls: tuple[ReserveCall, ...]
    headrooms: tuple[Headroom, ...]

    @property
    def welfare(self) -> float:
        return self.day_ahead.welfare + sum(result.welfare for result in self.reserves.values())
