"""Where a day's result is not what the market's rules would lead a reader to expect."""

from collections.abc import Iterator

import numpy as np

from clearing.arrays import Flags, Floats
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.dispatch import Dispatch
from clearing.rounding import is_off_step
from clearing.units import CRUMB_MW

_BID_ORDERS = "A comparison of this rule shows its effect only on bidders that bid steps or blocks."


def price_caveats(auction: Auction, prices: Floats, is_nominal: Flags) -> Iterator[str]:
    """No text names a day or a number, so that a long run gives each once."""
    if is_nominal.any():
        yield (
            "some zones and periods have no buyer or no seller within reach. The price floor or cap stands in "
            "for that side, so their prices are a convention, and the mean price counts them only if all are."
        )
    formed = np.isnan(auction.outside_price)
    if auction.market.beyond_limits(prices[formed].round(6)).any():
        yield (
            "some prices lie beyond price_floor or price_cap, because none within them fit the awards. Bids "
            "settle at those prices. Loop flows, ramps, a store's losses, a block that is cut, reserve that "
            "clears jointly or a linked outside price can cause that."
        )


def volume_caveats(auction: Auction, dispatch: Dispatch) -> Iterator[str]:
    """A storage bid or a unit states limits, and has no volume for the rules to check."""
    rules = auction.market.rules
    for bid in auction.storage:
        mw = dispatch.bought_mw[bid.id] + dispatch.sold_mw[bid.id]
        if is_off_step(mw, rules.bid_step_mw).any():
            yield f"bid_step_mw does not bind the storage bid of {bid.bidder}, which trades off the step. {_BID_ORDERS}"
        if ((mw > CRUMB_MW) & (mw < rules.min_bid_mw - CRUMB_MW)).any():
            yield (
                f"the storage bid of {bid.bidder} meets min_bid_mw with its largest power limit, and trades less "
                "than that minimum in some periods, where a step would be rejected."
            )
    if is_off_step(
        np.array([mw for unit in auction.units for mw in unit.step_ends_mw]), rules.bid_step_mw
    ).any():
        yield f"bid_step_mw does not bind units, and some offer volumes off the step. {_BID_ORDERS}"
