"""Bus fleets: a timetable becomes a bid, and an award becomes a schedule by the minute."""

from bidders.bus.fleet import BusFleet
from bidders.bus.settings import BusFleetSettings

__all__ = ["BusFleet", "BusFleetSettings"]
