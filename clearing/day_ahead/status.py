"""Why a row of the awards got what it got."""

from enum import IntEnum, auto


class Status(IntEnum):
    """The names are those in the `status` column."""

    accepted = auto()
    partly_accepted = auto()
    out_of_the_money = auto()
    at_the_money = auto()  # at the price, and not needed
    paradoxically_rejected = auto()  # would gain at the prices, and is rejected all the same
    parent_rejected = auto()
    excluded_by_group = auto()
    zero_volume = auto()
    not_scheduled = auto()  # a storage bid or unit that is idle in this period
    curtailed = auto()  # scarcity left part of a storage bid's need unserved
    above_price_cap = auto()
    below_price_floor = auto()
    below_min_bid = auto()
    off_bid_step = auto()
