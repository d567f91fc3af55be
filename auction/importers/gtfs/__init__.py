"""One service day of a GTFS feed as a bus fleet's case."""

from auction.importers.gtfs.case import convert

__all__ = ["convert"]
