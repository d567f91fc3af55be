"""A stationary battery that trades energy and holds reserve."""

from bidders.battery.battery import Battery
from bidders.battery.settings import BatterySettings

__all__ = ["Battery", "BatterySettings"]
