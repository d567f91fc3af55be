"""Prices, volumes and shares in each market, and what its rules keep out."""

import numpy as np
import pandas as pd

from auction.study.metrics.parties import Parties, Totals, totals
from clearing.day_ahead import DayAheadResult
from clearing.reserve import Activation, ReserveResult
from clearing.reserve.tender import BREACHES

_RULE_OF_STATUS = {"below_min_bid": "min_bid", "off_bid_step": "bid_step"}
_MOST_ZONES = 50
_CRUMB_MW_HOURS = 1e-9


def energy_metrics(result: DayAheadResult, parties: Parties) -> Totals:
    awards = result.awards
    hours = result.market.grid.hours[awards["period"].to_numpy()]
    by_status = totals(awards["status"], np.nan_to_num(awards["offered_mw"].to_numpy()) * hours)
    metrics = {
        f"rejected_mwh.day_ahead.{rule}": by_status[status] for status, rule in _RULE_OF_STATUS.items()
    }
    sells = (awards["direction"] == "sell").to_numpy()
    sold = totals(awards["bidder"][sells], (awards["awarded_mw"].to_numpy() * hours)[sells])
    metrics |= _prices("day_ahead", result, "zone") | _sales("day_ahead", sold, parties)
    return metrics | ({} if result.market.outside_prices else _shares("day_ahead", sold, parties))


def reserve_metrics(
    name: str, result: ReserveResult, offers: pd.DataFrame | None, parties: Parties, share: float
) -> Totals:
    """`offers` are the simulated bidders' for this auction, and `share` of its products lies in the day."""
    awards, procurement, hours = result.awards, result.procurement, result.market.grid.hours * share
    bid_hours = hours[awards["period"].to_numpy()]
    awarded = awards["awarded_mw"].to_numpy() * bid_hours
    by_status = totals(awards["status"], awards["offered_mw"].to_numpy() * bid_hours)
    shut_out = {"min_bid": 0.0, "bid_step": 0.0, "other_rules": 0.0}
    for status in BREACHES:
        shut_out[_RULE_OF_STATUS.get(status, "other_rules")] += by_status.pop(status, 0.0)
    metrics = {
        f"offered_mw_hours.{name}": sum(by_status.values()),
        f"unmet_mw_hours.{name}": procurement["unmet_mw"].to_numpy()
        @ hours[procurement["period"].to_numpy()],
    }
    if offers is not None and len(offers):
        available, offered = (offers[key] * offers["hours"] * share for key in ("available_mw", "offered_mw"))
        metrics[f"available_mw_hours.{name}"] = available.sum()
        for rule, mw_hours in totals(offers["kept_out_by"], available - offered).items():
            if rule:
                shut_out[rule] = shut_out.get(rule, 0.0) + mw_hours
    metrics[f"shut_out_mw_hours.{name}"] = sum(shut_out.values())
    metrics |= {f"shut_out_mw_hours.{name}.{rule}": mw_hours for rule, mw_hours in shut_out.items()}
    if awarded.sum() > _CRUMB_MW_HOURS:
        metrics[f"paid_price.{name}"] = awarded @ awards["price"].to_numpy() / awarded.sum()
    sold = totals(awards["bidder"], awarded)
    metrics |= _prices(name, result, "direction") | _sales(name, sold, parties)
    return metrics | (_shares(name, sold, parties) if result.market.outside_prices is None else {})


def activation_metrics(name: str, activation: Activation) -> Totals:
    table = activation.table
    hours = activation.day.hours[table["period"].to_numpy()]
    return {
        f"activated_mwh.{name}": table["activated_mw"].to_numpy() @ hours,
        f"unmet_activation_mwh.{name}": table["unmet_mw"].to_numpy() @ hours,
    }


def _prices(name: str, result: DayAheadResult | ReserveResult, by: str) -> Totals:
    """The mean over time, zones and directions; and over time alone, where there are several of `by`."""
    prices = result.prices[~result.is_nominal]
    if prices.empty:
        return {}
    hours = result.market.grid.hours[prices["period"].to_numpy()]
    money, time = totals(prices[by], prices["price"].to_numpy() * hours), totals(prices[by], hours)
    is_split = 1 < result.prices[by].nunique() <= _MOST_ZONES
    each = {f"price.{name}.{key}": money[key] / time[key] for key in time if is_split}
    return {f"price.{name}": sum(money.values()) / hours.sum()} | each


def _sales(name: str, sold: Totals, parties: Parties) -> Totals:
    return {f"awarded_mw_hours.{name}": sum(sold.values())} | parties.by_name(
        f"awarded_mw_hours.{name}", sold
    )


def _shares(name: str, sold: Totals, parties: Parties) -> Totals:
    """Where nothing is sold, nobody has a share."""
    if (total := sum(sold.values())) <= _CRUMB_MW_HOURS:
        return {}
    shares = {party: mw_hours / total for party, mw_hours in sold.items()}
    hhi = 10_000 * sum(share**2 for share in shares.values())
    return {f"hhi.{name}": hhi} | parties.both(f"share.{name}", shares)
