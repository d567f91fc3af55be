"""The `[markets.day_ahead]` table and the files that it names."""

from auction.case.day_ahead.inputs import DayAheadInputs, DayAheadSettings, load_day_ahead

__all__ = ["DayAheadInputs", "DayAheadSettings", "load_day_ahead"]
