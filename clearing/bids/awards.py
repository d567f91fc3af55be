"""The table in which every auction answers: a row for each bid and period, rejected ones too."""

AWARD_COLUMNS = [
    "id",
    "bidder",
    "zone",
    "direction",  # buy or sell for energy; up, down or symmetric for reserves
    "period",  # index into the market's grid
    "bid_price",
    "offered_mw",
    "awarded_mw",
    "price",  # what the award is settled at
    "status",  # accepted, partly_accepted, or the reason why not
]
