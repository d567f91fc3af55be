"""Assets in, bids out; awards in, schedules out. These names are what a bidder of your own needs."""

from bidders.protocol import Bidder, Context, Delivery, Dispatch, Gate, Tentative

__all__ = ["Bidder", "Context", "Delivery", "Dispatch", "Gate", "Tentative"]
