"""The outcome of a day-ahead auction. Its tables are made when they are first asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from clearing.arrays import Flags, Floats
from clearing.bids import Book
from clearing.day_ahead.accounts import Accounts
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.awards import award_table, named
from clearing.day_ahead.caveats import price_caveats, volume_caveats
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.ledger import Ledger
from clearing.day_ahead.market import DayAheadMarket
from clearing.day_ahead.one_sided import one_sided


@dataclass(frozen=True, eq=False)
class DayAheadResult:
    """Everything follows from the quantities and the prices by node.

    `best_response` is what each bid would choose for itself at those prices; None where that is its award.
    """

    auction: Auction
    dispatch: Dispatch
    node_prices: Floats
    gap: float = 0.0  # how much more welfare, in money, any outcome under the rules could have
    rounds: int = 1
    best_response: Dispatch | None = None
    price_gap: float = 0.0  # under `convex_hull`: how much less lost opportunity any prices could leave

    @property
    def book(self) -> Book:
        return self.auction.book

    @property
    def market(self) -> DayAheadMarket:
        return self.auction.market

    @property
    def bought_mw(self) -> dict[str, Floats]:
        """By storage bid and period, at the meter; likewise `sold_mw`."""
        return self.dispatch.bought_mw

    @property
    def sold_mw(self) -> dict[str, Floats]:
        return self.dispatch.sold_mw

    @property
    def curtailed_mw(self) -> dict[str, Floats]:
        """Need that scarcity left unserved. A storage bid's limits hold for awarded plus curtailed."""
        return self.dispatch.curtailed_mw

    @property
    def unit_on(self) -> dict[str, Flags]:
        return self.dispatch.unit_on

    def formed_price_in(self, zone: str) -> Floats:
        """As `price_in`, with NaN where the price is only a convention."""
        return np.where(self.is_nominal[self.auction.nodes_of([zone])[0]], np.nan, self.price_in(zone))

    def price_in(self, zone: str) -> Floats:
        return self.node_prices[self.auction.nodes_of([zone])[0]]

    @cached_property
    def welfare(self) -> float:
        return float(self._accounts.value.sum())

    @cached_property
    def awards(self) -> pd.DataFrame:
        """The book's orders in their order, then storage bids and units by id."""
        return award_table(self.auction, self.dispatch, self._ledger, self.node_prices)

    @cached_property
    def prices(self) -> pd.DataFrame:
        zone, period = np.divmod(np.arange(self.auction.nodes), self.market.grid.size)
        return pd.DataFrame(
            {"zone": named(self.auction.zones, zone), "period": period, "price": self.node_prices}
        )

    @cached_property
    def is_nominal(self) -> Flags:
        """By row of `prices`: a convention for a market with one side only, which no mean should count."""
        return one_sided(self.auction, self._ledger, self.node_prices)

    @property
    def warnings(self) -> list[str]:
        of_prices = price_caveats(self.auction, self.node_prices, self.is_nominal)
        return [
            f"markets.day_ahead: {text}"
            for text in (*of_prices, *volume_caveats(self.auction, self.dispatch))
        ]

    @cached_property
    def flows(self) -> pd.DataFrame:
        """In the order of the network's branches."""
        network, mw = self.market.network, self.dispatch.flow_mw.ravel()
        branch, period = np.divmod(np.arange(len(mw)), self.market.grid.size)
        ends = (network.origins, network.destinations) if network else ((), ())
        origin, destination = (named(zones, branch) for zones in ends)
        return pd.DataFrame({"from": origin, "to": destination, "period": period, "mw": mw})

    @cached_property
    def payments(self) -> pd.DataFrame:
        """Columns bidder, item, amount. Amounts are positive when received, and sum to zero."""
        return self._accounts.payments()

    @cached_property
    def surplus(self) -> pd.DataFrame:
        """Columns bidder, value, make_whole, lost_opportunity_cost. The values sum to `welfare`."""
        best = self.best_response
        return self._accounts.surplus(None if best is None else Ledger.of(self.auction, best))

    @cached_property
    def _ledger(self) -> Ledger:
        return Ledger.of(self.auction, self.dispatch)

    @cached_property
    def _accounts(self) -> Accounts:
        return Accounts(self.auction, self.dispatch, self._ledger, self.node_prices)
