"""The parties that pay and are paid without bidding."""

TSO = "tso"
OUTSIDE_MARKET = "outside_market"
MARKET_OPERATOR = "market_operator"
GRID_OPERATOR = "grid_operator"
OTHER_PARTIES = (TSO, OUTSIDE_MARKET, MARKET_OPERATOR, GRID_OPERATOR)
