"""The audit of a joint auction catches results that were tampered with."""

from dataclasses import replace

import numpy as np
import pytest

from clearing.audit.joint import audit_joint
from clearing.bids.headroom import Headroom
from clearing.reserve.outcome import make_result
from clearing.reserve.tender import screen
from tests.clearing.day_ahead.books import battery, book, market
from tests.clearing.joint.systems import call, cleared, offer, with_two_plants


@pytest.fixture(scope="module")
def sound():
    """`cheap` sells 94 MW and holds 6 at a price of 32; `other` holds 4."""
    return with_two_plants([offer("other", 4, 1), offer("cheap", 40, 2), offer("third", 9, 40)], 10)


def with_reserve(result, mw, price):
    """Other awards and another price, with tables and payments that agree with them."""
    (asked,) = result.calls
    tender = screen(asked.bids, asked.market)
    forged = make_result(tender, np.array(mw, dtype=float)[tender.row], np.array([price, 0.0]))
    return replace(result, reserves={"afrr": forged})


def with_energy(result, mw):
    dispatch = replace(result.day_ahead.dispatch, order_mw=np.array(mw, dtype=float))
    return replace(result, day_ahead=replace(result.day_ahead, dispatch=dispatch))


def broken(result):
    return {violation.rule for violation in audit_joint(result)}


def test_the_forgeries_start_from_a_sound_result(sound):
    assert broken(with_energy(with_reserve(sound, [4, 6, 0], 32), [94, 26, 120])) == set()


@pytest.mark.parametrize(
    ("mw", "price", "rule"),
    [
        ([4, 6, 0], 2, "joint-opportunity-cost"),
        ([4, 6, 0], 45, "reserve-merit-order"),
        ([3, 7, 0], 32, "joint-power"),
        ([0, 6, 4], 32, "reserve-price"),
        ([3, 6, 0], 32, "reserve-price"),
        ([4, 6, 1], 40, "reserve-over-procurement"),
    ],
)
def test_forged_reserve_is_caught(sound, mw, price, rule):
    assert rule in broken(with_reserve(sound, mw, price))


@pytest.mark.parametrize(
    ("mw", "rule"),
    [([100, 20, 120], "joint-power"), ([90, 30, 120], "merit_order"), ([94, 20, 114], "merit_order")],
)
def test_forged_energy_is_caught(sound, mw, rule):
    assert rule in broken(with_energy(sound, mw))


def test_a_held_award_that_moved_is_caught(sound):
    asked = replace(sound.calls[0], held_mw=np.array([3, np.nan, np.nan]))
    assert broken(replace(sound, calls=(asked,))) == {"joint-held-award"}


def test_a_store_without_the_energy_for_its_reserve_is_caught():
    where, power = market(2, outside=[50, 20]), np.full(2, 10.0)
    headroom = Headroom("store", -power, power, "store", np.zeros(2), np.full(2, 4.0))
    bids = book(storage=[battery("store", 2, 4, 10, soc_start_mwh=4)])
    result = cleared(bids, where, [call(where, [offer("store", 5)], 2)], [headroom])
    assert "joint-energy" in broken(with_reserve(result, [3], 100))
