"""The audit names each kind of corrupted result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from clearing.audit.reserve import audit_activation, audit_reserve
from clearing.reserve import ReserveMarket, Signal, activate
from clearing.reserve.outcome import make_result
from clearing.reserve.tender import screen
from tests.clearing.reserve.auctions import (
    START,
    afrr_result,
    bids_of,
    cleared,
    market_of,
    products,
    quarters,
)


def changed(record, table, row, **values):
    frame = getattr(record, table).copy()
    for column, value in values.items():
        frame.loc[row, column] = value
    return replace(record, **{table: frame})


def rules_of(violations):
    return {violation.rule for violation in violations}


@pytest.fixture(scope="module")
def result():
    """A exports its limit at 1, B sets the common price of 5, C holds its core at 9; b5 is too small."""
    bids = bids_of([1, 5, 9, 6, 4, 0], [30, 30, 30, 9, 4, 1], zone=list("ABCBBB"), min_mw=[0, 0, 0, 0, 4, 0])
    need = {"zone": list("ABC"), "mw": 10, "core_mw": [0, 0, 6], "export_limit_mw": [3, 20, 20]}
    result = cleared(bids, market_of(need, min_bid_mw=2, bid_step_mw=1))
    assert result.awards["awarded_mw"].tolist() == [13, 7, 6, 0, 4, 0]
    return result


@pytest.mark.parametrize(
    ("table", "row", "values", "rule"),
    [
        ("awards", 0, {"bid_price": 2}, "reserve-awards"),
        ("awards", 0, {"awarded_mw": 31}, "reserve-volume"),
        ("awards", 1, {"awarded_mw": 6.5}, "reserve-volume"),
        ("awards", 4, {"awarded_mw": 3}, "reserve-volume"),
        ("awards", 5, {"awarded_mw": 1}, "reserve-bid-rules"),
        ("awards", 3, {"status": "above_price_cap"}, "reserve-status"),
        ("awards", 5, {"status": "out_of_the_money"}, "reserve-status"),
        ("awards", 0, {"price": 5}, "reserve-payment"),
        ("awards", 2, {"awarded_mw": 5}, "reserve-core-share"),
        ("awards", 1, {"awarded_mw": 6}, "reserve-requirement"),
        ("procurement", 0, {"awarded_mw": 12}, "reserve-procurement"),
        ("procurement", 0, {"required_mw": 9}, "reserve-procurement"),
        ("procurement", 1, {"unmet_mw": 1}, "reserve-requirement"),
        ("prices", 0, {"price": 5}, "reserve-price"),
        ("prices", 2, {"price": 5}, "reserve-price"),
        ("prices", 1, {"price": np.nan}, "reserve-price"),
    ],
)
def test_a_corrupted_table(result, table, row, values, rule):
    assert rule in rules_of(audit_reserve(changed(result, table, row, **values)))


def test_exports_beyond_the_limit(result):
    moved = changed(changed(result, "awards", 0, awarded_mw=14), "awards", 1, awarded_mw=6)
    assert "reserve-requirement" in rules_of(audit_reserve(moved))


@pytest.mark.parametrize(
    ("awarded_mw", "rule"),
    [
        ([13, 0, 6, 7, 4], "reserve-merit-order"),
        ([12, 8, 6, 0, 4], "reserve-merit-order"),
        ([13, 6, 6, 0, 4], "reserve-merit-order"),
        ([13, 12, 6, 0, 0], "reserve-over-procurement"),
    ],
)
def test_a_consistent_result_that_is_not_the_cheapest(result, awarded_mw, rule):
    tender = screen(result.bids, result.market)
    assert rules_of(audit_reserve(make_result(tender, np.array(awarded_mw, float)[tender.row]))) == {rule}


def test_a_forbidden_paradox():
    bids = bids_of([1, 2], [6, 7], min_mw=[0, 7])
    result = replace(cleared(bids, market_of(10)), market=market_of(10, paradoxical_rejection=False))
    assert rules_of(audit_reserve(result)) == {"reserve-merit-order"}


def test_money_and_welfare(result):
    assert rules_of(audit_reserve(replace(result, tso_value=1))) == {"reserve-welfare"}
    copy = replace(result)
    copy.payments.loc[0, "amount"] += 1
    assert rules_of(audit_reserve(copy)) == {"reserve-money"}


def test_price_takers():
    prices = pd.DataFrame({"zone": "system", "direction": "symmetric", "period": [0], "price": 8.0})
    result = cleared(bids_of([3, 9], [5, 5]), ReserveMarket("fcr", products(), outside_prices=prices))
    assert "reserve-merit-order" in rules_of(audit_reserve(changed(result, "awards", 0, awarded_mw=0)))
    assert "reserve-price" in rules_of(audit_reserve(changed(result, "prices", 0, price=9)))
    assert "reserve-welfare" in rules_of(audit_reserve(replace(result, tso_value=0)))


@pytest.mark.parametrize(
    ("table", "values", "rule"),
    [
        ("calls", {"mw": 2}, "activation-merit-order"),
        ("calls", {"bidder": "b1"}, "activation-merit-order"),
        ("calls", {"direction": "down"}, "activation-direction"),
        ("calls", {"price": 51}, "activation-price"),
        ("prices", {"price": 51}, "activation-price"),
        ("table", {"needed_mw": 4, "unmet_mw": 1}, "activation-table"),
        ("energy", {"amount": 0}, "activation-energy"),
        ("energy", {"cost": 0}, "activation-energy"),
    ],
)
def test_a_corrupted_afrr_activation(table, values, rule):
    activation = activate(afrr_result(), Signal(imbalance_mw=np.array([3, 8, -7, 20.0])), quarters())
    assert rule in rules_of(audit_activation(changed(activation, table, 0, **values)))


def test_a_corrupted_fcr_activation():
    activation = activate(
        cleared(bids_of([1], [10]), market_of(10)), Signal(pd.Series([49.9], [START])), quarters()
    )
    assert rules_of(audit_activation(replace(activation, response=-activation.response))) == {
        "activation-response"
    }
    assert rules_of(audit_activation(changed(activation, "energy", 0, mwh=1))) == {"activation-energy"}
    assert rules_of(audit_activation(changed(activation, "table", 0, activated_mw=1))) == {"activation-table"}
