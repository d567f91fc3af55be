"""The reserve markets of a case: their keys, and the tables and signals that those name."""

from auction.case.reserve.inputs import ReserveInputs, load_reserve
from auction.case.reserve.settings import ReserveSettings, with_preset

__all__ = ["ReserveInputs", "ReserveSettings", "load_reserve", "with_preset"]
