"""The fast paths against brute force and against the linopy model."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearing.audit.reserve import audit_reserve
from clearing.bids import ReserveBids
from clearing.reserve import ReserveMarket
from clearing.reserve.tender import screen
from tests.clearing.reserve.auctions import bids_of, cleared, market_of, products
from tests.clearing.reserve.in_linopy import clear_in_linopy, solved

CAP = 30


@st.composite
def auctions(draw):
    zones = {}
    for name in "ABC"[: draw(st.integers(1, 3))]:
        mw = draw(st.integers(0, 5))
        zones[name] = mw, draw(st.integers(0, mw)), draw(st.sampled_from([0, 1, 2, np.inf]))
    bids = []
    for _ in range(draw(st.integers(1, 6))):
        mw = draw(st.integers(1, 4))
        least = draw(st.sampled_from([0, 0, mw, mw, min(2, mw)]))
        bids.append((draw(st.sampled_from(list(zones))), draw(st.integers(0, 9)), mw, least))
    return bids, zones


def as_input(bids, zones, **rules):
    zone, price, mw, min_mw = map(list, zip(*bids, strict=True))
    demand, core, limit = map(list, zip(*zones.values(), strict=True))
    requirement = {"zone": list(zones), "mw": demand, "core_mw": core, "export_limit_mw": limit}
    market = market_of(requirement, bid_step_mw=1, price_cap=CAP, **rules)
    return bids_of(price, mw, zone=zone, min_mw=min_mw), market


def cuts_a_divisible_bid_below_its_price(bids, zones, awards, held):
    """The price rule, spelt out for one outcome."""
    taken = [(*bid, award) for bid, award in zip(bids, awards, strict=True) if award]
    top = {name: max((price for zone, price, *_ in taken if zone == name), default=-1) for name in zones}
    sets_common = [
        price
        for zone, price, _, least, award in taken
        if price == top[zone] and held[zone] - (award if award == least else 1) >= zones[zone][1]
    ]
    for (zone, price, mw, least), award in zip(bids, awards, strict=True):
        at_limit = held[zone] >= zones[zone][0] + zones[zone][2]
        if least <= 1 and award < mw and price < max([top[zone], *([] if at_limit else sets_common)]):
            return True
    return False


def least_cost(bids, zones, paradoxical_rejection):
    best = np.inf
    for awards in product(*({0, *range(least, mw + 1)} for _, _, mw, least in bids)):
        held = dict.fromkeys(zones, 0)
        for bid, award in zip(bids, awards, strict=True):
            held[bid[0]] += award
        lacking = sum(max(core - held[name], 0) for name, (_, core, _) in zones.items())
        counted = sum(min(max(held[name], core), mw + limit) for name, (mw, core, limit) in zones.items())
        unmet = lacking + max(sum(mw for mw, _, _ in zones.values()) - counted, 0)
        cost = CAP * unmet + sum(bid[1] * award for bid, award in zip(bids, awards, strict=True))
        if cost < best and (
            paradoxical_rejection or not cuts_a_divisible_bid_below_its_price(bids, zones, awards, held)
        ):
            best = cost
    return best


@settings(max_examples=200)
@given(auctions(), st.booleans(), st.sampled_from(["pro_rata", "by_id"]))
def test_small_auctions_equal_brute_force(auction, paradoxical_rejection, ties):
    result = cleared(*as_input(*auction, paradoxical_rejection=paradoxical_rejection, ties=ties))
    assert -result.welfare == pytest.approx(least_cost(*auction, paradoxical_rejection))
    assert result.gap < 1e-3


def random_day(seed, step_mw, elastic, periods=8, **rules):
    """Hourly auctions in both directions and three zones, with ties and fractional volumes."""
    rng, count = np.random.default_rng(seed), 18 * periods
    mw = rng.integers(1, 9, count) * (step_mw or rng.uniform(0.5, 1.5, count))
    bids = bids_of(
        rng.integers(0, 40, count) / 2,
        mw,
        min_mw=mw * rng.choice([0, 0, 0.5, 1], count),
        zone=rng.choice(list("ABC"), count),
        direction=rng.choice(["up", "down"], count),
        period=rng.integers(0, periods, count),
        energy_price=rng.integers(0, 90, count),
    )
    need = pd.DataFrame(product(range(periods), "ABC"), columns=["period", "zone"])
    need["mw"] = rng.uniform(0, 10, len(need)).round(seed % 2) * (step_mw or 1)
    need["core_mw"] = need["mw"] * rng.choice([0, 0.5, 1], len(need))
    need["export_limit_mw"] = rng.choice([0, 2, 4.5, np.inf], len(need))
    need["price"], need["block"] = np.inf, np.where((need["period"] == 0) & (need["zone"] != "A"), "BC", "")
    steps = need.assign(core_mw=0, mw=rng.integers(1, 4, len(need)), price=rng.uniform(0, 25, len(need)))
    need = pd.concat([need, steps] if elastic else [need])
    return bids, market_of(dict(need.items()), "afrr", products(periods), bid_step_mw=step_mw, **rules)


def objective(result):
    """The cost that the auction minimises, on the requirement as tendered."""
    tender = screen(result.bids, result.market)
    mw, needs = result.awards["awarded_mw"].to_numpy()[tender.row], tender.needs
    short = needs.shortfall(tender.by_area(mw))
    unmet = needs.by_auction(short.core_mw) + short.common_mw
    forgone = np.bincount(needs.auction[needs.step_area], short.forgone_mw, needs.auction_count)
    surplus = needs.by_auction(tender.by_area(mw) - needs.demand_mw) + unmet + forgone
    penalties = unmet @ tender.unmet_cost + surplus @ tender.surplus_cost
    return mw @ tender.score + short.forgone_mw @ needs.step_worth + penalties


@pytest.mark.parametrize("paradoxical_rejection", [True, False])
@pytest.mark.parametrize(
    ("seed", "step_mw", "elastic", "energy_weight"),
    [(0, 1, False, 0), (1, 0, False, 0), (2, 1, True, 0), (3, 0, True, 0.1), (5, 0.1, False, 0.1)],
)
def test_the_fast_path_equals_the_linopy_model(seed, step_mw, elastic, energy_weight, paradoxical_rejection):
    rules = {"energy_weight": energy_weight, "paradoxical_rejection": paradoxical_rejection}
    bids, market = random_day(seed, step_mw, elastic, periods=5, **rules)
    assert objective(cleared(bids, market)) == pytest.approx(
        objective(clear_in_linopy(bids, market)), abs=2e-3
    )


@pytest.mark.parametrize("seed", range(6))
def test_shuffling_bids_changes_nothing(seed):
    rules = {"paradoxical_rejection": seed < 3, "max_bids_per_bidder": 1}
    bids, market = random_day(seed, seed % 2, seed % 3 == 0, **rules)
    shuffled = ReserveBids(bids.table.sample(frac=1, random_state=seed))
    first, second = cleared(bids, market), cleared(shuffled, market)
    assert first.prices.equals(second.prices)
    assert first.awards.set_index("id").sort_index().equals(second.awards.set_index("id").sort_index())


@pytest.mark.parametrize("hours", [1, 4])
def test_the_models_duals_are_the_zonal_prices_per_hour(hours):
    # A exports its limit of 2 MW at 1, B sets the common price of 5, and C holds its core of 3 MW at 9.
    bids = bids_of([1, 5, 9], [20, 20, 20], zone=list("ABC"))
    need = {"zone": list("ABC"), "mw": 5, "core_mw": [0, 0, 3], "export_limit_mw": [2, 9, 9]}
    market = market_of(need, grid=products(1, hours))
    terms, solution = solved(bids, market)
    duals = solution.duals[terms.balance_rows] + solution.duals[terms.core_rows]
    assert -duals / hours == pytest.approx([1, 5, 9])
    result = clear_in_linopy(bids, market)
    assert result.awards["awarded_mw"].tolist() == [7, 5, 3]
    assert audit_reserve(result) == []


def test_the_model_sells_at_outside_prices():
    prices = pd.DataFrame({"zone": "system", "direction": "symmetric", "period": [0], "price": 8.0})
    market = ReserveMarket("fcr", products(), outside_prices=prices)
    assert clear_in_linopy(bids_of([3, 9], [5, 5]), market).welfare == (8 - 3) * 5


def test_the_model_keeps_a_requirement_that_has_no_bids():
    assert clear_in_linopy(ReserveBids.joined([]), market_of(4)).welfare == -400
