"""Aggregators of cars: price-volume reserve bids under a minimum volume, and pools for long products."""

from bidders.ev.fleet import EvFleet
from bidders.ev.settings import EvFleetSettings

__all__ = ["EvFleet", "EvFleetSettings"]
