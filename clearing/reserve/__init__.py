"""Auctions of reserve capacity (FCR and aFRR), and the activation of what they award."""

from clearing.bids.reserve import FreeBids
from clearing.reserve.activation import Activation, Signal
from clearing.reserve.clear import clear_reserve
from clearing.reserve.dispatch import activate
from clearing.reserve.market import Requirement, ReserveMarket
from clearing.reserve.result import ReserveResult
from clearing.reserve.rules import ReserveRules

__all__ = [
    "Activation",
    "FreeBids",
    "Requirement",
    "ReserveMarket",
    "ReserveResult",
    "ReserveRules",
    "Signal",
    "activate",
    "clear_reserve",
]
