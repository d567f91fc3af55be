"""Checks a virtual power plant: its assets, its buses, its meter, and the redispatch that it says it delivered."""

from dataclasses import replace

import numpy as np

from auction.audit.fleet import FleetRules, audit_fleet
from auction.audit.record import BidderRecord
from bidders.portfolio.assets import Asset
from clearing.audit.violation import Violation
from clearing.grid import MINUTE


def audit_portfolio(assets: list[Asset], fleet: FleetRules | None, record: BidderRecord) -> list[Violation]:
    rows, quarter = record.tables["portfolio"], (record.first_minute + np.arange(record.minutes)) // 15
    plants_mw = np.zeros(record.minutes)
    for asset in assets:
        drawn_mw = np.repeat(rows["drawn_mw"][rows["asset"] == asset.name].to_numpy(), 15)
        mw, most_mw = asset.sign * drawn_mw, asset.most_mw[quarter]
        within = (mw >= asset.least_share * most_mw - 1e-6) & (mw <= most_mw + 1e-6)
        record.flag("capacity", ~within[None], "{:.4f} MW is outside its range", mw[None], [asset.name])
        plants_mw += drawn_mw
    buses_mw = np.zeros(record.minutes)
    if fleet:
        buses_mw = record.drawn_mw - plants_mw
        unmet_kwh = record.figures.get("unmet_kwh", 0)
        audit_fleet(fleet, replace(record, drawn_mw=buses_mw, bought_mw=buses_mw, shortfall_kwh=unmet_kwh))
    record.check_meter(plants_mw + buses_mw)
    _check_redispatch(record)
    return record.violations


def _check_redispatch(record: BidderRecord) -> None:
    trades, asked_mw = record.tables["trades"], np.zeros(record.minutes)
    for request in record.tables["redispatch"].itertuples():
        window = slice(
            (request.start - record.day.start) // MINUTE, (request.end - record.day.start) // MINUTE
        )
        sign, met = 1 if request.direction == "up" else -1, request.status == "met"
        asked_mw[window] += met * sign * request.requested_mwh * 60 / (window.stop - window.start)
        delivered_mwh = met * (
            request.requested_mwh - sign * (record.drawn_mw - record.bought_mw)[window].sum() / 60
        )
        if not abs(delivered_mwh - request.delivered_mwh) <= 1e-5 or met != (
            request.possible_mwh >= request.requested_mwh - 1e-6
        ):
            told = f"its meter shows {delivered_mwh:.4f} MWh, which does not fit its answer"
            record.violations.append(
                Violation("redispatch", f"{record.name} at {request.start:%Y-%m-%d %H:%M}: {told}.")
            )
    booked = trades[trades["market"] == "redispatch"]
    booked_mw = np.repeat(
        np.bincount(record.minute_of(booked["start"]) // 15, booked["bought_mw"], record.minutes // 15), 15
    )
    record.flag(
        "redispatch",
        np.abs(booked_mw + asked_mw) > 1e-6,
        "books {:.4f} MW, which is not what it accepted",
        booked_mw,
    )
