"""The day-ahead auction: steps, blocks, storage bids and units, on a network or against outside prices."""

from clearing.day_ahead.clear import clear_day_ahead
from clearing.day_ahead.market import DayAheadMarket, DayAheadRules
from clearing.day_ahead.result import DayAheadResult

__all__ = ["DayAheadMarket", "DayAheadResult", "DayAheadRules", "clear_day_ahead"]
