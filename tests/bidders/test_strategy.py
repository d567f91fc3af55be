"""Mark-ups, learning, and pooling through an aggregator."""

from dataclasses import replace

import numpy as np
import pytest

import auction
from auction.audit.aggregator import audit_shares
from tests.cases import DAY, awarded_mw, paid, run_case, write_case


def batteries(folder, costs, mw=1.0, days=1, fcr=None, **keys):
    """Batteries with energy to spare, so that each can hold its power at its own cost."""
    bidders = {
        f"b{number:02}": {
            "type": "battery",
            "power_mw": mw,
            "energy_mwh": 10 * mw,
            "reserve_cost": float(cost),
            **keys,
        }
        for number, cost in enumerate(costs)
    }
    time = {"start": DAY, "end": str(np.datetime64(DAY) + days)}
    return write_case(
        folder, {"time": time, "markets": {"fcr": {"product": "1d", **(fcr or {})}}, "bidders": bidders}
    )


def test_a_markup_raises_the_price_and_leaves_true_welfare_alone(tmp_path):
    result = run_case(
        batteries(tmp_path, [10, 20, 30], fcr={"requirement_mw": 1.5}, bidding="markup", markup=0.2)
    )
    assert result.prices["price"].item() == pytest.approx(24)
    assert result.summary["welfare"] == pytest.approx(-24 * (10 + 0.5 * 20))


def test_a_generator_marks_up_the_energy_that_it_sells():
    result = run_case("campus", bidders__peaker__bidding="markup", bidders__peaker__markup=1)
    assert set(result.awards.query("bidder == 'peaker'")["bid_price"]) == {210, 320}


def last_days_cost(result, days=5):
    awards = result.awards[result.awards["start"] >= result.awards["start"].unique()[-days]]
    return (awards["awarded_mw"] * awards["price"]).sum() / days


def test_learning_brings_the_two_payment_rules_together(tmp_path):
    costs = np.linspace(2, 24, 12)
    cost = {}
    for bidding, days in (("truthful", 5), ("learning", 25)):
        for payment in ("pay_as_cleared", "pay_as_bid"):
            fcr = {"requirement_mw": 7.5, "payment": payment}
            result = run_case(batteries(tmp_path, costs, days=days, fcr=fcr, bidding=bidding))
            cost[bidding, payment] = last_days_cost(result)
    assert cost["truthful", "pay_as_cleared"] == pytest.approx(7.5 * 16)
    assert cost["truthful", "pay_as_bid"] == pytest.approx(costs[:7].sum() + 8)
    assert abs(cost["learning", "pay_as_cleared"] - cost["learning", "pay_as_bid"]) < 0.15 * (120 - 64)
    # No bidder can ask more than the first loser's cost for long.
    assert 7.5 * 15 <= cost["learning", "pay_as_bid"] <= 7.5 * 18.5
    settled = result.tables["bidding"].groupby("start")["settled"].all()
    assert (settled.iloc[0], settled.iloc[-1]) == (False, True)


def test_a_learner_without_a_rival_keeps_raising_its_price_and_is_said_not_to_have_settled(tmp_path):
    result = run_case(batteries(tmp_path, [10], days=12, fcr={"requirement_mw": 0.5}, bidding="learning"))
    assert (np.diff(result.prices["price"]) >= 0).all()
    assert result.prices["price"].iloc[-1] > 10.5
    assert "have not settled" in " ".join(result.summary["warnings"])


RULES = {"requirement_mw": 5, "min_bid_mw": 1, "bid_step_mw": 1, "price_cap": 100, "frequency": "synthetic"}


def test_alone_small_bidders_are_kept_out(tmp_path):
    result = run_case(batteries(tmp_path, [10, 20, 30, 40], mw=0.6, fcr=RULES))
    assert result.summary["markets"]["fcr"]["unmet_mw_hours"] == 5 * 24


@pytest.mark.parametrize(("payment", "price"), [("pay_as_bid", 10), ("pay_as_cleared", 10 + 100 - 14)])
def test_pooled_they_reach_the_minimum_and_share_the_award(tmp_path, payment, price):
    result = run_case(
        batteries(tmp_path, [10, 20, 30, 40], mw=0.6, fcr=RULES | {"payment": payment}, pool="agg")
    )
    # Two bids of 1 MW: 0.6 at 10 with 0.4 at 20, and 0.2 at 20 with 0.6 at 30 and 0.2 at 40.
    assert result.days[0].pooled["fcr"].awards["bid_price"].tolist() == pytest.approx([14, 30])
    assert [awarded_mw(result, f"b0{n}", "fcr").item() for n in range(4)] == pytest.approx(
        [0.6, 0.6, 0.6, 0.2]
    )
    assert paid(result, "b00", "capacity") == pytest.approx(24 * 0.6 * price)
    assert -paid(result, "tso", "capacity") == pytest.approx(24 * (44 if payment == "pay_as_bid" else 200))
    offers = result.tables["offers"].set_index("bidder")
    assert offers.loc["b03", ["available_mw", "offered_mw", "kept_out_by"]].tolist() == [
        0.6,
        pytest.approx(0.2),
        "bid_step",
    ]
    assert set(result.tables["responses"]["bidder"]) == {"b00", "b01", "b02", "b03"}

    auctioned, shared = result.days[0].pooled["fcr"], result.days[0].reserves["fcr"]
    skimmed = replace(shared, awards=shared.awards.assign(price=shared.awards["price"] - 1))
    assert [violation.rule for violation in audit_shares(auctioned, skimmed, result.case.pools)] == [
        "pool_shares"
    ]


def test_a_pool_that_is_still_too_small_says_so(tmp_path):
    result = run_case(batteries(tmp_path, [10, 20], mw=0.3, fcr=RULES, pool="agg"))
    assert set(result.awards["status"]) == {"below_min_bid"}
    assert set(result.tables["offers"]["kept_out_by"]) == {"min_bid"}


def test_an_aggregator_needs_a_name_of_its_own(tmp_path):
    with pytest.raises(auction.InputError, match="is taken"):
        auction.load_case(batteries(tmp_path, [10], fcr=RULES, pool="b00"))
