"""Who pays whom for a day, and what the day was truly worth to each party."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from auction.case.loading import Case
from auction.day.record import DayRecord
from clearing.arrays import Floats, total_by
from clearing.parties import GRID_OPERATOR, OUTSIDE_MARKET, TSO
from clearing.reserve import Activation
from clearing.units import CRUMB_MWH, MINUTES_PER_HOUR

SETTLEMENT_COLUMNS = ["bidder", "market", "item", "amount"]


class _Books:
    """Payments between the TSO and one party at a time, and the parties' true values."""

    def __init__(self) -> None:
        self.rows: list[tuple[str, str, str, float]] = []
        self.values: dict[str, float] = defaultdict(float)

    def tso_pays(self, party: str, market: str, item: str, amount: float) -> None:
        if amount:
            self.rows += [(party, market, item, amount), (TSO, market, item, -amount)]


def settle(case: Case, record: DayRecord) -> tuple[pd.DataFrame, pd.Series]:
    """A simulated bidder's value is what it reports; any other party's is taken from its bids."""
    books, simulated = _Books(), list(record.deliveries)
    auctions = record.auctions
    payments = [result.payments.assign(market=market) for market, result in auctions.items()]
    surplus = [result.surplus[["bidder", "value"]] for result in auctions.values()]
    for market, activation in record.activations.items():
        if market == "fcr":
            _settle_fcr_energy(books, case, record)
        else:
            energy = activation.energy[~activation.energy["bidder"].isin(simulated)]
            payments.append(energy.assign(market=market, item="activated_energy")[SETTLEMENT_COLUMNS])
            surplus.append(pd.DataFrame({"bidder": energy["bidder"], "value": -energy["cost"]}))
            books.rows.append((TSO, market, "activated_energy", -energy["amount"].sum()))
            _settle_afrr_energy(books, record, activation)
    for name, delivery in record.deliveries.items():
        books.values[name] += delivery.value
        _settle_grid_fees(books, name, delivery.grid_fees)
        _settle_non_delivery(books, record, name)
        _settle_imbalance(books, case, record, name, _settle_trades(books, record, name))

    if books.rows:
        payments.append(pd.DataFrame(books.rows, columns=SETTLEMENT_COLUMNS))
    values = [table[~table["bidder"].isin(simulated)].set_index("bidder")["value"] for table in surplus]
    values.append(pd.Series(books.values, dtype=float))
    settlement = (
        pd.concat(payments, ignore_index=True) if payments else pd.DataFrame(columns=SETTLEMENT_COLUMNS)
    )
    return settlement[SETTLEMENT_COLUMNS], pd.concat(values).groupby(level=0).sum()


def _activated_mwh(record: DayRecord, name: str, market: str) -> Floats:
    activated_mw = record.deliveries[name].activated_mw.get(market, np.zeros(record.day.edge_minutes[-1]))
    return activated_mw / MINUTES_PER_HOUR


def _settle_fcr_energy(books: _Books, case: Case, record: DayRecord) -> None:
    """FCR energy has no price of its own, and is paid and valued at the day-ahead price."""
    for name in record.deliveries:
        prices = record.energy_prices(case.bidders[name].settings.zone)[record.day.period_of_minute]
        amount = float(_activated_mwh(record, name, "fcr") @ prices)
        books.tso_pays(name, "fcr", "activated_energy", amount)
        books.values[TSO] += amount


def _settle_afrr_energy(books: _Books, record: DayRecord, activation: Activation) -> None:
    """The TSO replaces what is not delivered at the marginal price, and what nobody offers at the cap."""
    quarters, table = activation.day, activation.table
    takes_prices = bool(activation.signal and activation.signal.energy_prices)
    marginal = np.zeros(quarters.size)
    marginal[activation.prices["period"].to_numpy()] = activation.prices["price"].to_numpy()
    if takes_prices:
        books.values[TSO] += activation.energy["amount"].sum()
    unmet_mwh = table["unmet_mw"].to_numpy() @ quarters.hours[table["period"].to_numpy()]
    books.values[TSO] -= unmet_mwh * activation.result.market.rules.energy_price_cap
    for name in sorted(record.deliveries.keys() & set(activation.bidders)):
        mwh, prices = _activated_mwh(record, name, "afrr"), activation.energy_price(name)
        books.tso_pays(name, "afrr", "activated_energy", float(mwh @ prices))
        missed_mwh = activation.requested_mw(name) / MINUTES_PER_HOUR - mwh
        books.values[TSO] -= float(
            missed_mwh @ (prices if takes_prices else marginal[quarters.period_of_minute])
        )


def _settle_grid_fees(books: _Books, name: str, fees: Mapping[str, float]) -> None:
    """A fee is a transfer, and leaves the welfare as it is."""
    for item, amount in fees.items():
        if amount:
            books.rows += [(name, "grid", item, -amount), (GRID_OPERATOR, "grid", item, amount)]


def _settle_non_delivery(books: _Books, record: DayRecord, name: str) -> None:
    for market, requested_mw in record.requested_mw(name).items():
        missed_mwh = float(
            np.abs(requested_mw / MINUTES_PER_HOUR - _activated_mwh(record, name, market)).sum()
        )
        penalty = record.held[market].market.rules.non_delivery_penalty
        books.tso_pays(name, market, "non_delivery_penalty", -missed_mwh * penalty * (missed_mwh > CRUMB_MWH))


def _settle_trades(books: _Books, record: DayRecord, name: str) -> Floats:
    """Redispatch is with the TSO, and all else with the outside market. Returns the net purchase by period."""
    trades, day = record.deliveries[name].tables.get("trades"), record.day
    if trades is None:
        return np.zeros(day.size)
    bought_mwh = trades["bought_mw"] * trades["hours"]
    for market, cost in (bought_mwh * trades["price"]).groupby(trades["market"]).sum().items():
        other = TSO if market == "redispatch" else OUTSIDE_MARKET
        books.rows += [(name, market, "energy", -cost), (other, market, "energy", cost)]
        books.values[other] -= cost
    return total_by(day.locate(trades["start"]), bought_mwh.to_numpy(), day.size) / day.hours


def _settle_imbalance(books: _Books, case: Case, record: DayRecord, name: str, traded_mw: Floats) -> None:
    """What the meter shows beyond the awards and the activation, by day-ahead period. The TSO passes it on."""
    day, delivery, zone = record.day, record.deliveries[name], case.bidders[name].settings.zone
    drawn_mw = day.mean_of_minutes(sum(delivery.activated_mw.values(), delivery.drawn_mw))
    excess_mwh = (drawn_mw - record.bought_mw.get(name, 0) - traded_mw) * day.hours
    excess_mwh[np.abs(excess_mwh) <= CRUMB_MWH] = 0
    if not excess_mwh.any():
        return
    if series := case.imbalance_prices:
        short, long = (series.on(day, zone if series.zones[1:] else None, way) for way in ("up", "down"))
        prices = np.where(excess_mwh > 0, short, long)
    else:
        prices = record.energy_prices(zone)
        prices = prices + np.sign(excess_mwh) * case.settings.settlement.imbalance_premium * np.abs(prices)
    amount = -float(excess_mwh @ prices)
    books.tso_pays(name, "imbalance", "imbalance", amount)
    books.values[TSO] += amount
