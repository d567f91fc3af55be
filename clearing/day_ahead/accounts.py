"""Money by bidder: payments, value, make-whole payments and lost opportunity costs."""

import numpy as np
import pandas as pd

from clearing.arrays import Floats, total_by
from clearing.day_ahead.auction import Auction
from clearing.day_ahead.awards import named, names_of_rows, settlement_prices
from clearing.day_ahead.dispatch import Dispatch
from clearing.day_ahead.ledger import Ledger
from clearing.parties import MARKET_OPERATOR, OUTSIDE_MARKET, TSO


class Accounts:
    """Arrays are by bidder, in the order of `bidders`; the outside market, if there is one, comes last."""

    def __init__(self, auction: Auction, dispatch: Dispatch, ledger: Ledger, prices: Floats) -> None:
        self._auction, self._dispatch, self._ledger, self._prices = auction, dispatch, ledger, prices
        self._bidder_of_row, self.bidders = pd.factorize(names_of_rows(auction, "bidder"), sort=True)
        self._has_outside = bool(auction.market.outside_prices)
        if self._has_outside:
            self.bidders = self.bidders.append(pd.Index([OUTSIDE_MARKET], dtype="str"))
        self._supply_mwh = ledger.supply_mwh(auction.market.grid.hours)
        self._import_cost = float(dispatch.imported_mwh @ prices)
        self.value = self._by_bidder(ledger.value, -self._import_cost)

    def payments(self) -> pd.DataFrame:
        ledger, as_bid = self._ledger, self._auction.market.rules.payment == "pay_as_bid"
        revenue = self._supply_mwh * settlement_prices(self._auction, ledger, self._prices)
        make_whole = self._make_whole()
        exported_mwh = np.maximum(-self._dispatch.imported_mwh, 0).sum()
        bought_mwh = self._by_bidder(np.maximum(-self._supply_mwh, 0), exported_mwh)
        items = {
            "energy": self._by_bidder(revenue, self._import_cost),
            "start_up": self._by_bidder(ledger.commitment_cost * as_bid),
            "make_whole": make_whole,
            "uplift": -make_whole.sum() * bought_mwh / (bought_mwh.sum() or 1),
        }
        amounts = np.column_stack(list(items.values()))
        bidder, item = np.nonzero((amounts != 0) | (np.arange(len(items)) == 0))
        others = []
        if self._auction.market.network:
            others.append((TSO, "congestion_rent", self._congestion_rent()))
        residual = -amounts.sum() - sum(amount for *_, amount in others)
        if as_bid:
            others.append((MARKET_OPERATOR, "pay_as_bid_residual", residual))
        elif make_whole.any() and not bought_mwh.any():
            others.append((MARKET_OPERATOR, "uplift", residual))
        names = named(list(items), item)
        table = pd.DataFrame(
            {"bidder": self.bidders.take(bidder), "item": names, "amount": amounts[bidder, item]}
        )
        return (
            pd.concat([table, pd.DataFrame(others, columns=table.columns)], ignore_index=True)
            if others
            else table
        )

    def surplus(self, best: Ledger | None) -> pd.DataFrame:
        lost: Floats = np.zeros(len(self.bidders))
        if best is not None:
            lost = self._by_bidder(self._profit(best) - self._profit(self._ledger))
        columns = {"value": self.value, "make_whole": self._make_whole()}
        return pd.DataFrame(
            {"bidder": self.bidders, **columns, "lost_opportunity_cost": lost * (lost > 1e-6)}
        )

    def _make_whole(self) -> Floats:
        """Each step, family of blocks and unit is paid its loss over the day; its losing rows share that."""
        rules, account = self._auction.market.rules, self._ledger.account + 1
        if rules.pricing == "european" or rules.payment == "pay_as_bid":
            return np.zeros(len(self.bidders))
        profit = self._profit(self._ledger) * (account > 0)
        row_loss = np.maximum(-profit, 0)
        loss, gross_loss = -total_by(account, profit, 1), total_by(account, row_loss, 1)
        covered = np.divide(loss, gross_loss, out=np.zeros(len(loss)), where=loss > 1e-6)
        return self._by_bidder(row_loss * covered[account])

    def _congestion_rent(self) -> float:
        auction, network = self._auction, self._auction.market.network
        assert network is not None
        origin, destination = auction.nodes_of(network.origins), auction.nodes_of(network.destinations)
        spread = self._prices[destination] - self._prices[origin]
        return float((self._dispatch.flow_mw * auction.market.grid.hours * spread).sum())

    def _profit(self, ledger: Ledger) -> Floats:
        return ledger.value + ledger.supply_mwh(self._auction.market.grid.hours) * self._prices[ledger.node]

    def _by_bidder(self, by_row: Floats, outside: float = 0.0) -> Floats:
        total = total_by(self._bidder_of_row, by_row, len(self.bidders))
        if self._has_outside:
            total[-1] = outside
        return total + 0.0
